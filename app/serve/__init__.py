"""`pricer serve`: the whole service on one machine, as supervised processes."""

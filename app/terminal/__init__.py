"""`pricer price`: pricing a request from the terminal."""

"""How each Greek is estimated."""

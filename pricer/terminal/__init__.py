"""`pricer price` and `pricer calibrate`: a request from the terminal."""

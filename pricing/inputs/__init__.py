"""Reading input as people send it, and saying what is wrong with it."""

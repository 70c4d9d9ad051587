"""A book's run. Its lines are bundled, tuned, and then estimated together on the same random numbers."""

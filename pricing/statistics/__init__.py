"""From simulated paths to an estimate, its error, and whether that error can be believed."""

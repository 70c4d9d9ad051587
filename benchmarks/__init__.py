"""Measurements behind the tables and figures in docs/. Run them with `make bench`."""

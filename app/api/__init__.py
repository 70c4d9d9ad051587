"""The HTTP API. `application.py` assembles it."""

"""The ways in: the HTTP API and its page, the command line and the Python client."""

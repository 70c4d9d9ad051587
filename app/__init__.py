"""The service's front: the HTTP API, its page, and the supervisor of `pricer serve`."""

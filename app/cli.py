"""`pricer.cli`, under the name that earlier releases gave it."""

from pricer.cli import main

__all__ = ["main"]

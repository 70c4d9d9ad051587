"""`pricer.job`, under the name that earlier releases gave it."""

from pricer.job import Job, Kind, Problem, Status

__all__ = ["Job", "Kind", "Problem", "Status"]

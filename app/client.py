"""`pricer.client`, under the name that earlier releases gave it."""

from pricer.client import Client, Request, ServiceError
from pricer.job import Job

__all__ = ["Client", "Job", "Request", "ServiceError"]

"""Fitted surfaces in Redis: each job's own, and the latest of all jobs for later requests to reuse."""

from pricing.market.calibration.record import Fit
from workers.store.scripts import Scripts

REMEMBERED_BYTES = 16 * 1024 * 1024
REMEMBERED_SECONDS = 24 * 3600


class FitStore:
    """A fit is a pure function of what its digest covers, so all owners share them."""

    def __init__(self, scripts: Scripts) -> None:
        self._scripts = scripts

    def recall(self, digest: str) -> Fit | None:
        text = self._run(digest=digest).get("fit")
        return Fit.model_validate_json(text) if text else None

    def remember(self, digest: str, fit: Fit) -> None:
        self._run(digest=digest, fit=fit.model_dump_json())

    def settle(self, job_id: str, fits: str) -> str | None:
        """Offer a job its fits, and return those that it has: the first offered. None if it has ended."""
        return self._scripts.run("settle_fits", job=job_id, fits=fits).get("fits")

    def _run(self, **arguments: str) -> dict[str, str]:
        return self._scripts.run("fits", most_bytes=REMEMBERED_BYTES, ttl=1000 * REMEMBERED_SECONDS, **arguments)

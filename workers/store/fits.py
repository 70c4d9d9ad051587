"""Fitted surfaces in Redis: each job's own, and the latest of all jobs for later requests to reuse."""

from pricing.market.calibration.record import Fit
from workers.store.scripts import Scripts

REMEMBERED_BYTES = 16 * 1024 * 1024
REMEMBERED_SECONDS = 24 * 3600


class FitStore:
    """A fit is a pure function of the engine and of what its digest covers, so all owners share them."""

    def __init__(self, scripts: Scripts, engine: str) -> None:
        self._scripts = scripts
        self._engine = engine

    def recall(self, digest: str) -> Fit | None:
        text = self._run(digest).get("fit")
        return Fit.model_validate_json(text) if text else None

    def remember(self, digest: str, fit: Fit) -> None:
        self._run(digest, fit=fit.model_dump_json())

    def settle(self, job_id: str, fits: str) -> str | None:
        """Offer a job its fits, and return those that it has: the first offered. None if it has moved on."""
        return self._scripts.run("settle_fits", job_id, engine=self._engine, fits=fits).get("fits")

    def _run(self, digest: str, fit: str | None = None) -> dict[str, str]:
        bounds = {"most_bytes": REMEMBERED_BYTES, "ttl": 1000 * REMEMBERED_SECONDS}
        return self._scripts.run("fits", None, None, digest=f"{self._engine}:{digest}", fit=fit, **bounds)

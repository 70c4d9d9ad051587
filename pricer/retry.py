"""When the client tries a call again."""

import random
import time
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import httpx


class Backoff:
    """Jittered exponential backoff, for a limited time from the first failure."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._deadline: float | None = None
        self._delay = 0.1

    def pause(self, at_least: float = 0) -> bool:
        """Sleep before the next attempt, or return False if that attempt would come too late."""
        now = time.monotonic()
        self._deadline = self._deadline or now + self._seconds
        delay = at_least + random.uniform(0.5, 1) * self._delay
        if now + delay > self._deadline:
            return False
        time.sleep(delay)
        self._delay = min(2 * self._delay, 2.0)
        return True


def retry_after(response: httpx.Response) -> float:
    """The header's delay, which it gives in seconds or as a date."""
    value = response.headers.get("retry-after", "0")
    try:
        if value.isdigit():
            return float(value)
        return max(0.0, (parsedate_to_datetime(value) - datetime.now(UTC)).total_seconds())
    except (TypeError, ValueError):
        return 0.0

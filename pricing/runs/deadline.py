"""When a time limit cuts work short, and what a job that has no estimate yet then answers."""

import math

from pricing.errors import PricingError
from pricing.pieces import Piece
from pricing.result import Result

GRACE_SECONDS = 1.5
"""A job with no estimate gets this much longer to make one. A compile cannot be cut short, so it is not counted."""


def is_overdue(piece: Piece, elapsed: float, time_limit: float | None, *, has_estimate: bool) -> bool:
    if has_estimate:
        return elapsed > (time_limit or math.inf)
    if time_limit is None or piece.stage == "compiling":
        return False
    return elapsed - piece.compile_seconds > time_limit + GRACE_SECONDS


def last_word(piece: Piece) -> Result:
    """The pilot's price, flagged. Raises `PricingError` if the job has not come even that far."""
    if piece.rough_estimate:
        return piece.rough_estimate()
    raise PricingError(
        "time_limit",
        "The time limit came before the job had any estimate, while it was being planned. Allow more time.",
    )

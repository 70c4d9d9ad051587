"""What a time limit does to a job that has no estimate yet."""

from pricing.errors import PricingError
from pricing.pieces import Piece
from pricing.result import Result

GRACE_SECONDS = 1.5
"""Such a job gets this much longer to make one. A compile cannot be cut short, so its time is not counted."""


def is_overdue(piece: Piece, elapsed: float, time_limit: float | None) -> bool:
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

"""What a reverse sweep differentiates, and how.

A continuous payoff is differentiated along the path. One that jumps cannot be, so the Brownian increments are shifted
until the spots on its dates hold still, and the change in their density scores it. If it has a smoothed version, that
is differentiated along the path, and only the little that it leaves is scored.
"""

from dataclasses import dataclass

from pricing.kernels.graph import Node, Value
from pricing.kernels.marks import FREE, HELD, objective
from pricing.products.contract import Payoff

PATHWISE, SCORED, SMOOTHED = "pathwise", "likelihood_ratio", "smoothed_likelihood_ratio"


@dataclass(frozen=True)
class AdjointEstimator:
    holds: bool
    """Whether the spots on the dates are held still."""
    smoothed: Payoff | None = None
    control_weight: float = 0.0
    baseline: float = 0.0

    @property
    def estimator(self) -> str:
        return SMOOTHED if self.smoothed else SCORED if self.holds else PATHWISE

    def objectives(self, price: Value, smoothed: Value, ratio: Value, guarded_from: int) -> list[Node]:
        """From a path's price, less its control and baseline; what it pays smoothed, with no corrective weight; and
        the likelihood ratio of its dates, which is 1."""
        if not self.smoothed:
            return [objective(HELD if self.holds else FREE, price, guarded_from)]
        return [objective(HELD, price - smoothed * ratio, guarded_from), objective(FREE, smoothed, guarded_from)]

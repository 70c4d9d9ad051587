"""The two probabilities in Black's formula."""

from pricing.kernels.functions import log, normal_cdf
from pricing.kernels.graph import Value


def exercise_probabilities(sign: Value, forward: Value, strike: Value, deviation: Value) -> tuple[Value, Value]:
    """N(±d₁) and N(±d₂): the chance of ending in the money, with the asset and with cash as numeraire."""
    d1 = log(forward / strike) / deviation + 0.5 * deviation
    return normal_cdf(sign * d1), normal_cdf(sign * (d1 - deviation))


def black(sign: Value, forward: Value, strike: Value, deviation: Value) -> Value:
    """The undiscounted value of a call (sign 1) or a put (−1) on a lognormal variable."""
    asset, cash = exercise_probabilities(sign, forward, strike, deviation)
    return sign * (forward * asset - strike * cash)

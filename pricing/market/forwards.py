"""Forward prices in place of a yield, and the yield that reproduces them."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from pricing import limits
from pricing.inputs.fields import AnyCase, Input, Length, check_count, one_of
from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Level
from pricing.inputs.times import Pillars
from pricing.market.curves import ZeroCurve, accumulate
from pricing.market.dividends import Carry
from pricing.market.piecewise import Reals

_MOST_ROUNDS = 500
_LARGEST_LEAP = math.log(2)
"""From one forward to the next, beyond what the highest rate and yield explain. More is a slip in the units."""


class Forwards(Input):
    """Forward prices, net of any dividends. The yield is constant between them, and the last one continues."""

    times: Pillars
    values: Annotated[tuple[Level, ...], Length(1, limits.MAX_PILLARS)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_count("values", self.values, len(self.times), "time")
        if self.times[0] == 0:
            raise Refusal("times[0]", "got today, whose forward is the spot; leave it out")
        return self

    def first_leap(self, spot: float) -> int | None:
        """The index of the first forward that is too far from the one before it, or from the spot, to be believed."""
        moves, gaps = np.diff(np.log([spot, *self.values])), np.diff([0.0, *self.times])
        return next(iter(np.flatnonzero(np.abs(moves) > _LARGEST_LEAP + 2 * limits.MAX_RATE * gaps).tolist()), None)

    def yield_curve(self, spot: float, carry: Carry) -> ZeroCurve:
        """The yield which, in place of the carry's own, gives these forwards after the carry's dividends.

        A cash dividend grows at the yield that is being sought, so that is found by iteration. The curve is exempt
        from the limits on a request's rates, since a small gap between the spot and tomorrow's forward is a large rate.
        """
        times, values = np.array(self.times), np.array(self.values)
        carry, rates = carry.by(np.append(0.0, times)), np.zeros(len(times))
        for _ in range(_MOST_ROUNDS):
            carry = replace(carry, dividend_yield=accumulate(_curve(times, rates)))
            growth = np.exp(carry.growth(times))
            excess = np.log(growth * spot / (values + growth * carry.paid(times)))
            rates = rates + excess / times
            if np.abs(excess).max() < 1e-14:
                break
        return _curve(times, rates)

    def carried(self, spot: float, carry: Carry) -> Carry:
        return replace(carry, dividend_yield=accumulate(self.yield_curve(spot, carry)))


def _curve(times: Reals, rates: Reals) -> ZeroCurve:
    return ZeroCurve.model_construct(times=tuple(times.tolist()), zero_rates=tuple(rates.tolist()))


if TYPE_CHECKING:
    AnyForwards = Forwards | Literal["implied"]
else:
    AnyForwards = one_of(
        {"curve": Forwards, "implied": Annotated[Literal["implied"], AnyCase]},
        lambda value: "implied" if isinstance(value, str) else "curve",
    )

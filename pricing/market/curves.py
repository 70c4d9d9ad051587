"""Interest rate and dividend curves."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import model_validator

from pricing import limits
from pricing.inputs.fields import Length, check_count, keys_of, one_of
from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Range, Rate
from pricing.inputs.times import Pillars
from pricing.market.parameters import Bucketed, Buckets, Index
from pricing.market.piecewise import Accumulation
from pricing.result import Axes

_Factor = Annotated[float, Range(0, 1e50, above=True, percent=True)]


class ZeroCurve(Bucketed):
    """Zero rates or discount factors: linear in log discount factor, the last forward rate continuing."""

    times: Pillars
    zero_rates: Annotated[tuple[Rate, ...], Length(1, limits.MAX_PILLARS)] | None = None
    """Continuously compounded."""
    discount_factors: Annotated[tuple[_Factor, ...], Length(1, limits.MAX_PILLARS)] | None = None
    """In place of zero_rates."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.zero_rates and self.discount_factors:
            raise Refusal("discount_factors", "got zero_rates as well; send one or the other")
        if not (values := self.zero_rates or self.discount_factors):
            raise Refusal("zero_rates", "this field is required, or else discount_factors")
        field = "zero_rates" if self.zero_rates else "discount_factors"
        check_count(field, values, len(self.times), "time")
        self._check_factors()
        curve = accumulate(self)
        for start, rate in zip(curve.starts, curve.rates, strict=True):
            if abs(rate) > limits.MAX_FORWARD_RATE:
                raise Refusal(
                    field,
                    f"they give a forward rate of {rate:.4g} from {start:g} years; it must be within "
                    f"±{limits.MAX_FORWARD_RATE}. Look for two pillars that nearly coincide",
                )
        return self

    def _check_factors(self) -> None:
        for i, factor in enumerate(self.discount_factors or ()):
            time = self.times[i]
            if abs(math.log(factor)) > limits.MAX_RATE * time * (1 + 1e-9):
                rule = f"at {time:g} years its zero rate must be within ±{limits.MAX_RATE}" if time else "today's is 1"
                raise Refusal(f"discount_factors[{i}]", f"got {factor:g}; it is the price of 1 paid then, and {rule}")
        if self.discount_factors and self.times[-1] == 0:
            raise Refusal("times", "got only today, whose discount factor gives no rate; add a later pillar")

    @property
    def rates(self) -> Sequence[float]:
        """The zero rates, however they were given."""
        pillars = zip(self.times, self.discount_factors or (), strict=False)
        return self.zero_rates or [-math.log(factor) / time if time else 0.0 for time, factor in pillars]

    def buckets(self) -> Buckets:
        return Buckets([(i,) for i in range(len(self.times))], Axes(kind="pillars", times=list(self.times)))

    def moved(self, index: Index, amount: float) -> Self:
        rates = tuple(rate + amount * (index in ((), (i,))) for i, rate in enumerate(self.rates))
        return self.but(zero_rates=rates, discount_factors=None)


def accumulate(curve: float | ZeroCurve, elapsed: float = 0.0) -> Accumulation:
    """The curve's forward rate, integrated from today, or from when some time has passed."""
    if isinstance(curve, ZeroCurve):
        return Accumulation.through(curve.times, curve.rates).after(elapsed)
    return Accumulation.flat(curve)


if TYPE_CHECKING:
    Curve = float | ZeroCurve
else:
    Curve = one_of({"flat": Rate, "curve": ZeroCurve}, lambda value: "curve" if keys_of(value) else "flat")

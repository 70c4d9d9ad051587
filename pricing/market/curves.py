"""Interest rate and dividend curves."""

from typing import TYPE_CHECKING, Annotated, Self

from pydantic import model_validator

from pricing import limits
from pricing.inputs.fields import Input, Length, check_count, keys_of, one_of
from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Rate
from pricing.inputs.times import Pillars
from pricing.market.piecewise import Accumulation


class ZeroCurve(Input):
    """Continuously compounded zero rates: linear in log discount factor, the last forward rate continuing."""

    times: Pillars
    zero_rates: Annotated[tuple[Rate, ...], Length(1, limits.MAX_PILLARS)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_count("zero_rates", self.zero_rates, len(self.times), "time")
        curve = accumulate(self)
        for start, rate in zip(curve.starts, curve.rates, strict=True):
            if abs(rate) > limits.MAX_FORWARD_RATE:
                raise Refusal(
                    "zero_rates",
                    f"they give a forward rate of {rate:.4g} from {start:g} years; it must be within "
                    f"±{limits.MAX_FORWARD_RATE}. Look for two pillars that nearly coincide",
                )
        return self


def accumulate(curve: float | ZeroCurve) -> Accumulation:
    """The curve's forward rate, integrated."""
    if isinstance(curve, ZeroCurve):
        return Accumulation.through(curve.times, curve.zero_rates)
    return Accumulation.flat(curve)


if TYPE_CHECKING:
    Curve = float | ZeroCurve
else:
    Curve = one_of({"flat": Rate, "curve": ZeroCurve}, lambda value: "curve" if keys_of(value) else "flat")

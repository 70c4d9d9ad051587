"""The forms that a lognormal volatility takes in a request."""

from collections.abc import Callable, Mapping
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from pricing import limits
from pricing.inputs.expression import Expression
from pricing.inputs.fields import Input, Length, check_count, keys_of, one_of
from pricing.inputs.messages import Refusal, show
from pricing.inputs.numbers import Level, Range, Volatility, numeral
from pricing.inputs.parser import FormulaText, parse
from pricing.inputs.times import InOrder, Pillars, Time
from pricing.market.calibration.record import Fit, Response
from pricing.market.listed import ListedChain
from pricing.market.piecewise import Accumulation, Reals
from pricing.market.quotes import QuoteList, QuoteMatrix, Quotes
from pricing.market.surfaces import FormulaSurface, GridSurface, Surface, TermSurface

_ROUNDING = 1e-12


class TermStructure(Input):
    """Implied volatilities: linear in total variance from 0, the last forward variance continuing."""

    times: Pillars
    volatilities: Annotated[tuple[Volatility, ...], Length(1, limits.MAX_PILLARS)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_count("volatilities", self.volatilities, len(self.times), "time")
        self.variance(0.0)
        return self

    def variance(self, shift: float) -> Accumulation:
        """Total variance, with every implied volatility moved by `shift`."""
        squares = (np.array(self.volatilities) + shift) ** 2
        for i, (earlier, later) in enumerate(pairwise(squares * self.times), 1):
            if later < earlier * (1 - _ROUNDING):
                raise Refusal(
                    f"volatilities[{i}]",
                    f"got {self.volatilities[i]:g}, so total variance falls from {earlier:.6g} to {later:.6g} at "
                    f"{self.times[i]:g} years; volatility² × time must not fall, so it needs at least "
                    f"{(earlier / self.times[i]) ** 0.5:.6g}",
                )
        curve = Accumulation.through(self.times, squares)
        # A level stretch of total variance can come out a rounding error either side of 0.
        return Accumulation(curve.starts, np.where(curve.rates > _ROUNDING * squares.max(), curve.rates, 0.0))


_GridRow = Annotated[
    tuple[Annotated[float, Range(0, limits.MAX_VOLATILITY, above=True, percent=True)], ...],
    Length(1, limits.MAX_GRID_SPOTS),
]


class VolatilityGrid(Input):
    """Local volatilities, a row per time: linear in time between rows, constant outside them."""

    times: Annotated[tuple[Time, ...], InOrder(1, limits.MAX_GRID_TIMES)]
    spots: Annotated[tuple[Level, ...], Length(1, limits.MAX_GRID_SPOTS)]
    values: Annotated[tuple[_GridRow, ...], Length(1, limits.MAX_GRID_TIMES)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_count("values", self.values, len(self.times), "time")
        for i, row in enumerate(self.values):
            check_count(f"values[{i}]", row, len(self.spots), "spot")
        for i, (lower, higher) in enumerate(pairwise(self.spots), 1):
            if higher <= lower * (1 + 1e-9):
                raise Refusal(f"spots[{i}]", f"got {higher:g} after {lower:g}; list spots in rising order, each once")
        return self


class FittedGrid(VolatilityGrid):
    """Stands for a set of quotes once they are fitted. No request holds one."""

    response: Response | None = None
    quotes: Any = None
    """As the request has them."""
    bucket_responses: Any = None
    """What works out `by_bucket`, once."""

    @classmethod
    def of(cls, fit: Fit, quotes: Quotes, bucket_responses: Callable[[], Reals]) -> Self:
        grid = {"times": fit.times, "spots": fit.spots, "values": fit.values, "response": fit.response}
        return cls(**grid, quotes=quotes, bucket_responses=cache(bucket_responses))

    @property
    def by_bucket(self) -> Reals:
        """[row, spot, bucket]: how each value's logarithm moves with the quotes of each of vega's buckets."""
        responses: Reals = self.bucket_responses()
        return responses

    def refitted(self, shift: float) -> Reals:
        """The values that fit the quotes when each is moved by `shift`."""
        if not shift:
            return np.array(self.values)
        assert self.response, "the fit was made for a request that moves no volatility"
        slopes, curvatures = np.array(self.response.slopes), np.array(self.response.curvatures)
        values: Reals = self.values * np.exp(shift * (slopes + shift / 2 * curvatures))
        return values


def _is_listed(value: Any) -> bool:
    """Whether a list of quotes is a chain, by its own fields or by those of its first quote."""
    if not isinstance(value, Mapping):
        return isinstance(value, ListedChain)
    first = value["quotes"][:1] if isinstance(value["quotes"], list | tuple) else ()
    keys = {key for quote in first for key in keys_of(quote)}
    has_price = "volatility" not in keys and not keys.isdisjoint({"bid", "ask", "price"})
    return "exercise" in value or "option_type" in keys or has_price


def _form(value: Any) -> str:
    if keys := keys_of(value):
        if "quotes" in keys:
            return "chain" if _is_listed(value) else "quotes"
        if keys & {"expiries", "strikes", "moneyness", "forward_moneyness"}:
            return "matrix"
        return "grid" if keys & {"spots", "values"} else "term"
    return "formula" if isinstance(value, str) and not numeral(value) else "flat"


def _check_not_quotes(value: Any) -> Any:
    if _form(value) in ("quotes", "matrix", "chain"):
        raise ValueError('got implied quotes by strike, which this model cannot fit; use the type "local_volatility"')
    return value


if TYPE_CHECKING:
    ImpliedVolatility = float | TermStructure
    AnyVolatility = float | str | TermStructure | VolatilityGrid | Quotes
else:
    _IMPLIED = {"flat": Volatility, "term": TermStructure}
    _LOCAL = {
        "formula": FormulaText,
        "grid": VolatilityGrid,
        "matrix": QuoteMatrix,
        "quotes": QuoteList,
        "chain": ListedChain,
    }
    ImpliedVolatility = Annotated[
        one_of(_IMPLIED, lambda value: "term" if keys_of(value) else "flat"), BeforeValidator(_check_not_quotes)
    ]
    AnyVolatility = one_of({**_IMPLIED, **_LOCAL}, _form)


def _expression(formula: str) -> Expression:
    return parse("volatility", formula, {"t": 0, "S": 1})


def check_volatility(volatility: AnyVolatility, spot: float) -> None:
    """Refuse a formula that does not parse, or is no volatility at the spot."""
    if isinstance(volatility, str):
        value = _expression(volatility)([0.0, spot])
        if not 0 <= value <= limits.MAX_VOLATILITY:
            raise Refusal(
                "volatility",
                f"{show(volatility)} is {value:g} at the spot; it must be from 0 to {limits.MAX_VOLATILITY}. "
                "It is a lognormal volatility and a decimal: 0.2 for 20 percent, not multiplied by S",
            )


def surface(volatility: AnyVolatility, shift: float, elapsed: float) -> Surface:
    """The volatility as a function of time and spot, moved up by `shift` and on by `elapsed` years."""
    if isinstance(volatility, Quotes):
        # Only a worker fits. Until then this flat grid stands in, for checking the request and choosing a method.
        return GridSurface(np.zeros(1), np.zeros(1), np.array([[volatility.typical_volatility + shift]]))
    if isinstance(volatility, VolatilityGrid):
        times = np.array(volatility.times) - elapsed
        if isinstance(volatility, FittedGrid):
            return GridSurface(times, np.log(volatility.spots), volatility.refitted(shift))
        if (values := np.array(volatility.values) + shift).min() <= 0:
            raise Refusal("values", "a volatility would not be positive")
        return GridSurface(times, np.log(volatility.spots), values)
    if isinstance(volatility, TermStructure):
        return TermSurface(volatility.variance(shift).shifted(elapsed=elapsed))
    if isinstance(volatility, str):
        expression = _expression(volatility)
        if expression.constant is None:
            return FormulaSurface(expression, shift, elapsed)
        volatility = expression.constant
    return TermSurface(Accumulation.flat((volatility + shift) ** 2))

"""The forms that a lognormal volatility takes in a request."""

from collections.abc import Callable, Mapping
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from pricing import limits
from pricing.inputs.expression import Expression
from pricing.inputs.fields import Length, check_count, keys_of, one_of
from pricing.inputs.messages import Refusal, show
from pricing.inputs.numbers import Level, Range, Volatility, numeral
from pricing.inputs.parser import FormulaText, parse
from pricing.inputs.times import InOrder, Pillars, Time
from pricing.market.buckets import quote_buckets
from pricing.market.calibration.record import Fit, Response
from pricing.market.listed import ListedChain
from pricing.market.parameters import Bucketed, Buckets, Index
from pricing.market.piecewise import Accumulation, Reals
from pricing.market.quotes import QuoteList, QuoteMatrix, Quotes
from pricing.market.surfaces import FormulaSurface, GridSurface, Surface, TermSurface
from pricing.result import Axes

_ROUNDING = 1e-12


class TermStructure(Bucketed):
    """Implied volatilities: linear in total variance from 0, the last forward variance continuing."""

    times: Pillars
    volatilities: Annotated[tuple[Volatility, ...], Length(1, limits.MAX_PILLARS)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_count("volatilities", self.volatilities, len(self.times), "time")
        self.variance()
        return self

    def buckets(self) -> Buckets:
        return Buckets([(i,) for i in range(len(self.times))], Axes(kind="pillars", times=list(self.times)))

    def moved(self, index: Index, amount: float) -> Self:
        if index and self.volatilities[index[0]] + amount < 0:
            raise Refusal("volatilities", "a volatility would be negative")
        return self.but(volatilities=_added(self.volatilities, index, amount))

    def room(self, index: Index) -> float:
        """How far one pillar can move before a forward variance beside it is 0."""
        if not (index and self.times[i := index[0]]):
            return np.inf
        variances = np.square(self.volatilities) * self.times
        beside = np.sqrt(np.concatenate([[0.0], variances, [np.inf]])[[i, i + 2]] / self.times[i])
        return float(np.abs(beside - self.volatilities[i]).min())

    def variance(self) -> Accumulation:
        """The total variance."""
        squares = np.array(self.volatilities) ** 2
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


def _added(values: Any, index: Index, amount: float) -> Reals:
    moved = np.array(values)
    moved[index] += amount
    return moved


class _RaisedFormula(NamedTuple):
    """A formula with a constant added to it. No request holds one."""

    text: str
    amount: float


_GridRow = Annotated[
    tuple[Annotated[float, Range(0, limits.MAX_VOLATILITY, above=True, percent=True)], ...],
    Length(1, limits.MAX_GRID_SPOTS),
]


class VolatilityGrid(Bucketed):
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

    def buckets(self) -> Buckets:
        rows = [[(i, j) for j in range(len(self.spots))] for i in range(len(self.times))]
        return Buckets(rows, Axes(kind="grid", times=list(self.times), levels=list(self.spots)))

    def moved(self, index: Index, amount: float) -> Self:
        if (values := _added(self.values, index, amount)).min() <= 0:
            raise Refusal("values", "a volatility would not be positive")
        return self.but(values=values)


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

    def moved(self, index: Index, amount: float) -> Self:
        """As it would be fitted to the moved quotes."""
        if index:
            return self.but(values=self.values * np.exp(amount * self.by_bucket[..., index[0]]))
        assert self.response, "the fit was made for a request that moves no volatility"
        slopes, curvatures = np.array(self.response.slopes), np.array(self.response.curvatures)
        return self.but(values=self.values * np.exp(amount * (slopes + amount / 2 * curvatures)))


class QuotedVolatility(Bucketed):
    """A surface as the quotes that it comes from, which are then its buckets."""

    quotes: Any
    spot: float
    grid: VolatilityGrid

    def buckets(self) -> Buckets:
        return quote_buckets(self.quotes, self.spot)

    def moved(self, index: Index, amount: float) -> VolatilityGrid:
        return self.grid.moved(index, amount)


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


def _stand_in(quotes: Quotes) -> VolatilityGrid:
    """Only a worker fits. Until then a flat grid serves for checking the request and choosing a method."""
    return VolatilityGrid.model_construct(times=(0.0,), spots=(1.0,), values=((quotes.typical_volatility,),))


def as_parameter(volatility: AnyVolatility, spot: float) -> Any:
    """The volatility as what lists its buckets."""
    if isinstance(volatility, Quotes):
        return QuotedVolatility.model_construct(quotes=volatility, spot=spot, grid=_stand_in(volatility))
    if isinstance(volatility, FittedGrid):
        return QuotedVolatility.model_construct(quotes=volatility.quotes, spot=spot, grid=volatility)
    return volatility


def moved_volatility(volatility: Any, index: Index, amount: float) -> Any:
    if isinstance(volatility, Quotes):
        return _stand_in(volatility).moved((), amount)
    if isinstance(volatility, str | _RaisedFormula):
        text, raised = (volatility, 0.0) if isinstance(volatility, str) else volatility
        return _RaisedFormula(text, raised + amount)
    return volatility.moved(index, amount) if isinstance(volatility, Bucketed) else volatility + amount


def surface(volatility: AnyVolatility | _RaisedFormula, elapsed: float = 0.0) -> Surface:
    """The volatility as a function of time and spot, from today or from when some time has passed."""
    if isinstance(volatility, Quotes):
        return surface(_stand_in(volatility))
    if isinstance(volatility, VolatilityGrid):
        return GridSurface(np.array(volatility.times) - elapsed, np.log(volatility.spots), np.array(volatility.values))
    if isinstance(volatility, TermStructure):
        return TermSurface(volatility.variance().after(elapsed))
    if isinstance(volatility, str | _RaisedFormula):
        text, raised = (volatility, 0.0) if isinstance(volatility, str) else volatility
        if (expression := _expression(text)).constant is None:
            return FormulaSurface(expression, raised, elapsed)
        volatility = expression.constant + raised
    return TermSurface(Accumulation.flat(volatility**2))

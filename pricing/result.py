"""The answer to a request, final or partial."""

from abc import ABC, abstractmethod
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from pricing.showing import layouts, rows, tables

Stage = Literal["planning", "fitting", "compiling", "regressing", "simulating"]
StopReason = Literal["paths", "target", "time_limit", "path_limit", "cancelled"]
ArbitrageKind = Literal["calendar", "butterfly"]
Exclusion = Literal[
    "expiring",
    "zero_bid",
    "no_price",
    "crossed",
    "other_root",
    "outside_bounds",
    "no_time_value",
    "deep_in_the_money",
    "too_far",
    "stale",
    "duplicate",
]
_Rows = list[float | None]
Tensor = float | list[float | _Rows | list[_Rows] | None]
"""A number, or lists of them up to three deep. Only bucketed_vega is ragged, or has nulls."""


class Record(BaseModel):
    """Immutable data that survives JSON to the last bit."""

    model_config = ConfigDict(frozen=True)

    def but(self, **changes: Any) -> Self:
        """A copy with these fields changed."""
        return self.model_copy(update=changes)


class ConfidenceInterval(Record):
    """Student's t interval over independent replicates, widened by any bias bound."""

    level: float
    lower: float
    upper: float


class Bound(Record):
    """An estimate of a number that is on one side of the price."""

    value: float
    std_error: float


class Bounds(Record):
    """With early exercise, the price is between these two."""

    lower: Bound
    upper: Bound


class Exercise(Record):
    """What the bounds rest on."""

    chooser: Literal["holder", "issuer"] = Field(
        description="The rule's value is the lower bound if the holder chooses, and the upper if the issuer does."
    )
    gap: float = Field(description="The upper bound less the lower.")
    dates: int = Field(description="On how many the choice was simulated.")
    between_dates: float = Field(description="The part of the gap that allows for an American's exercise between them.")


class Caveat(Record):
    """Something the reader of a result should know, and what to try."""

    code: str
    message: str


class Axes(Record):
    """What the buckets of one volatility or curve stand for."""

    kind: Literal["flat", "pillars", "grid", "matrix", "quotes"]
    times: list[float] = Field([], description="In years: of each pillar, row or quote.")
    levels: list[float] = Field(
        [], description="A grid's spots, a matrix's strikes or moneyness, or each quote's strike."
    )
    summed: bool = Field(False, description="Whether each cell is the sum over the quotes that are nearest to it.")


class Greek(Record):
    """A sensitivity per unit of its input. With several underlyings, a list or a matrix."""

    value: Tensor
    std_error: Tensor
    estimator: str = Field(
        description="operator, pathwise, likelihood_ratio, pathwise_likelihood_ratio, smoothed_likelihood_ratio, "
        "conditional or exact, which are unbiased; or central_bump. A book's total is mixed if its lines' differ."
    )
    bump: float | list[float] | None = Field(None, description="For central_bump, the smaller step each way.")
    bias_bound: Tensor | None = Field(
        None,
        description="0 for an unbiased estimator, and a measured bound for a bump. Null where the bias is not known: "
        "under euler and milstein, and in results stored by the first release.",
    )
    doubtful: list[list[int]] = Field(
        [], description="The indices in value of each entry whose error cannot be trusted. A lone number's are []."
    )
    labels: list[str] | None = Field(None, description="For parameters, their names.")
    axes: list[Axes] | None = Field(None, description="For buckets: one for each asset, or one for the curve.")
    of_fitted_rule: bool = Field(False, description="With early exercise: it is that of the fitted rule, held fixed.")


class ImpliedVolatility(Record):
    """Black's, on the model's own forward and discount factor."""

    value: float
    std_error: float
    bias_bound: float | None = Field(None, description="The price's, in volatility.")


class CashFlow(Record):
    """What a product is expected to do on one payment date."""

    time: float = Field(description="In years.")
    expected_value: float = Field(description="Of what it pays then, discounted to today.")
    ends_probability: float = Field(description="The risk-neutral chance that it ends then, early or not.")
    std_error: float | None = Field(None, description="Of expected_value. Null in a run begun by an earlier release.")
    ends_std_error: float | None = Field(None, description="Of ends_probability, and null likewise.")


class Arbitrage(Record):
    """A quote that no model can match along with the others."""

    kind: ArbitrageKind = Field(
        description="butterfly: it is too dear for the strikes beside it. calendar: too cheap for an earlier expiry."
    )
    expiry: float
    strike: float
    size: float = Field(description="How far its volatility would have to move to clear it.")


class FittedQuote(Record):
    """A quote's implied volatility, and the one that the fitted surface gives it."""

    index: int | None = Field(None, description="Its place among the request's quotes, from 0, row by row in a matrix.")
    expiry: float
    strike: float
    quoted: float = Field(description="As it was sent; or that of a listed option's mid price, as a European option.")
    fitted: float | None = Field(description="Null for a quote that was left out.")
    bid: float | None = Field(None, description="The volatility of the bid, if the quote has a spread.")
    ask: float | None = Field(None, description="The volatility of the ask, likewise.")


class LeftOut(Record):
    """The quotes that were not fitted for one reason."""

    reason: Exclusion
    count: int
    indices: list[int] = Field(description="Their places among the request's quotes, from 0.")


class _FitFigures(Record):
    quotes_fitted: int | None = None
    rms_error: float
    inside_spread: int | None = Field(None, description="How many of them are. Null if the quotes have no spreads.")
    rms_beyond_spread: float | None = Field(None, description="Of the misses, each counted from the bid or the ask.")


class ExpiryFit(_FitFigures):
    """How the surface fits the quotes of one expiry."""

    expiry: float
    forward: float


class Calibration(_FitFigures):
    """How one asset's surface fits its quotes. Errors are in volatility: 0.0005 is 5 basis points."""

    asset: int = Field(description="Counting from 1.")
    max_error: float
    arbitrages: list[Arbitrage] = Field(description="Only the largest, if the quotes are over 4,096.")
    arbitrage_count: int | None = None
    quotes: list[FittedQuote] = Field(
        description="Each one that has a volatility, in the request's order. If they are over 4,096, a calibration "
        "lists them and a price does not."
    )
    worst: list[FittedQuote] = Field([], description="The ten that the surface misses most, beyond any spread.")
    expiries: list[ExpiryFit] = []
    left_out: list[LeftOut] = []


class _Shown(Record, ABC):
    """An answer that prints as text, and as tables in a notebook."""

    @abstractmethod
    def _tables(self) -> list[tables.Table]: ...

    def __str__(self) -> str:
        return layouts.as_text(self._tables())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return layouts.as_html(self._tables())


class CalibratedModel(_Shown):
    """The answer to a calibration."""

    model: dict[str, Any] = Field(description="The request's, with each set of quotes replaced by its fitted grid.")
    calibration: list[Calibration]
    warnings: list[Caveat]

    def _tables(self) -> list[tables.Table]:
        return tables.of_calibration(self)

    def fit_rows(self) -> list[rows.Row]:
        """A row for each quote, with its fitted volatility and any arbitrage, or the reason why it was left out."""
        return rows.fit_rows(self.calibration)


class LineResult(Record):
    """One unit of a line of a book. The fields are those of a result."""

    client_reference: str | None = Field(None, description="The line's, unchanged.")
    price: float
    std_error: float
    confidence_interval: ConfidenceInterval
    bias_bound: float | None
    reliable: bool
    warnings: list[Caveat]
    year_fraction: float
    greeks: dict[str, Greek]
    implied_volatility: ImpliedVolatility | None


class Result(_Shown):
    """A price with its error. For a book, those of the total."""

    price: float
    std_error: float
    confidence_interval: ConfidenceInterval
    paths: int
    method: str = Field(description="The method that ran: one of those that `simulation.method` can name.")
    unbiased: bool = Field(
        description="False for adaptive, euler and milstein, which take time steps, and with bounds."
    )
    bias_bound: float | None = Field(
        None,
        description="0 when unbiased. Under adaptive, a measured bound on the bias, by which each end of the interval "
        "is widened. Null under euler and milstein, whose interval leaves out their bias.",
    )
    bounds: Bounds | None = Field(
        None, description="With early exercise. The interval spans both, and the price is the fitted rule's value."
    )
    exercise: Exercise | None = Field(None, description="Beside any bounds.")
    reliable: bool = Field(description="False when the interval cannot be trusted; `warnings` says why.")
    warnings: list[Caveat]
    seed: int
    intensity: float | None = Field(description="Poisson times per year, for the poisson method.")
    steps: int | None = Field(None, description="The time steps that the adaptive method chose.")
    year_fraction: float
    stopped_by: StopReason | None
    greeks: dict[str, Greek] = Field(description="Those that are bucketed are left out until the run has stopped.")
    implied_volatility: ImpliedVolatility | None = Field(None, description="For a European vanilla, if it has one.")
    cash_flows: list[CashFlow] | None = Field(
        None,
        description="For a product that can pay before maturity. The values add up to the price, and the "
        "chances to 1. Null until the run has stopped.",
    )
    calibration: list[Calibration] | None = Field(
        None, description="One for each asset with implied quotes. Null until the run has stopped."
    )
    products: list[LineResult] | None = Field(
        None, description="For a book, in the request's order. Null until the run has stopped."
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_bias_bound(cls, data: Any) -> Any:
        """The first release stored and sent none."""
        return {"bias_bound": 0.0, **data} if isinstance(data, dict) and data.get("unbiased") else data

    def _tables(self) -> list[tables.Table]:
        return tables.of_result(self)

    def book_rows(self) -> list[rows.Row]:
        """A row for one unit of each line, with its Greeks. A single product is a book of one line."""
        return rows.book_rows(self)

    def greek_rows(self) -> list[rows.Row]:
        """A row for each entry of the Greeks that have no buckets."""
        return rows.greek_rows(self)

    def bucket_rows(self) -> list[rows.Row]:
        """A row for each bucket of vega and rho, with its asset, its time, and its strike or spot as `level`."""
        return rows.bucket_rows(self)

    def cash_flow_rows(self) -> list[rows.Row]:
        """A row for each payment date."""
        return [flow.model_dump() for flow in self.cash_flows or ()]

    def fit_rows(self) -> list[rows.Row]:
        """As for a `CalibratedModel`."""
        return rows.fit_rows(self.calibration or ())

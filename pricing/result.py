"""The answer to a request, final or partial."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

StopReason = Literal["paths", "target", "time_limit", "path_limit", "cancelled"]
Tensor = float | list[float] | list[list[float]]


class Record(BaseModel):
    """Immutable data that survives JSON to the last bit."""

    model_config = ConfigDict(frozen=True)


class ConfidenceInterval(Record):
    """Student's t interval over independent replicates."""

    level: float
    lower: float
    upper: float


class Caveat(Record):
    """Something the reader of a result should know, and what to try."""

    code: str
    message: str


class Greek(Record):
    """A sensitivity per unit of its input. With several underlyings, a list or a matrix."""

    value: Tensor
    std_error: Tensor
    estimator: str = Field(
        description="operator, pathwise, likelihood_ratio, pathwise_likelihood_ratio, conditional "
        "or exact, which are unbiased; or central_bump."
    )
    bump: float | list[float] | None = Field(None, description="The step each way, for central_bump.")


class Result(Record):
    """A price with its error."""

    price: float
    std_error: float
    confidence_interval: ConfidenceInterval
    paths: int
    method: str = Field(description="The method that ran: one of those that `simulation.method` can name.")
    unbiased: bool = Field(description="False for euler and milstein, whose interval leaves out their bias.")
    reliable: bool = Field(description="False when the interval cannot be trusted; `warnings` says why.")
    warnings: list[Caveat]
    seed: int
    intensity: float | None = Field(description="Poisson times per year, for the poisson method.")
    year_fraction: float
    stopped_by: StopReason | None
    greeks: dict[str, Greek]

"""The `simulation` object of a request."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from pricing import limits
from pricing.greeks import GREEKS
from pricing.inputs.fields import AnyCase, Input, Length
from pricing.inputs.messages import Refusal, printable, suggestion
from pricing.inputs.numbers import Range
from pricing.methods.registry import GROUPS, METHODS, candidates

DEFAULT_STEPS = 100

if TYPE_CHECKING:
    _MethodName = str
    GreekName = str
else:
    _MethodName = Annotated[Literal[*GROUPS, *METHODS], AnyCase]
    GreekName = Literal[*GREEKS]
_Seed = Annotated[int, Range(0, 10**limits.MAX_SEED_DIGITS, whole=True)]


class GreekTarget(Input):
    """The standard error that every entry of a Greek is to reach. With both fields, an entry may meet either."""

    std_error: Annotated[float, Range(0, limits.MAX_AMOUNT, above=True)] | None = None
    relative: Annotated[float, Range(0, 1, above=True, percent=True)] | None = None
    """A share of the entry's size, or of a tenth of the largest entry's if that is more."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.std_error is None and self.relative is None:
            raise Refusal("std_error", "this field is required, or else relative")
        return self


class Simulation(Input):
    """How to simulate, and when to stop."""

    method: _MethodName = "auto"
    """auto runs an unbiased method where one is sound, and elsewhere adaptive, whose interval includes its bias.
    unbiased refuses instead. The interval of euler and milstein leaves their bias out."""
    paths: Annotated[int, Range(1, limits.MAX_PATHS, whole=True)] | None = None
    """Run at least this many."""
    target_std_error: Annotated[float, Range(0, limits.MAX_AMOUNT, above=True)] | None = None
    """Run until the price's standard error, and any bias bound, is at most this. With neither,
    the target is 0.05% of the price."""
    greek_targets: Annotated[dict[str, GreekTarget], Length(0, len(GREEKS))] | None = None
    """By the name of a Greek that is asked for. The run goes on until these are met, as well as the price's target."""
    time_limit: Annotated[float, Range(0, limits.MAX_TIME_LIMIT, above=True)] | None = None
    """Seconds, after which the job succeeds with what it has."""
    sampling: Annotated[Literal["sobol", "pseudo"], AnyCase] = "sobol"
    intensity: Annotated[float, Range(1e-6, 1e15)] | None = None
    """Poisson times per year. A pilot run chooses it if it is absent."""
    steps: Annotated[int, Range(1, limits.MAX_STEPS, whole=True)] | None = Field(
        None, description=f"Equal time steps, for euler and milstein. The default is {DEFAULT_STEPS}."
    )
    seed: _Seed | None = None
    """Drawn and returned if it is absent."""
    confidence: Annotated[float, Range(0.5, 0.999999, percent=True)] = 0.95

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.paths is not None and self.target_std_error is not None:
            raise Refusal("paths", f"got {self.paths} and also a target_std_error; send one or the other")
        for name in self.greek_targets or ():
            if name not in GREEKS:
                raise Refusal(f"greek_targets.{printable(name)}", f"it is not a Greek; {suggestion(name, GREEKS)}")
            if self.paths is not None:
                raise Refusal("paths", f"got {self.paths} and also greek_targets; send one or the other")
        taken = {setting for method in candidates(self.method) for setting in method.settings}
        if self.steps is not None and "steps" not in taken:
            raise Refusal(
                "steps",
                f"got {self.steps}, but method {self.method} takes no steps; drop it, or ask for euler",
            )
        if self.intensity is not None and "intensity" not in taken:
            raise Refusal("intensity", f"got {self.intensity:g}, but method {self.method} has none; drop it")
        return self

    def under(self, method: str) -> Self:
        """With the choice of method made."""
        return self.but(method=method)

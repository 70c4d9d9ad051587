"""Cliquets: a sum of capped and floored returns, itself capped and floored."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from pricing import limits
from pricing.inputs.clock import SHORTEST
from pricing.inputs.fields import Length
from pricing.inputs.messages import Refusal
from pricing.inputs.numbers import Amount, Level, Range
from pricing.inputs.times import InOrder, Time, check_not_after
from pricing.models.base import Model, Process
from pricing.products.base import OnOneAsset
from pricing.products.scripts.reading import Source, read
from pricing.products.scripts.scripted import Scripted, Written

_Return = Annotated[float, Range(-100, 100, percent=True)]


class Cliquet(Written, OnOneAsset):
    """Pays at maturity notional × the sum of the periods' returns, each clipped, and then clipped itself."""

    type: Literal["cliquet"]
    notional: Amount
    resets: Annotated[tuple[Time, ...], InOrder(0, limits.MAX_DATES)]
    """The resets still to come. The first starts the first period, unless there are past_fixings. Maturity ends the
    last."""
    past_fixings: Annotated[tuple[Level, ...], Length(0, limits.MAX_DATES)] = ()
    """The spots at the resets already made. The last of them started the period that is running."""
    local_floor: _Return | None = None
    local_cap: _Return | None = None
    global_floor: _Return | None = None
    global_cap: _Return | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_not_after("resets", self.resets, self.maturity)
        if not self.past_fixings and len(self._fixings) < 2:
            raise Refusal("resets", "none is before maturity, and there are no past_fixings, so no period ever starts")
        for name, floor, cap in (
            ("local", self.local_floor, self.local_cap),
            ("global", self.global_floor, self.global_cap),
        ):
            if floor is not None and cap is not None and cap < floor:
                raise Refusal(f"{name}_cap", f"got {cap:g}; it must be at least the {name}_floor of {floor:g}")
        return self

    @property
    def _fixings(self) -> tuple[float, ...]:
        """A reset at maturity, where a schedule ends, starts no period."""
        return (*(reset for reset in self.resets if reset <= self.maturity - SHORTEST), self.maturity)

    def written(self, model: Model, process: Process) -> Scripted:
        # An asset that has gone to 0 stays there, and returns nothing from then on. None loses more than all.
        change = "max((S - last)/max(last, 1e-100), -1)" if model.positive else "S/last - 1"
        local = _clipped(change, self.local_floor, self.local_cap)
        fixings, past = self._fixings, self.past_fixings
        sources = [
            Source(() if past else fixings[:1], "last = S"),
            Source(fixings if past else fixings[1:], f"total = total + {local}; last = S"),
            Source(fixings[-1:], f"pay notional*{_clipped('total', self.global_floor, self.global_cap)}"),
        ]
        variables = {"total": self._past_total(), "last": past[-1] if past else 0.0}
        script = read(sources, self.maturity, variables, {"S": self.underlying}, {"notional": self.notional})
        return Scripted.of(script, self.maturity, model, process)

    def _past_total(self) -> float:
        returns = np.diff(self.past_fixings) / self.past_fixings[:-1]
        floor, cap = (-np.inf if self.local_floor is None else self.local_floor), self.local_cap
        return float(np.clip(returns, floor, cap).sum())


def _clipped(text: str, floor: float | None, cap: float | None) -> str:
    text = text if floor is None else f"max({text}, {floor!r})"
    return f"({text})" if cap is None else f"min({text}, {cap!r})"

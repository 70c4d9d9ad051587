"""Worst-of autocallable notes, which are written out as scripts."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import model_validator

from pricing import limits
from pricing.inputs.clock import SHORTEST
from pricing.inputs.fields import Length, check_count
from pricing.inputs.messages import MISSING, Refusal
from pricing.inputs.numbers import Amount, Fraction, Level, Range, Rate
from pricing.inputs.times import AnyOrder, Schedule, Time, check_not_after
from pricing.models.base import Model, Process
from pricing.products.base import check_per_underlying
from pricing.products.monitoring import Monitor, Monitoring
from pricing.products.scripts.reading import Source, read
from pricing.products.scripts.scripted import Scripted, Written
from pricing.transitions.path import Corridor

_Count = Annotated[int, Range(0, limits.MAX_DATES, whole=True)]

_CALL = "if w >= level then pay notional*(1 + k*coupon) at due; stop end"
_PHOENIX_CALL = "if w >= level then pay notional at due; stop end"
_COUPON = "if w >= coupon_level then pay notional*coupon at due end"
_COUPON_WITH_MEMORY = "owed = owed + 1; if w >= coupon_level then pay notional*coupon*owed at due; owed = 0 end"
_KNOCK_IN = "if w < protection_level then knocked_in = 1 end"
_REDEEM = "pay notional*(1 - knocked_in*max(1 - w, 0)) at redemption"
_REDEEM_ON_MATURITY_ALONE = (
    "if w >= protection_level then pay notional at redemption else pay notional*w at redemption end"
)


class Autocallable(Written):
    """With w the worst spot / initial level: at the first observation k with w ≥ autocall_level it pays
    notional × (1 + k × coupon) and ends. Otherwise it pays at maturity the notional, or notional × min(w, 1) if it has
    been knocked in. With a coupon_level it is a phoenix, whose coupons do not wait for the call."""

    type: Literal["autocallable"]
    notional: Amount
    initial_levels: Annotated[tuple[Level, ...], Length(1, limits.MAX_ASSETS)]
    observations: Schedule
    past_observations: _Count = 0
    """How many have passed without a call. They count towards k."""
    autocall_level: Fraction | None = None
    autocall_levels: Annotated[tuple[Fraction | None, ...], Length(1, limits.MAX_DATES)] | None = None
    """One per observation, in place of autocall_level. Null is no call there, which still counts in k."""
    coupon: Rate
    """Per observation."""
    coupon_level: Fraction | None = None
    """Each observation with w at or above it pays notional × coupon, and a call pays the notional besides."""
    memory: bool = False
    """Whether a coupon brings with it those missed so far."""
    unpaid_coupons: _Count = 0
    """With memory, how many have been missed before today."""
    protection_level: Fraction
    knock_in_monitoring: Monitoring | None = None
    """When w below protection_level knocks the note in. By default, only at maturity."""
    already_knocked_in: bool = False
    payments: Annotated[tuple[Time, ...], AnyOrder(1, limits.MAX_DATES)] | None = None
    """When each observation's amounts are paid. A note that is never called is redeemed no earlier than the last."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_not_after("observations", self.observations, self.maturity)
        if self.autocall_levels is not None:
            if self.autocall_level is not None:
                raise Refusal("autocall_levels", "got these and autocall_level; send one or the other")
            check_count("autocall_levels", self.autocall_levels, len(self.observations), "observation")
        elif self.autocall_level is None:
            raise Refusal("autocall_level", f"{MISSING}; send it, or autocall_levels with one per observation")
        if self.memory and self.coupon_level is None:
            raise Refusal("memory", "it needs a coupon_level; without one, a call already pays every coupon so far")
        if self.unpaid_coupons and not self.memory:
            raise Refusal("unpaid_coupons", f'got {self.unpaid_coupons}, but only a note with "memory": true pays them')
        if self.payments:
            check_count("payments", self.payments, len(self.observations), "observation")
            for i, (due, date) in enumerate(zip(self.payments, self.observations, strict=True)):
                if due <= date - SHORTEST:
                    raise Refusal(f"payments[{i}]", f"got {due:.10g} years, before its observation at {date:.10g}")
        if monitor := self._monitor:
            monitor.check("knock_in_monitoring")
        return self

    def check(self, model: Model, underlyings: int) -> None:
        check_per_underlying("initial_levels", self.initial_levels, model, underlyings)

    @property
    def _monitor(self) -> Monitor | None:
        if self.knock_in_monitoring is None:
            return None
        corridors = (Corridor(i, lower=self.protection_level * level) for i, level in enumerate(self.initial_levels))
        return Monitor(self.knock_in_monitoring, self.maturity, tuple(corridors), strict=True)

    def written(self, model: Model, process: Process) -> Scripted:
        monitor, knocked_in = self._monitor, self.already_knocked_in
        redeem = _REDEEM if monitor or knocked_in else _REDEEM_ON_MATURITY_ALONE
        if monitor and model.positive and self.protection_level == 0:
            monitor = None
        if monitor and (knocked_in or monitor.crossed_today(process.spots)):
            monitor, knocked_in = None, True
        checks = monitor.dates if monitor and not monitor.continuous else ()
        ratios = ", ".join(f"S{i}/{level!r}" for i, level in enumerate(self.initial_levels))
        worst = f"w = min({ratios})" if len(self.initial_levels) > 1 else f"w = {ratios}"
        sources = [Source(checks, _KNOCK_IN), *self._observing(), Source((self.maturity,), redeem)]
        script = read(
            [source._replace(text=f"{worst}; {source.text}") for source in sources],
            self.maturity,
            {"knocked_in": float(knocked_in), "owed": float(self.unpaid_coupons)},
            {f"S{i}": i for i in range(len(self.initial_levels))},
            {
                "notional": self.notional,
                "coupon": self.coupon,
                "coupon_level": self.coupon_level or 0.0,
                "protection_level": self.protection_level,
                "redemption": max(self.maturity, *self.payments or (0.0,)),
            },
        )
        return Scripted.of(script, self.maturity, model, process, monitor if monitor and monitor.continuous else None)

    def _observing(self) -> Iterator[Source]:
        """The observations that can call it, and then the rest."""
        levels = self.autocall_levels or (self.autocall_level,) * len(self.observations)
        coupon = "" if self.coupon_level is None else _COUPON_WITH_MEMORY if self.memory else _COUPON
        for calls, text in ((True, f"{coupon}; {_PHOENIX_CALL}" if coupon else _CALL), (False, coupon)):
            chosen = [i for i, level in enumerate(levels) if (level is not None) == calls and text]
            values = {
                "k": [self.past_observations + i + 1.0 for i in chosen],
                "level": [levels[i] or 0.0 for i in chosen],
                "due": [(self.payments or self.observations)[i] for i in chosen],
            }
            yield Source([self.observations[i] for i in chosen], text, values)

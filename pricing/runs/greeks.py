"""A run's Greeks as a client reads them: each entry with its error, its bias bound and any doubt."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pricing.methods.registry import METHODS
from pricing.result import Caveat, Greek
from pricing.runs.plan import GreekLayout, Plan
from pricing.statistics.adjoint import LARGEST_SHARE, AdjointEstimates
from pricing.statistics.bias import Bias
from pricing.statistics.digest import Digest
from pricing.statistics.errors import Errors, standard_errors
from pricing.statistics.reliability import LARGEST_GREEK_SHARE, Doubt, tail_doubt
from pricing.statistics.tally import FIRST_GREEK, PRICE, REPLICATES, Reals, Tally

_ROUNDING = 1e-15
"""The relative rounding of a bumped price. If the price is certain it is alike on all paths, so no error shows it."""
_LEAST_SCALE = 0.1
"""A relative target measures a small entry against this share of the Greek's largest."""
_NAMED = 5


class Reported(NamedTuple):
    greeks: dict[str, Greek]
    doubts: list[Caveat]
    """The caveats that make the result unreliable."""
    notes: list[Caveat]


class Greeks:
    def __init__(self, plan: Plan, tally: Tally, by_adjoint: Digest | None, errors: Errors | None = None) -> None:
        self._plan, self._tally, self._errors = plan, tally, errors or standard_errors(tally, plan.traits)
        self._by_adjoint = by_adjoint and AdjointEstimates.of(
            by_adjoint, np.array(plan.adjoint_sizes), tally, plan.traits
        )

    def reported(self, *, whole: bool) -> Reported:
        """The buckets, which may be thousands, are only in a `whole` report."""
        found = Reported({}, [], [])
        for layout in (layout for layout in self._plan.greeks if whole or not layout.bucketed):
            entries = _entries(layout)
            (means, errors), bounds = self._figures(layout), self._bias_bounds(layout, entries)
            tails = {entry: doubt for entry in entries if (doubt := self._tail_doubt(layout, entry))}
            biases = {entry: doubt for entry in entries if (doubt := self._bias_doubt(entry))}
            doubtful = [list(place) for place, entry in _places(layout.quantities) if entry in tails or entry in biases]
            found.greeks[layout.name] = Greek(
                value=_filled(layout, means.item),
                std_error=_filled(layout, errors.item),
                estimator=layout.estimator,
                bump=layout.bump,
                bias_bound=None if bounds is None else _filled(layout, bounds.__getitem__),
                doubtful=doubtful,
                labels=layout.labels,
                axes=layout.axes,
            )
            if not layout.bucketed:
                found.doubts.extend(_doubts(layout.name, tails, biases))
            elif doubtful:
                share = np.abs(means[list(tails | biases)]).sum() / (np.abs(means[entries]).sum() or 1.0)
                found.notes.append(_doubtful_buckets(layout.name, doubtful, len(entries), share))
        return found

    @property
    def weights_in_doubt(self) -> bool:
        """Whether a Greek that differentiates the corrective weights is in doubt. Buckets do not count."""
        layouts = (layout for layout in self._plan.greeks if layout.bump is None and not layout.bucketed)
        return any(self._tail_doubt(layout, entry) for layout in layouts for entry in _entries(layout))

    def misses(self) -> dict[str, float]:
        """For each Greek with a target, the largest ratio of an entry's error to what that allows it."""
        found = {}
        for layout in (layout for layout in self._plan.greeks if layout.name in self._plan.greek_targets):
            target = self._plan.greek_targets[layout.name]
            sizes, errors = (np.abs(figures[_entries(layout)]) for figures in self._figures(layout))
            scales = np.maximum(sizes, _LEAST_SCALE * sizes.max())
            allowed = np.maximum(target.std_error or 0.0, (target.relative or 0.0) * scales)
            found[layout.name] = float((errors / np.maximum(allowed, 1e-9 * errors + 1e-300)).max())
        return found

    def _figures(self, layout: GreekLayout) -> tuple[Reals, Reals]:
        """The means and the errors that its numbers index."""
        if layout.by_adjoint:
            assert self._by_adjoint
            return self._by_adjoint.means, self._by_adjoint.errors
        return self._tally.means, self._errors.total

    def _tail_doubt(self, layout: GreekLayout, entry: int) -> Doubt | None:
        if not layout.by_adjoint:
            return tail_doubt(self._tally, self._errors, entry, largest=LARGEST_GREEK_SHARE)
        assert self._by_adjoint
        share = self._by_adjoint.largest_share[entry]
        if share > LARGEST_SHARE or (layout.bucketed and self._by_adjoint.thin[entry]):
            return Doubt("heavy_tails", f"one replicate of {REPLICATES} holds {share:.0%} of the error's variance")
        return None

    def _bias_doubt(self, entry: int) -> Doubt | None:
        traits = self._plan.traits
        return Bias.of(self._tally, self._errors, traits, entry).doubt if traits.measures_bias else None

    def _bias_bounds(self, layout: GreekLayout, entries: list[int]) -> dict[int, float] | None:
        """A bound on the bump's bias alone would pass for one on the whole, so steps of unknown bias have none."""
        plan, means, bounds = self._plan, self._tally.means, np.zeros(len(entries))
        if layout.bump is not None:
            known = METHODS[plan.method].unbiased or plan.traits.measures_bias or plan.traits.certain
            if layout.changes is None or not known:
                return None
            changes = list(dict.fromkeys(change for _, change in _places(layout.changes)))
            weights = np.array(plan.traits.bump_weights)[np.array(entries) - FIRST_GREEK]
            bounds = np.abs(means[changes]) + _ROUNDING * weights * abs(means[PRICE])
        if plan.traits.measures_bias:
            bounds = bounds + [Bias.of(self._tally, self._errors, plan.traits, entry).bound for entry in entries]
        return dict(zip(entries, bounds.tolist(), strict=True))


def _places(nest: Any, place: tuple[int, ...] = ()) -> Iterator[tuple[tuple[int, ...], int]]:
    if isinstance(nest, list):
        for i, part in enumerate(nest):
            yield from _places(part, (*place, i))
    elif nest is not None:
        yield place, nest


def _entries(layout: GreekLayout) -> list[int]:
    return list(dict.fromkeys(entry for _, entry in _places(layout.quantities)))


def _filled(layout: GreekLayout, figure: Callable[[int], float]) -> Any:
    """A correlation's diagonal is 0, and a quote that was not sent is null."""

    def fill(nest: Any) -> Any:
        if nest is None:
            return None if layout.bucketed else 0.0
        return list(map(fill, nest)) if isinstance(nest, list) else figure(nest)

    return fill(layout.quantities)


def _doubts(name: str, tails: dict[int, Doubt], biases: dict[int, Doubt]) -> Iterator[Caveat]:
    for doubt in list(tails.values())[:1]:
        message = f"The error of {name} cannot be trusted: {doubt.evidence}. Try more paths."
        yield Caveat(code=f"{name}_{doubt.code}", message=message)
    for doubt in list(biases.values())[:1]:
        advice = "Try a lower target_std_error, which takes more steps"
        message = f"The bias bound of {name} cannot be trusted: {doubt.evidence}. {advice}."
        yield Caveat(code=f"{name}_{doubt.code}", message=message)


def _doubtful_buckets(name: str, places: list[list[int]], entries: int, share: float) -> Caveat:
    named = ", ".join(name + "".join(f"[{i}]" for i in place) for place in places[:_NAMED])
    message = (
        f"The errors of {len(places):,} of its {entries:,} buckets rest on too few paths to be trusted: "
        f"{named}{' and more' * (len(places) > _NAMED)}. They hold {share:.2%} of its gross size, and `doubtful` lists "
        "them. The price and the other buckets stand."
    )
    return Caveat(code=f"{name}_doubtful", message=message)

"""From the text of a script's events to its timetable."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pricing import limits
from pricing.inputs.clock import SHORTEST
from pricing.inputs.expression import fold, plainly
from pricing.inputs.messages import Refusal, printable, show
from pricing.inputs.script_parser import Misread, Parsed, Scope, Timing, assigned_names, parse_event
from pricing.market.piecewise import Reals
from pricing.products.scripts.timetable import Routine, Timetable


class Source(NamedTuple):
    """An event as it is written."""

    dates: Sequence[float]
    text: str
    values: Mapping[str, Sequence[float]] = {}


def read(
    sources: Sequence[Source],
    maturity: float,
    variables: Mapping[str, float],
    underlyings: Mapping[str, int],
    parameters: Mapping[str, float],
    *,
    read_time: Callable[[str], float] = float,
    most_work: float = math.inf,
) -> tuple[Timetable, dict[int, float]]:
    """The timetable, and the start values in the order of `variables`. Refusals name the fields of a `script`."""
    assigned = set().union(*(assigned_names(text) for text in {source.text for source in sources}))
    scope = Scope(underlyings, parameters, read_time, assigned)
    for name in variables:
        if objection := scope.objection(name):
            raise Refusal(f"variables.{printable(name)}", objection)
    start = {scope.set(name): value for name, value in variables.items()}
    grid = _distinct(np.concatenate([[0.0, maturity], *(source.dates for source in sources)]))
    dates = [grid[grid.searchsorted(source.dates)] for source in sources]
    running = sorted((index for index, own in enumerate(dates) if len(own)), key=lambda index: dates[index][0])
    events, work = [], 0
    for index in running:
        try:
            parsed = _parse(index, sources[index], scope)
            if (work := work + parsed.size * len(dates[index])) > most_work:
                raise Refusal("events", f"their terms × their dates come to more than the limit of {most_work:,}")
            events.append(_routine(parsed, index, dates[index], sources[index].values))
        except Misread as error:
            raise Refusal(f"events[{index}].script", str(error)) from None
    times = _distinct(np.concatenate([_onto(grid, event.payments).ravel() for event in events]))
    events = [event._replace(payments=times[times.searchsorted(_onto(grid, event.payments))]) for event in events]
    start |= {scope.choice.variable: 0.0} if scope.choice else {}
    return replace(Timetable.of(events, max(underlyings.values()) + 1), choice=scope.choice), start


def _distinct(times: Reals) -> Reals:
    """In order. Of those that differ only by rounding, the last stands for all."""
    times = np.unique(times)
    return np.asarray(times[np.diff(times, append=np.inf) >= SHORTEST])


def _onto(grid: Reals, times: Reals) -> Reals:
    """With any that is within rounding of the grid moved onto it."""
    near = grid[np.minimum(grid.searchsorted(times - SHORTEST), len(grid) - 1)]
    return np.where(np.abs(near - times) <= SHORTEST, near, times)


def _parse(index: int, source: Source, scope: Scope) -> Parsed:
    for name in source.values:
        taken = name in scope.variables or name in scope.assigned
        if objection := scope.objection(name) or (taken and f"{show(name)} is also a variable; rename one"):
            raise Refusal(f"events[{index}].values.{printable(name)}", objection)
    return parse_event(source.text, scope, source.values)


def _routine(parsed: Parsed, index: int, dates: Reals, values: Mapping[str, Sequence[float]]) -> Routine:
    table = np.empty((len(parsed.numbers), len(dates)))
    for row, number in enumerate(parsed.numbers):
        table[row] = dates if number == "t" else values[number] if isinstance(number, str) else number
    payments = np.reshape([_times(timing, dates, table) for timing in parsed.timings], (-1, len(dates)))
    return Routine(parsed.body, dates, np.full(len(dates), index), table.T, payments.T)


def _times(timing: Timing | None, dates: Reals, numbers: Reals) -> Reals:
    if timing is None:
        return dates

    def apply(operation: str, *operands: Reals) -> Reals:
        return np.heaviside(operands[0], 0.0) if operation == "step" else np.asarray(plainly(operation, *operands))

    with np.errstate(all="ignore"):
        times = fold(timing.steps, numbers.__getitem__, numbers.__getitem__, apply)
    for turn in np.flatnonzero(~((times > dates - SHORTEST) & (times <= limits.MAX_YEARS)))[:1]:
        raise Misread(
            f"{timing.place}: on the date {dates[turn]:.10g} it pays at {times[turn]:.10g} years; a payment must be "
            f"from its event's date to {limits.MAX_YEARS} years. For a delay, write t + the years"
        )
    return np.maximum(times, dates)

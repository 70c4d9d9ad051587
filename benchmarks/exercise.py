"""Early exercise: how far apart the bounds are, and the time to a given error beside QuantLib's engines."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import QuantLib as ql

import pricing
from benchmarks import quantlib, timing
from benchmarks.tables import TARGET_COLUMNS, duration, figure, table, verdict
from benchmarks.timing import Attempt
from pricing.runs.exercise_route import ExerciseRoute
from tests.references import exercise
from tests.references.lognormal import Lognormal
from tests.references.requests import request

_PUTS = [(spot, volatility, years) for spot in (36, 38, 40, 42, 44) for volatility in (0.2, 0.4) for years in (1, 2)]
"""All of Longstaff and Schwartz's table 1."""
_PUT_ERROR, _CALL_ERROR = 0.002, 0.01
_SEEDS = 200


def _span(result: pricing.Result) -> str:
    assert result.bounds
    return f"{result.bounds.lower.value:.4f} to {result.bounds.upper.value:.4f}"


def _share(result: pricing.Result) -> float:
    assert result.exercise
    return result.exercise.gap / result.price


def _gaps() -> str:
    """At the default target."""
    puts = {terms: timing.run(*exercise.longstaff_schwartz(*terms), repeats=1) for terms in _PUTS}
    widest = max(puts, key=lambda terms: _share(puts[terms][1]))
    name = "Longstaff and Schwartz's put at {}, volatility {}, {} years"
    rows = [(name.format(*terms), *puts[terms], 0.002) for terms in exercise.LONGSTAFF_SCHWARTZ]
    rows.append((f"The widest of all their 20, at {widest[0]}, {widest[1]}, {widest[2]}", *puts[widest], 0.002))
    for assets in (2, 5):
        for spot in (90, 100, 110):
            name = f"Andersen and Broadie's max-call on {assets} assets at {spot}"
            rows.append((name, *timing.run(*exercise.max_call(assets, spot), repeats=1), 0.005))
    return table(
        ["Product", "Bounds", "Standard error", "Time", "Gap", "Target", "Met"],
        [
            [name, _span(r), f"{r.std_error:.2g}", duration(s), f"{_share(r):.3%}", f"{t:.1%}", verdict(_share(r) < t)]
            for name, s, r, t in rows
        ],
    )


def _ours(model: Any, product: Any, error: float) -> tuple[Attempt, float]:
    """The whole call, and its seconds without those of the other bound."""
    measure, spent = ExerciseRoute._measure, [0.0]

    def clocked(*arguments: Any) -> Any:
        began = time.perf_counter()
        measured = measure(*arguments)
        spent[0] += time.perf_counter() - began
        return measured

    timing.run(model, product, repeats=1, paths=1)
    bodies = [request(model, product, target_std_error=error, seed=seed) for seed in range(3)]
    with mock.patch.object(ExerciseRoute, "_measure", clocked):
        seconds, results = timing.timed(lambda: [pricing.price(body, workers=1) for body in bodies])
    return Attempt(seconds / len(bodies), error, _span(results[0])), (seconds - spent[0]) / len(bodies)


def _process(spot: float, rate: float, dividend_yield: float) -> Any:
    """At a volatility of 20%."""
    flat, other = quantlib.black_scholes(0.2, rate), quantlib.black_scholes(0.2, dividend_yield)
    quote = ql.QuoteHandle(ql.SimpleQuote(spot))
    return ql.BlackScholesMertonProcess(quote, other.riskFreeRate(), flat.riskFreeRate(), flat.blackVolatility())


def _american(kind: Any, payoff: Any, years: int, engine: Any) -> tuple[float, Any]:
    """A Monte Carlo engine exercises on each of its steps."""
    option = kind(payoff, ql.AmericanExercise(quantlib.TODAY, quantlib.TODAY + 360 * years))
    option.setPricingEngine(engine)
    return timing.timed(option.NPV)[0], option


def _theirs(price: Callable[[int], tuple[float, Any]], samples: int, error: float) -> Attempt:
    """Its regression is counted once, and the rest is extrapolated by 1/√N."""
    (fixed, _), (seconds, option) = price(2), price(samples)
    note = f"{option.NPV():.3f} ± {option.errorEstimate():.2g} on {samples:,} pairs"
    return Attempt(fixed + (seconds - fixed) * (option.errorEstimate() / error) ** 2, error, note)


def _their_put(samples: int) -> tuple[float, Any]:
    process = _process(36, 0.06, 0)
    engine = ql.MCAmericanEngine(process, "pr", timeSteps=50, antitheticVariate=True, requiredSamples=samples, seed=1)
    return _american(ql.VanillaOption, ql.PlainVanillaPayoff(ql.Option.Put, 40), 1, engine)


def _their_call(assets: int, samples: int) -> tuple[float, Any]:
    each = [_process(100, 0.05, 0.1) for _ in range(assets)]
    process = ql.StochasticProcessArray(each, np.eye(assets).tolist())
    engine = ql.MCAmericanBasketEngine(
        process, "pr", timeSteps=9, antitheticVariate=True, requiredSamples=samples, seed=1
    )
    return _american(ql.BasketOption, ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100)), 3, engine)


def _row(work: str, ours: str, seconds: float, theirs: Attempt, target: int) -> list[str]:
    ratio, against = theirs.seconds / seconds, f"{duration(theirs.seconds)} ({theirs.note})"
    return [work, ours, against, f"{figure(ratio)}×", f"{target}×", verdict(ratio >= target)]


def _monte_carlo() -> str:
    _, lower = _ours(*exercise.longstaff_schwartz(36, 0.2, 1), _PUT_ERROR)
    work = f"The lower bound on the put at 36, to {_PUT_ERROR}, against MCAmericanEngine"
    rows = [_row(work, duration(lower), lower, _theirs(_their_put, 200_000, _PUT_ERROR), 20)]
    for assets in (2, 5):
        both, lower = _ours(*exercise.max_call(assets), _CALL_ERROR)
        theirs = _theirs(partial(_their_call, assets), 100_000, _CALL_ERROR)
        work = f"The lower bound on the max-call on {assets} assets, to {_CALL_ERROR}, against MCAmericanBasketEngine"
        rows.append(_row(work, duration(lower), lower, theirs, 20))
    work = "Both bounds on that, against its one estimate"
    rows.append(_row(work, f"{duration(both.seconds)} ({both.note})", both.seconds, theirs, 1))
    return table(TARGET_COLUMNS, rows)


def _grid() -> str:
    """The first size, doubling, from which the grid stays within half of our interval."""
    model, put = exercise.longstaff_schwartz(36, 0.2, 1)
    seconds, result = timing.run(model, put | {"exercise": "american"}, target_std_error=_PUT_ERROR)
    reach, attempts = (result.confidence_interval.upper - result.confidence_interval.lower) / 2, []
    process, payoff = _process(36, 0.06, 0), ql.PlainVanillaPayoff(ql.Option.Put, 40)
    for size in 25 * 2 ** np.arange(8):
        engine = ql.FdBlackScholesVanillaEngine(process, int(size), int(size))
        runs = [_american(ql.VanillaOption, payoff, 1, engine) for _ in range(3)]
        attempts.append(Attempt(min(each for each, _ in runs), abs(runs[0][1].NPV() - exercise.AMERICAN_PUT)))
        if len(attempts) > 1 and max(attempt.error for attempt in attempts[-2:]) <= reach:
            break
    theirs = attempts[-2]
    return (
        f"An American put on one lognormal asset takes us {duration(seconds)} for an interval of ±{reach:.2g}. "
        f"QuantLib's finite differences are within {theirs.error:.2g} in {duration(theirs.seconds)}, which is "
        f"{figure(seconds / theirs.seconds)} times sooner."
    )


def _coverage() -> str:
    """Of the default 95% interval. The bounds are apart, so it should hold the price more often than that."""
    market, quarters = Lognormal(100, 0.25, 0.06, 0), [0.25, 0.5, 0.75, 1]
    model = {"type": "black_scholes", **market._asdict()}
    put = {"type": "vanilla", "option_type": "put", "strike": 100, "maturity": 1, "exercise": quarters}
    far = put | {"strike": 60}
    cases = {
        "Quarterly put at the money": (model, put, exercise.bermudan(market, put)),
        "The same, struck at 60": (model, far, exercise.bermudan(market, far)),
        "Longstaff and Schwartz's put at 36": (
            *exercise.longstaff_schwartz(36, 0.2, 1),
            exercise.LONGSTAFF_SCHWARTZ[36, 0.2, 1],
        ),
    }
    rows = []
    for name, (model, product, truth) in cases.items():
        results = [pricing.price(request(model, product, paths=2**14, seed=seed), workers=1) for seed in range(_SEEDS)]
        held = np.mean([r.confidence_interval.lower <= truth <= r.confidence_interval.upper for r in results])
        rows.append([name, f"{held:.1%}", f"{np.mean([not result.reliable for result in results]):.1%}"])
    return table([f"At 16,384 paths, over {_SEEDS} seeds", "The interval holds the price", "Flagged"], rows)


def measure() -> dict[str, str]:
    return {
        "exercise-gaps": _gaps(),
        "exercise-peers": _monte_carlo(),
        "exercise-grid": _grid(),
        "exercise-coverage": _coverage(),
    }

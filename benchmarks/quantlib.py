"""The benchmark's cases in QuantLib, each on its best engine. A year is 360 days, so months are exact."""

from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql

from benchmarks.timing import Attempt, timed
from tests.references.numerical import smile
from tests.references.requests import ANDERSEN

TODAY, DAY_COUNT = ql.Date(1, 1, 2025), ql.Actual360()
_SAMPLES = 200_000


def _curve(rate: float) -> Any:
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAY_COUNT))


def _spot() -> Any:
    return ql.QuoteHandle(ql.SimpleQuote(100))


def _flat(volatility: float) -> Any:
    return ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, DAY_COUNT))


def black_scholes(volatility: float, rate: float = 0.05) -> Any:
    return ql.BlackScholesMertonProcess(_spot(), _curve(0), _curve(rate), _flat(volatility))


def local_volatility() -> Any:
    """The smile on a grid fine enough for its interpolation to add nothing."""
    spots = 100 * np.exp(np.linspace(-5, 5, 4001))
    values = ql.Matrix([[value, value] for value in smile(0, spots)])
    surface = ql.LocalVolTermStructureHandle(
        ql.FixedLocalVolSurface(TODAY, [0.0, 10.0], list(spots), values, DAY_COUNT)
    )
    return ql.GeneralizedBlackScholesProcess(_spot(), _curve(0), _curve(0.03), _flat(0.3), surface)


def heston() -> Any:
    parameters = (ANDERSEN[name] for name in ("v0", "kappa", "theta", "xi", "rho"))
    return ql.HestonProcess(_curve(0), _curve(0), _spot(), *parameters, ql.HestonProcess.QuadraticExponentialMartingale)


def _terms(product: dict[str, Any]) -> tuple[Any, Any]:
    side = ql.Option.Call if product["option_type"] == "call" else ql.Option.Put
    return ql.PlainVanillaPayoff(side, product["strike"]), ql.EuropeanExercise(TODAY + round(360 * product["maturity"]))


def run(product: dict[str, Any], engine: Any, repeats: int = 1) -> tuple[float, Any]:
    """The seconds that the engine takes, and the priced instrument."""

    def price() -> Any:
        if product["type"] == "asian":
            dates = [TODAY + round(360 * time) for time in product["fixings"]]
            option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, *_terms(product))
        else:
            option = ql.VanillaOption(*_terms(product))
        option.setPricingEngine(engine)
        option.NPV()
        return option

    return timed(price, repeats)


def seconds_per_path(product: dict[str, Any], process: Any, steps: int) -> float:
    engine = ql.MCEuropeanEngine(process, "pr", timeSteps=steps, requiredSamples=_SAMPLES, seed=1)
    return run(product, engine, repeats=3)[0] / _SAMPLES


def antithetic_one_step(product: dict[str, Any], process: Any, error: float) -> Attempt:
    engine = ql.MCEuropeanEngine(process, "pr", timeSteps=1, antitheticVariate=True, requiredSamples=10**6, seed=1)
    seconds, option = run(product, engine, repeats=2)
    return Attempt(seconds * (option.errorEstimate() / error) ** 2, error, "extrapolated by 1/√N")


def quadratic_exponential(product: dict[str, Any], truth: float, error: float) -> Attempt:
    """At the fewest steps whose bias does not show, which is then taken to be none."""
    for steps in (10, 20, 40, 80, 160):
        engine = ql.MCEuropeanHestonEngine(
            heston(), "pr", timeSteps=steps, antitheticVariate=True, requiredSamples=_SAMPLES, seed=1
        )
        seconds, option = run(product, engine)
        if abs(option.NPV() - truth) < 2.5 * option.errorEstimate():
            break
    return Attempt(seconds * (option.errorEstimate() / error) ** 2, error, f"{steps} steps, extrapolated by 1/√N")


def sobol(product: dict[str, Any], process: Any, truth: float, steps: int, paths: int) -> Attempt:
    """One run. Its points are not randomised, so its error is a single miss and not an RMSE."""
    if product["type"] == "asian":
        engine = ql.MCDiscreteArithmeticAPEngine(
            process, "ld", brownianBridge=True, antitheticVariate=False, controlVariate=True, requiredSamples=paths - 1
        )
    else:
        engine = ql.MCEuropeanEngine(process, "ld", timeSteps=steps, brownianBridge=True, requiredSamples=paths - 1)
    seconds, option = run(product, engine)
    return Attempt(seconds, abs(option.NPV() - truth), f"{steps:,} × {paths:,} steps × paths")


def refined(product: dict[str, Any], engine: Callable[[int], Any], truth: float, error: float) -> Attempt:
    """A deterministic engine at the first size, doubling, from which it stays within the error."""
    attempts = []
    for size in 25 * 2 ** np.arange(12):
        seconds, option = run(product, engine(int(size)), repeats=3)
        attempts.append(Attempt(seconds, abs(option.NPV() - truth)))
        if len(attempts) > 1 and max(attempt.error for attempt in attempts[-2:]) <= error:
            break
    return attempts[-2]


def finite_differences(process: Any, local: bool) -> Callable[[int], Any]:
    return lambda size: ql.FdBlackScholesVanillaEngine(process, size // 8, size, 2, ql.FdmSchemeDesc.Douglas(), local)


def sobol_one_step(process: Any) -> Callable[[int], Any]:
    return lambda size: ql.MCEuropeanEngine(process, "ld", timeSteps=1, requiredSamples=size // 25 * 1024 - 1)


def fourier(_: int) -> Any:
    return ql.AnalyticHestonEngine(ql.HestonModel(heston()))

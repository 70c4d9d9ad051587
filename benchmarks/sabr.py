"""SABR with 0 < β < 1: time to a total error of 0.2%, beside PyFENG's scheme of Choi, Hu and Kwok and our Euler.

The other two are given what no user has, the true price, to choose their cheapest steps and paths by.
"""

import math
from collections.abc import Iterator
from functools import partial
from importlib.metadata import version

import numpy as np
import pyfeng

import pricing
from benchmarks import timing
from benchmarks.tables import duration, figure, table, verdict
from benchmarks.timing import Attempt
from pricing import limits
from tests.references.requests import request
from tests.references.sabr import ABSORBED, Case

ERROR, TARGET = 0.002, 10
SEEDS, FEWEST_SEEDS, SECONDS_PER_TARGET = 8, 3, 6
BATCHES, BATCH_PATHS = 24, 2**14


def _requests(case: Case, share: float, seeds: int) -> Attempt:
    """The mean time of a request for this share of the price as its target, and its relative RMSE.

    It gives up once the misses so far are too large for that to come within the error sought.
    """
    runs, squares = [], 0.0
    while len(runs) < seeds and squares <= seeds * ERROR**2:
        body = request(case.model, case.product, target_std_error=share * case.price, seed=len(runs))
        runs.append(timing.timed(partial(pricing.price, body, workers=1)))
        squares += (runs[-1][1].price / case.price - 1) ** 2
        if len(runs) >= FEWEST_SEEDS and sum(seconds for seconds, _ in runs) > SECONDS_PER_TARGET:
            break
    note = f"{np.median([result.steps for _, result in runs]):.0f} steps"
    return Attempt(float(np.mean([seconds for seconds, _ in runs])), math.sqrt(squares / len(runs)), note)


def _adaptive(case: Case) -> Attempt:
    """At the loosest target whose true error is small enough. The bias bound is cautious, so that is above 0.2%."""
    attempts = (_requests(case, ERROR * factor, SEEDS) for factor in (4, 2.5, 1.5, 1, 0.5))
    return next(attempt for attempt in attempts if attempt.error <= ERROR)


def _cheapest(seconds_per_path: float, deviation: float, bias: float, steps: float) -> Attempt:
    note = f"{steps:,.0f} step{'s' * (steps > 1)}"
    if abs(bias) >= ERROR:
        return Attempt(math.inf, abs(bias), note)
    return Attempt(deviation**2 / (ERROR**2 - bias**2) * seconds_per_path, ERROR, note)


def _pyfeng_attempts(case: Case) -> Iterator[tuple[Attempt, Attempt]]:
    """For each number of steps: the call as asked, and the quieter of it and the put with parity."""
    model, strike, maturity = case.model, case.product["strike"], case.product["maturity"]
    for steps in (1, 4, 10, 20, 40):
        pricer = pyfeng.SabrMcChoiHuKwok2026(model["alpha"], vov=model["nu"], rho=model["rho"], beta=model["beta"])
        pricer.configure(n_path=BATCH_PATHS, dt=maturity / steps, rn_seed=steps)

        def batch(pricer: pyfeng.SabrMcChoiHuKwok2026 = pricer) -> np.ndarray:
            return pricer.price(np.array([strike, strike]), model["forward"], maturity, np.array([[1], [-1]]))

        seconds, prices = zip(*(timing.timed(batch) for _ in range(BATCHES)), strict=True)
        calls, puts = (np.array(prices) + np.array([0, model["forward"] - strike])).T / case.price
        # The forward is a control for the bias, which is the same by either route.
        bias = np.polyfit(calls - puts, calls, 1)[1] - 1
        plain, parity = (values.std(ddof=1) * math.sqrt(BATCH_PATHS) for values in (calls, puts))
        per_path = min(seconds) / BATCH_PATHS
        yield _cheapest(per_path, plain, bias, steps), _cheapest(per_path, min(plain, parity), bias, steps)
        if abs(bias) < 0.7 * ERROR:  # More steps would then cost more than they saved in paths.
            return


def _euler(case: Case) -> Attempt:
    """Extrapolated from 64 and 256 steps, at an order of convergence from ½ to 1."""
    runs = [timing.run(case.model, case.product, repeats=1, method="euler", steps=n, paths=2**19) for n in (64, 256)]
    (coarse, fine), (seconds, result) = (abs(result.price / case.price - 1) for _, result in runs), runs[1]
    order = min(max(math.log(coarse / fine, 4), 0.5), 1)
    deviation = result.std_error / case.price * math.sqrt(result.paths)
    attempts = (
        _cheapest(seconds / result.paths * steps / 256, deviation, fine * (256 / steps) ** order, steps)
        for steps in (*(2**power for power in range(3, 14)), limits.MAX_STEPS)
    )
    return min(attempts)


def _cell(attempt: Attempt) -> str:
    if math.isinf(attempt.seconds):
        return f"not reached: {attempt.error:.2%} off at {attempt.note}"
    return f"{duration(attempt.seconds)} ({attempt.note})"


def _row(name: str, case: Case) -> list[str]:
    pricing.price(request(case.model, case.product, paths=1))  # Compiles the kernel.
    ours, proven = _adaptive(case), _requests(case, ERROR / math.sqrt(2), 1)
    plain, parity = map(min, zip(*_pyfeng_attempts(case), strict=True))
    ratio = plain.seconds / ours.seconds
    outcome = [f"{figure(ratio)}×" if math.isfinite(ratio) else "", verdict(ratio >= TARGET)]
    return [name, _cell(ours), _cell(plain), *outcome, _cell(parity), _cell(_euler(case)), _cell(proven)]


def measure() -> dict[str, str]:
    header = ["Case", "`adaptive`", f"PyFENG {version('pyfeng')}", "Ratio", f"{TARGET}× met"]
    header += ["PyFENG, by parity if quieter", "`euler`", "`adaptive`, error proven"]
    return {"sabr": table(header, [_row(name, case) for name, case in ABSORBED.items()])}

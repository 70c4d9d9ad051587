"""Time to a given accuracy, beside QuantLib: against its Monte Carlo engines, and against those that beat us."""

import math
import platform
from importlib.metadata import version
from typing import Any

import llvmlite.binding as llvm

import pricing
from benchmarks import quantlib, timing
from benchmarks.tables import TARGET_COLUMNS, duration, figure, table, verdict
from benchmarks.timing import Attempt
from pricing.runs.cores import usable_cores
from pricing.runs.estimator import Estimator
from pricing.runs.plan import Tuning
from pricing.statistics.tally import PRICE
from tests.references import closed_forms, numerical, requests

PAPER_PUT = requests.option("put", 80)
HESTON_CALL = requests.option("call", 100, 10)
ASIAN = requests.option("call", kind="asian", average="arithmetic", fixings=[month / 12 for month in range(1, 13)])


def _sobol_noise(request: Any, paths: int, control_weight: float = 0.0) -> float:
    """The RMS error of one Sobol run with a Brownian bridge, from the spread of our 64 scrambles of it."""
    batch = Estimator(pricing.parse_request(request).problem()).batch(Tuning(control_weight=control_weight))
    return float(batch.run("noise", 0, paths, 256)[0].replicates[PRICE].std(ddof=1))


def _tuned_euler(product: Any, truth: float, error: float) -> tuple[int, int]:
    """The cheapest steps and paths for log-Euler. Our `euler` is QuantLib's scheme, and can be randomised."""
    model, steps = requests.local_volatility(), 64
    _, result = timing.run(model, product, repeats=1, method="euler", steps=steps, target_std_error=error / 5)
    bias_of_one_step = abs(result.price - truth) * steps
    choices = []
    for paths in (2**power for power in range(11, 19)):
        noise = _sobol_noise(requests.request(model, product, method="euler", steps=steps), paths)
        if noise < error:
            choices.append((math.ceil(bias_of_one_step / math.sqrt(error**2 - noise**2)), paths))
    return min(choices, key=math.prod)


def _cell(attempt: Attempt) -> str:
    error = f"error {attempt.error:.2g}" if attempt.error else ""
    return f"{duration(attempt.seconds)} ({'; '.join(filter(None, [error, attempt.note]))})"


def _win(work: str, ours: Attempt, theirs: Attempt, target: float) -> list[str]:
    ratio = theirs.seconds / ours.seconds
    return [work, _cell(ours), _cell(theirs), f"{figure(ratio)}×", f"{target:,}×", verdict(ratio >= target)]


def _loss(work: str, ours: Attempt, engine: str, theirs: Attempt) -> list[str]:
    ratio = ours.seconds / theirs.seconds
    outcome = f"QuantLib, by {figure(ratio)}×" if ratio > 1 else f"we are, by {figure(1 / ratio)}×"
    return [work, duration(ours.seconds), engine, _cell(theirs), outcome]


def measure() -> dict[str, str]:
    wins, losses = [], []
    paper, process = requests.raw_lognormal(), quantlib.black_scholes(0.5)
    per_path = timing.seconds_per_path(paper, PAPER_PUT, intensity=10, sampling="pseudo")
    ours, theirs = (
        Attempt(seconds, 0, f"{duration(seconds / 11)} a step")
        for seconds in (per_path, quantlib.seconds_per_path(PAPER_PUT, process, 11))
    )
    wins.append(_win("A path of the paper's model at intensity 10, pseudo-random, against 11 steps", ours, theirs, 15))

    work, truth = "The paper's put by `poisson`, to 0.001", closed_forms.black_scholes(PAPER_PUT, 0.5)
    ours = timing.to_error(paper, PAPER_PUT, truth, 1e-3)
    theirs = quantlib.antithetic_one_step(PAPER_PUT, process, 1e-3)
    wins.append(_win(f"{work}, against one exact step, antithetic", ours, theirs, 1000))
    for name, engine in (
        ("finite differences", quantlib.finite_differences(process, local=False)),
        ("Sobol, one exact step", quantlib.sobol_one_step(process)),
    ):
        losses.append(_loss(work, ours, name, quantlib.refined(PAPER_PUT, engine, truth, 1e-3)))

    for maturity, truth in requests.SMILE_PUTS.items():
        work, put = f"Smile put, {maturity}-year, to 0.001", requests.option(maturity=maturity)
        ours, process = timing.to_error(requests.local_volatility(), put, truth, 1e-3), quantlib.local_volatility()
        theirs = quantlib.sobol(put, process, truth, *_tuned_euler(put, truth, 1e-3))
        wins.append(_win(f"{work}, against Sobol with a bridge", ours, theirs, 20))
        grid = quantlib.refined(put, quantlib.finite_differences(process, local=True), truth, 1e-3)
        losses.append(_loss(work, ours, "finite differences", grid))

    work, truth = "Heston, Andersen's case I, to 0.01", numerical.heston(HESTON_CALL, requests.heston())
    ours = timing.to_error(requests.heston(), HESTON_CALL, truth, 1e-2)
    wins.append(
        _win(f"{work}, against QE, antithetic", ours, quantlib.quadratic_exponential(HESTON_CALL, truth, 1e-2), 50)
    )
    losses.append(_loss(work, ours, "Fourier", quantlib.refined(HESTON_CALL, quantlib.fourier, truth, 1e-2)))

    model = requests.black_scholes()
    truth = timing.run(model, ASIAN, repeats=1, target_std_error=5e-6, seed=timing.SEEDS)[1].price
    paths = next(2**k for k in range(10, 24) if _sobol_noise(requests.request(model, ASIAN), 2**k, 1.0) <= 1e-4)
    theirs = quantlib.sobol(ASIAN, quantlib.black_scholes(0.2), truth, 12, paths)
    work = "Arithmetic Asian, 12 fixings, to 0.0001, against Sobol with a bridge and a control"
    wins.append(_win(work, timing.to_error(model, ASIAN, truth, 1e-4), theirs, 5))

    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "QuantLib"))
    processor = f"{usable_cores()} cores of {llvm.get_host_cpu_name()} ({platform.machine()})"
    return {
        "machine": f"Measured on {processor}, {platform.system()}, Python {platform.python_version()}, {libraries}.",
        "peers": table(TARGET_COLUMNS, wins),
        "losses": table(["Work", "Ours", "QuantLib's engine", "Its time", "Faster"], losses),
    }

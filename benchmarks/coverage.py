"""How often the 95% interval holds the true price or Greek, over many seeds."""

from concurrent.futures import ProcessPoolExecutor

from benchmarks.tables import table, verdict
from tests.pricing.coverage import Case, cases, dated_cases, greek_cases, study, tail_cases

SEEDS = 1000


def _row(case: Case) -> list[str]:
    (fixed, fixed_flags, _), (stopped, stopped_flags, paths) = study(case, False, SEEDS), study(case, True, SEEDS)
    met = verdict(0.93 <= fixed <= 0.97 and 0.93 <= stopped <= 0.97)
    flagged = f"{(fixed_flags + stopped_flags) / 2:.2%}"
    target = f"{case.target:.5f}".rstrip("0").rstrip(".")
    return [case.name, f"{fixed:.1%}", f"{stopped:.1%}", target, f"{paths:,}", flagged, met]


def measure() -> dict[str, str]:
    header = ["Case", "At 32,768 paths", "On a target", "Target", "Median paths", "Flagged", "In 93–97%"]
    with ProcessPoolExecutor() as pool:
        return {"coverage": table(header, pool.map(_row, [*cases(), *tail_cases(), *dated_cases(), *greek_cases()]))}

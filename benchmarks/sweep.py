"""Thousands of random requests, each against an independent value or an identity."""

import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor

from benchmarks.tables import table, verdict
from tests.sweep.checks import Outcome, draw, judge

CHECKS = 4000


def _run(number: int) -> tuple[str, str, Outcome]:
    check = draw(number)
    outcome = judge(check)
    if outcome.remark:
        print(f"Check {number}, {check.written.name}, {check.total.name}: {outcome.remark}", file=sys.stderr)
    return check.written.name, "Identities as books" if check.as_book else check.total.name, outcome


def _cells(counts: Counter[str]) -> list[object]:
    flagged, covered = counts["flagged"] / counts["requests"], counts["covered"] / max(counts["compared"], 1)
    return [
        f"{counts['requests']:,}",
        counts["failed"],
        f"{flagged:.1%}",
        f"{counts['compared']:,}",
        f"{covered:.1%}",
        counts["wrong"],
    ]


def measure() -> dict[str, str]:
    by_model: dict[str, Counter[str]] = defaultdict(Counter)
    by_product: dict[str, Counter[str]] = defaultdict(Counter)
    with ProcessPoolExecutor() as pool:
        for model, product, outcome in pool.map(_run, range(CHECKS), chunksize=10):
            by_model[model] += outcome.counts
            by_product[product] += outcome.counts
    total = sum(by_model.values(), Counter[str]())
    rows = [[name, *_cells(counts)] for groups in (by_model, by_product) for name, counts in sorted(groups.items())]
    header = [
        "By model, then by check",
        "Requests",
        "Failed",
        "Flagged",
        "Numbers compared",
        "Within 2 errors",
        "Wrong",
    ]
    met = verdict(not (total["wrong"] or total["failed"]) and total["flagged"] < 0.01 * total["requests"])
    rows.append(["**All**", *_cells(total)])
    return {"sweep": f"{table(header, rows)}\n\nNone wrong, none failed and under 1% flagged: {met}."}

"""Requests and keys that several test files use."""

from functools import cache

from pricing import parse_request
from pricing.engine import start
from tests.support.service_requests import paper_put

ALICE, BOB = "alice-0123456789abcdef", "bob-0123456789abcdef"

SMALL = paper_put(20_000)
ENDLESS = paper_put(10**11)

OVERFLOWING = {
    "model": {"type": "custom", "state": {"X": 1}, "drift": {"X": 0}, "diffusion": [[1]], "discount_rate": 0},
    "product": {"type": "custom", "payoff": "exp(exp(10*X))", "maturity": 1},
    "simulation": {"paths": 10_000, "seed": 1},
}


@cache
def lasting(seconds):
    """The paper's put with this much work in it, by the engine's own count."""
    trial = 10_000_000
    return paper_put(int(trial * seconds / start(parse_request(paper_put(trial))).remaining_seconds))


def several_chunks():
    return lasting(0.35)


def medium():
    """Long enough to be interrupted, short enough to wait for."""
    return lasting(1.5)


def slow_to_compile():
    """Eight factors, each in every coefficient. No test lets its compile finish, so it is never cached."""
    names = [f"x{i}" for i in range(8)]

    def tangle(shift):
        return "*".join(f"sin({a}*{b}+{shift})" for a, b in zip(names, names[1:] + names[:1], strict=True))

    diffusion = [
        [f"{int(i == j)} + 0.01*{tangle(f'{row}*{column}')}" for j, column in enumerate(names)]
        for i, row in enumerate(names)
    ]
    model = {
        "type": "custom",
        "state": dict.fromkeys(names, 1),
        "drift": {name: tangle(name) for name in names},
        "diffusion": diffusion,
        "discount_rate": tangle("t"),
    }
    return {**SMALL, "model": model}

"""Random scripts, each written both as text and as Python closures, on the same paths."""

import math
import operator
import random
from dataclasses import dataclass

import numpy as np
import pytest

import pricing
from pricing.kernels.batch import Batch, Call, Term
from pricing.kernels.compiler import compile_program
from pricing.kernels.graph import Node, select
from pricing.kernels.loops import repeat
from pricing.kernels.lowering import BLOCK
from pricing.kernels.memory import Buffer
from pricing.products.contract import Payoff
from pricing.transitions.path import Path, record
from tests.references import requests
from tests.references.terms import script
from tests.support.compiling import hasty_compiler

DATES = [0, 0.25, 0.5, 0.75, 1]
RATE = 0.1
MODEL = requests.multi_asset([0.2, 0.3], 0.5, RATE)
BINARY = {"+": operator.add, "-": operator.sub, "*": operator.mul}
TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Stopped(Exception):
    pass


def number(rng, depth):
    kind = rng.choice(["name", "spot", "spot", "constant", *["binary", "extreme", "function"] * (depth > 0) * 2])
    if kind == "constant":
        value = rng.uniform(-2, 2)
        return f"({value!r})", lambda _: value
    if kind in ("name", "spot"):
        name, scale = (rng.choice(["a", "b", "t", "k"]), 1) if kind == "name" else (rng.choice(["S1", "S2"]), 93.7)
        return f"({name}/{scale})", lambda names: names[name] / scale
    (left, f), (right, g) = number(rng, depth - 1), number(rng, depth - 1)
    if kind == "binary":
        sign = rng.choice(list(BINARY))
        return f"({left} {sign} {right})", lambda names: BINARY[sign](f(names), g(names))
    if kind == "extreme":
        pick = rng.choice([min, max])
        return f"{pick.__name__}({left}, {right})", lambda names: pick(f(names), g(names))
    function = rng.choice([abs, math.tanh, math.sin])
    return f"{function.__name__}({left})", lambda names: function(f(names))


def condition(rng, depth):
    if depth == 0 or rng.random() < 0.6:
        (text, f), sign, level = number(rng, 1), rng.choice(list(TESTS)), rng.uniform(0.5, 1.3)
        return f"{text} {sign} {level!r}", lambda names: TESTS[sign](f(names), level)
    (left, f), (right, g) = condition(rng, depth - 1), condition(rng, depth - 1)
    return rng.choice(
        [
            (f"({left} and {right})", lambda names: f(names) and g(names)),
            (f"({left} or not {right})", lambda names: f(names) or not g(names)),
        ]
    )


def statement(rng, depth):
    kind, (text, f) = rng.choice(["set", "pay", *["if"] * depth * 2, *["stop"] * (depth < 2)]), number(rng, 2)
    name, delay = rng.choice("ab"), rng.choice([0, 0, 0.3])

    def pay(names):
        names["paid"] += f(names) * math.exp(-RATE * (names["t"] + delay))

    def stop(_):
        raise Stopped

    if kind == "if":
        (test, holds), (then, first), (otherwise, second) = condition(rng, 2), *(block(rng, depth - 1) for _ in "12")
        return f"if {test} then {then} else {otherwise} end", lambda names: (first if holds(names) else second)(names)
    return {
        "set": (f"{name} = {text}", lambda names: names.update({name: f(names)})),
        "pay": (f"pay {text}" + f" at t + {delay}" * (delay > 0), pay),
        "stop": ("stop", stop),
    }[kind]


def block(rng, depth):
    parts = [statement(rng, depth) for _ in range(rng.randint(depth > 1, 2))]
    return "\n".join(text for text, _ in parts), lambda names: [run(names) for _, run in parts]


def draw(seed):
    """A product; paths; and on each what it pays and the index of the date on which it stops."""
    rng = random.Random(seed)
    events = [(sorted(rng.sample(DATES[seed % 3 > 0 :], rng.randint(1, 4))), *block(rng, 2)) for _ in range(3)]
    events.append(([1], "pay a - b", lambda n: n.update(paid=n["paid"] + (n["a"] - n["b"]) * math.exp(-RATE))))
    paths = 100 * np.exp(np.random.default_rng(seed).normal(0, 0.3, (BLOCK, len(DATES), 2)) * np.sign(DATES)[:, None])

    def follow(path):
        names = {"a": 0.5, "b": 1.0, "paid": 0.0}
        for index, (date, spots) in enumerate(zip(DATES, path, strict=True)):
            for run in (run for dates, _, run in events if date in dates):
                names |= {"t": date, "k": 2 - date, "S1": spots[0], "S2": spots[1]}
                try:
                    run(names)
                except Stopped:
                    return names["paid"], index
        return names["paid"], len(DATES)

    product = script(*((dates, text, {"k": [2 - date for date in dates]}) for dates, text, _ in events), a=0.5, b=1)
    return product, paths, *np.transpose([follow(path) for path in paths])


@dataclass(frozen=True)
class Replay:
    """The payoff on given paths, and how many dates pass before it says that it has ended."""

    payoff: Payoff
    paths: np.ndarray
    discounts: np.ndarray
    capacity = 4 * len(DATES)
    sobol_dimensions = 0

    def path(self, draws):
        row, count = draws.lane_offset + Node("lane", (), "int", varying=True), self.discounts.shape[0]

        def add(date, state):
            rows, memory, going, lasted = state
            spots = [self.paths[row, date, asset] for asset in range(2)]
            if self.payoff.may_end:
                ended, memory = self.payoff.ends(date, spots, memory)
                going = select(ended, 0.0, going)
            return record(rows, date, spots, self.discounts[date]), memory, going, lasted + going

        rows, _, _, lasted = repeat(count, add, (Buffer.empty(), self.payoff.memory, 1.0, 0.0))
        return [self.payoff.value(Path(rows, 2, count - 1)), lasted]


def posed(product):
    return pricing.parse_request(requests.request(MODEL, product)).problem()


def check_kernel(seed):
    product, paths, values, stops = draw(seed)
    base = posed(product).base
    kept = np.minimum(np.searchsorted(DATES, base.grid.dates), len(DATES) - 1)
    with hasty_compiler():
        compiled = compile_program(Replay(base.claim.payoff, paths[:, kept], base.grid.discounts()))
    call = Call(compiled, 2, [Term(0, 0, 1.0), Term(1, 1, 1.0)])
    paid, lasted = Batch([call], [base.claim.paid_today, 0.0], use_sobol=False, stretched=0).values("")
    assert paid == pytest.approx(values, rel=1e-9, abs=1e-9)
    if base.claim.payoff.may_end:
        assert np.append(kept, len(DATES))[lasted.astype(int)] == pytest.approx(stops)


@pytest.mark.parametrize("seed", range(12))
def test_a_kernel_pays_and_ends_as_its_script_says(seed):
    check_kernel(seed)


@pytest.mark.parametrize("seed", range(100, 160))
def test_no_path_pays_outside_the_bounds_found_from_the_tree(seed):
    product, _, values, _ = draw(seed)
    lowest, highest = posed(product).bounds
    assert lowest - 1e-9 <= values.min() <= values.max() <= highest + 1e-9

"""A payoff that jumps on its dates, with each jump spread over a ramp.

Nothing is priced with it. A Greek differentiates it along the path, and scores what it leaves of the true payoff. So
any version is unbiased if it is continuous in the path, and reads no date after the one on which the true one ends.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pricing.inputs.expression import fold, plainly
from pricing.inputs.statements import Assign, Block, If, Pay, Steps, Stop, reads, statements, steps_of, stops, writes
from pricing.kernels.functions import maximum, minimum
from pricing.kernels.graph import Value, is_number, lift, to_int
from pricing.kernels.loops import repeat
from pricing.products.barrier import Barrier
from pricing.products.base import Claim, Product
from pricing.products.market import Market
from pricing.products.monitoring import Checks, Outcome
from pricing.products.payoffs import Payoff
from pricing.products.scripts.payoff import DATE, DISCOUNTED_ON, FACTOR, PAYMENTS, Code
from pricing.products.scripts.scripted import Scripted
from pricing.products.touch import Touch
from pricing.samplers.path import Path

RAMP, _NARROWEST = 1.2, 0.3
"""A ramp's width on one asset, in deviations of the spot from one date to the next. A narrower one makes the
derivative noisier, and a wider one leaves more to be scored, which is the noisier the more assets there are."""
_CONDITIONS = ("<", "<=", "and", "or", "not")
_PLAIN = ("variable", "constant", "+", "-", "*", "/", "negate", "max", "min", "abs")


def softened(product: Product, claim: Claim, market: Market) -> Payoff | None:
    """None where it would not help, or could not be made continuous."""
    legs, levels = len(market.dates) - 1, market.model.volatility_levels()
    if not (claim.jumps and claim.lipschitz and legs > 1 and market.model.positive) or product.watches:
        return None
    if any(map(market.can_vanish, market.payers)) or not _can_soften(product):
        return None
    volatility = np.mean([abs(level / unit) for level, unit in levels])
    width = float(min(max(RAMP / len(levels), _NARROWEST) * volatility * math.sqrt(product.maturity / legs), 0.5))
    soft: Payoff = _rewritten(claim.payoff, width)
    return soft if width > 1e-6 else None


def _can_soften(product: Product) -> bool:
    if isinstance(product, Barrier):
        return product.pays == "vanilla"
    if type(product) is not Scripted:
        return isinstance(product, Touch)
    bodies = [routine.body for routine in product.later.routines]
    formulas = [steps_of(each) for body in bodies for each in statements(body)]
    if Code.may_fail(formulas) or any(step.operation == "step" for steps in formulas for step in steps):
        return False
    return all(_tests_only_spots(body, set(range(product.later.underlyings))) for body in bodies)


def _tests_only_spots(block: Block, sharp: set[int]) -> bool:
    """Whether each condition is simple arithmetic on the date's spots. `sharp` are the variables that are so."""

    def is_sharp(steps: Steps) -> bool:
        return reads(steps) <= sharp and all(step.operation in (*_PLAIN, *_CONDITIONS) for step in steps)

    for statement in block:
        match statement:
            case Assign(variable, value):
                sharp = sharp | {variable} if is_sharp(value) else sharp - {variable}
            case If(condition, then, otherwise):
                if not is_sharp(condition) or (stops(then) and stops(otherwise)):
                    return False
                if not (_tests_only_spots(then, sharp) and _tests_only_spots(otherwise, sharp)):
                    return False
                sharp = sharp - writes(then + otherwise)
            case _ if type(statement) not in (Pay, Stop):
                return False
    return True


def _rewritten(part: Any, width: float) -> Any:
    if not dataclasses.is_dataclass(part) or isinstance(part, type):
        return part
    fields = {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}
    if isinstance(part, Code | Checks):
        return (_SoftCode if isinstance(part, Code) else _SoftChecks)(**fields, width=width)
    return type(part)(**{name: _rewritten(value, width) for name, value in fields.items()})


def _ramp(share: Value) -> Value:
    return minimum(maximum(share, 0.0), 1.0)


@dataclass(frozen=True, kw_only=True)
class _SoftChecks(Checks):
    width: float

    def _on_date(self, path: Path, date: Value, before: Outcome) -> Outcome:
        clear = math.prod(
            _ramp(0.5 + (level - path.spot(date, corridor.underlying)) * (side / (self.width * level)))
            for corridor in self.corridors
            for level, side in corridor.barriers
        )
        lost = before.untouched * (1 - clear)
        at_hit = before.at_hit + lost * path.discount(date) if self.timed else 0.0
        return Outcome(before.untouched * clear, before.touched + lost, at_hit)


class _Sized(NamedTuple):
    value: Value
    size: Value
    """What it would be if none of its terms cancelled. A ramp is a share of this wide."""


_Degree = Callable[[float], Value]
"""How true a condition is, from 0 to 1, given how true it is to be on its boundary."""


class _Sheet(NamedTuple):
    variables: dict[int, _Sized]
    paid: dict[int, Value]
    going: Value = 1.0


@dataclass(frozen=True, kw_only=True)
class _SoftCode(Code):
    """Both sides of an `if` are taken, and their results are mixed."""

    width: float

    def _turns(self, which: int, first: Value, count: Value, before: Any, scene: Any) -> Any:
        def turn(index: Value, state: Any) -> Any:
            def column(place: int) -> Value:
                return self.turns[which][first + index, place]

            spots, numbers = scene.spots(to_int(column(DATE))), PAYMENTS + 3 * self.timings[which]
            values = dict(enumerate(spots[: self.underlyings])) | dict(zip(self.carried, state.variables, strict=True))
            sheet = _Sheet({slot: _Sized(value, value) for slot, value in values.items()}, {})
            sheet = self._mixed(self.bodies[which], sheet, lambda i: _Sized(x := column(numbers + i), abs(x)))
            paid = 0
            for timing, amount in sheet.paid.items():
                date, factor = (column(PAYMENTS + 3 * timing + place) for place in (DISCOUNTED_ON, FACTOR))
                paid = paid + amount * (factor * scene.discount(to_int(date)))
            return state._replace(
                variables=[lift(sheet.variables[slot].value) for slot in self.carried],
                alive=state.alive * sheet.going,
                total=state.total + state.alive * paid,
            )

        return repeat(count, turn, before)

    def _mixed(self, block: Block, sheet: _Sheet, number: Callable[[int], _Sized]) -> _Sheet:
        def evaluate(steps: Steps) -> Any:
            return fold(steps, sheet.variables.__getitem__, number, self._apply)

        for statement in block:
            if is_number(sheet.going, 0):
                break
            match statement:
                case Assign(variable, value):
                    sheet = sheet._replace(variables=sheet.variables | {variable: evaluate(value)})
                case Pay(timing, amount):
                    paid = sheet.paid.get(timing, 0) + sheet.going * evaluate(amount).value
                    sheet = sheet._replace(paid=sheet.paid | {timing: paid})
                case Stop():
                    sheet = sheet._replace(going=0)
                case If(condition, then, otherwise):
                    # A path that truly stops may be simulated no further, so here too it must have stopped wholly.
                    degree = evaluate(condition)(1.0 if stops(then) else 0.0 if stops(otherwise) else 0.5)
                    sheet = _mixture(degree, *(self._mixed(branch, sheet, number) for branch in (then, otherwise)))
        return sheet

    def _apply(self, operation: str, *operands: Any) -> _Sized | _Degree:
        first, last = operands[0], operands[-1]
        match operation:
            case "<" | "<=":
                reach = (0.5 * self.width) * (first.size + last.size) + 1e-100
                return lambda edge: _ramp(edge + (last.value - first.value) / reach)
            case "and":
                return lambda edge: first(edge) * last(edge)
            case "or":
                return lambda edge: 1 - (1 - first(edge)) * (1 - last(edge))
            case "not":
                return lambda edge: 1 - first(1 - edge)
        sizing = {"-": "+", "negate": "abs", "min": "max"}.get(operation, operation)
        sizes = [operand.size for operand in operands]
        return _Sized(lift(plainly(operation, *(operand.value for operand in operands))), plainly(sizing, *sizes))


def _mixture(degree: Value, then: _Sheet, otherwise: _Sheet) -> _Sheet:
    def mix(first: Value, second: Value) -> Value:
        return second + degree * (first - second)

    variables = otherwise.variables | then.variables
    if is_number(then.going, 0):
        variables |= otherwise.variables
    elif not is_number(otherwise.going, 0):
        pairs = ((slot, variables[slot], old) for slot, old in otherwise.variables.items())
        variables |= {slot: _Sized(mix(new.value, old.value), mix(new.size, old.size)) for slot, new, old in pairs}
    paid = {each: mix(then.paid.get(each, 0), otherwise.paid.get(each, 0)) for each in then.paid | otherwise.paid}
    return _Sheet(variables, paid, mix(then.going, otherwise.going))

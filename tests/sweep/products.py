"""Random products. Each family gives a weighted sum of them, and what that is worth in a market."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tests.references import exercise, monitored
from tests.references.barriers import lookback_value
from tests.references.lognormal import Lognormal
from tests.references.requests import option
from tests.sweep.models import pick


class Sum(NamedTuple):
    name: str
    terms: list[tuple[float, dict]]
    value: Callable[[Lognormal, dict], float]
    """In a market, given the first product. Theta moves that one's dates."""
    smooth: bool = True
    """Whether the value is differentiable in today's spot and date."""
    accuracy: float = 0.0
    """Of the value, where it comes from a grid."""


def level(rng, m, maturity, reach=1.5):
    """The spot itself, or a level within so many deviations of it."""
    deviations = pick(rng, 0, *rng.uniform(-reach, reach, 4))
    return float(f"{m.spot * np.exp(deviations * min(m.volatility * maturity**0.5, 1)):.7g}")


def dates(rng, maturity):
    """Perhaps with today among them, and perhaps without maturity."""
    count = pick(rng, 2, 3, 4)
    return [maturity * (i / count) for i in range(pick(rng, 0, 1, 1), count + pick(rng, 0, 1, 1))]


def _option(rng, m, maturity, kind="vanilla", reach=1.5, **fields):
    return option(pick(rng, "call", "put"), level(rng, m, maturity, reach), maturity, kind, **fields)


def _barrier(rng, m, maturity):
    """One that leaves the option a fair chance either way."""
    barrier, monitoring = level(rng, m, maturity, 1.2), pick(rng, "continuous", dates(rng, maturity))
    side = "up" if barrier > m.spot else "down"
    kind = f"{side}_{pick(rng, 'in', 'out')}"
    product = _option(rng, m, maturity, "barrier", 0.7, barrier=barrier, barrier_type=kind, monitoring=monitoring)
    return product | {"rebate": m.spot * m.volatility * pick(rng, 0, 0.1)}


def _note(rng, m, maturity, **fields):
    terms = {
        "type": "autocallable",
        "notional": 100,
        "maturity": maturity,
        "initial_levels": [m.spot],
        "observations": dates(rng, maturity),
        "autocall_level": level(rng, m, maturity, 0.5) / m.spot,
        "coupon": 0.03,
        "protection_level": min(level(rng, m, maturity) / m.spot, 1),
    }
    return terms | fields


def european(rng, m, maturity, value=Lognormal.european, reach=1.5):
    return Sum("Vanilla, digital", [(1, _option(rng, m, maturity, pick(rng, "vanilla", "digital"), reach))], value)


def far_european(rng, m, maturity):
    return european(rng, m, maturity, reach=6)._replace(name="Vanilla, digital, to 6 deviations out")


def power(rng, m, maturity):
    exponent = pick(rng, -1, 0.5, 2) / max(m.volatility * maturity**0.5, 1)

    def value(m, product):
        time = product["maturity"]
        return (
            m.discount(time) * m.spot**exponent * np.exp(exponent * time * (m.drift + exponent * m.volatility**2 / 2))
        )

    return Sum("Custom payoff", [(1, {"type": "custom", "payoff": f"S1^({exponent})", "maturity": maturity})], value)


def asian(rng, m, maturity):
    product = _option(rng, m, maturity, "asian", 0.7, average="geometric", fixings=[*dates(rng, maturity)])
    return Sum("Asian", [(1, product)], Lognormal.geometric_asian)


def forward_start(rng, m, maturity):
    reset = maturity * pick(rng, 0, 0.01, 0.5)
    product = {"type": "forward_start", "option_type": pick(rng, "call", "put"), "reset": reset, "maturity": maturity}
    moneyness = level(rng, m, maturity - reset, 1) / m.spot
    return Sum("Forward start", [(1, product | {"moneyness": moneyness})], Lognormal.forward_start)


def barrier(rng, m, maturity):
    product = _barrier(rng, m, maturity)
    apart = abs(np.log(product["barrier"] / m.spot)) > 0.06 * m.volatility * maturity**0.5
    return Sum("Barrier", [(1, product)], Lognormal.barrier, smooth=apart)


def touch(rng, m, maturity):
    """With two barriers, as a double knock-out is."""
    deviation = min(m.volatility * maturity**0.5, 1)
    lower, upper = (float(f"{m.spot * np.exp(side * deviation * rng.uniform(0.3, 2)):.9g}") for side in (-1, 1))
    product = monitored.touch(
        pick(rng, "one_touch", "no_touch"), lower_barrier=lower, upper_barrier=upper, cash=m.spot, maturity=maturity
    )

    def value(m, product):
        untouched = m.within(product["maturity"], lower, upper, np.ones_like)
        chance = untouched if product["touch_type"] == "no_touch" else m.discount(product["maturity"]) - untouched
        return product["cash"] * chance

    return Sum("Touch", [(1, product)], value)


def lookback(rng, m, maturity):
    name, known = pick(rng, "strike", "past_extreme"), level(rng, m, maturity, 1)
    product = monitored.lookback(pick(rng, "call", "put"), maturity=maturity, **{name: known})
    apart = abs(np.log(known / m.spot)) > 0.06 * m.volatility * maturity**0.5
    return Sum("Lookback", [(1, product)], lambda m, product: lookback_value(product, *m), smooth=apart)


def note(rng, m, maturity):
    product = _note(rng, m, maturity)
    apart = abs(np.log(product["autocall_level"])) > 0.06 * m.volatility * maturity**0.5
    return Sum("Autocallable", [(1, product)], Lognormal.autocallable, smooth=apart or 0 not in product["observations"])


def cliquet(rng, m, maturity):
    floor, cap = (sign * rng.uniform(0, 0.8) * min(m.volatility * maturity**0.5, 1) for sign in (-1, 1))
    terms = {"type": "cliquet", "notional": 100, "local_floor": floor, "local_cap": cap, "maturity": maturity}

    def value(m, product):
        unit, periods = m._replace(spot=1), np.diff([*product["resets"], product["maturity"]])
        low, high = (unit.european(option("call", 1 + limit, periods)) for limit in (floor, cap))
        return 100 * m.discount(product["maturity"]) * np.sum(floor + (low - high) / m.discount(periods))

    resets = [maturity * share for share in pick(rng, [0], [0, 0.5], [0.25, 0.5, 0.75])]
    return Sum("Cliquet", [(1, terms | {"resets": resets})], value)


def script(rng, m, maturity):
    """Coupons above one level, until the spot is above another."""
    low, high = sorted(level(rng, m, maturity, 1) for _ in range(2))
    text = f"if S1 >= {low} then pay 5 end; if S1 >= {high} then pay 20; stop end"
    events = [{"dates": dates(rng, maturity), "script": text}]

    def value(m, product):
        def event(_, spots, later):
            return 5 * (spots >= low) + np.where(spots >= high, 20, later)

        return m.backward(product["events"][0]["dates"], [low, high], event)

    apart = min(abs(np.log(each / m.spot)) for each in (low, high)) > 0.06 * m.volatility * maturity**0.5
    product = {"type": "script", "maturity": maturity, "events": events}
    return Sum("Script", [(1, product)], value, smooth=apart or 0 not in events[0]["dates"])


def bermudan(rng, m, maturity):
    put = option("put", level(rng, m, maturity, 1), maturity, exercise=dates(rng, maturity))
    return Sum("Early exercise", [(1, put)], exercise.bermudan, smooth=False, accuracy=_grid_accuracy(m, maturity))


def callable_note(rng, m, maturity):
    """Its coupon is near enough to fair for the issuer to have a choice to make."""
    calls, strike = [maturity / 3, maturity * (2 / 3)], level(rng, m, maturity, 1)
    coupon = round(m.spot * (max(m.rate, 0) * maturity + 0.3 * min(m.volatility * maturity**0.5, 1)) / 3, 9)
    events = [
        {"dates": calls, "script": f"pay {coupon}; redeem {strike}"},
        {"dates": [maturity], "script": f"pay {coupon} + min(S1, {strike})"},
    ]

    def event(date, spots, later):
        return coupon + np.minimum(strike, spots if date == maturity else later(spots))

    return Sum(
        "Script",
        [(1, {"type": "script", "maturity": maturity, "events": events})],
        lambda m, _: exercise.backward(m, [*calls, maturity], event),
        smooth=False,
        accuracy=_grid_accuracy(m, maturity),
    )


def _grid_accuracy(m, maturity):
    return 1e-4 * m.spot * m.volatility * maturity**0.5


def _nothing(m, product):
    return 0.0


def parity(rng, m, maturity):
    call = option("call", level(rng, m, maturity), maturity)

    def value(m, product):
        return m.discount(product["maturity"]) * (m.forward(product["maturity"]) - product["strike"])

    return Sum("Put-call parity", [(1, call), (-1, call | {"option_type": "put"})], value)


def in_and_out(rng, m, maturity):
    product = _barrier(rng, m, maturity) | {"rebate": 0}
    sides = [product | {"barrier_type": f"{product['barrier_type'].split('_')[0]}_{end}"} for end in ("in", "out")]
    plain = option(product["option_type"], product["strike"], maturity)
    return Sum("In + out", [(1, sides[0]), (1, sides[1]), (-1, plain)], _nothing)


def asian_parity(rng, m, maturity):
    call = _option(rng, m, maturity, "asian", 0.7, average="arithmetic", fixings=dates(rng, maturity))
    call |= {"option_type": "call"}

    def value(m, product):
        return m.discount(product["maturity"]) * (m.forward(np.array(product["fixings"])).mean() - product["strike"])

    return Sum("Put-call parity, Asian", [(1, call), (-1, call | {"option_type": "put"})], value)


def uncalled_note(rng, m, maturity):
    """With no observation before maturity, no coupon and no protection, it is a bond less a put."""
    product = _note(rng, m, maturity, observations=[maturity], autocall_level=1, protection_level=1, coupon=0)
    terms = [(1, product), (100 / m.spot, option("put", m.spot, maturity))]
    return Sum("One product written two ways", terms, lambda m, product: 100 * m.discount(product["maturity"]))


def best_and_worst(rng, m, maturity):
    """For a model of two assets."""
    strike = level(rng, m, maturity, 0.5)
    terms = [(1, option("put", strike, maturity, "rainbow", on=on)) for on in ("min", "max")]
    terms += [(-1, option("put", strike, maturity, "basket", weights=weights)) for weights in ([1, 0], [0, 1])]
    return Sum("Best + worst", terms, _nothing)


LOGNORMAL = [european, european, far_european, power, asian, forward_start, barrier, barrier, touch, lookback, note]
LOGNORMAL += [cliquet, script]
EXERCISABLE = [bermudan, bermudan, callable_note]
IDENTITIES = [parity, in_and_out, asian_parity, uncalled_note]

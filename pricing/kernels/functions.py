"""Mathematical functions that trace on nodes and evaluate on plain numbers."""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
import scipy.special

from pricing.kernels.graph import Node, Value, lift, operation, select


def _primitive(op: str, plain: Callable[..., Value]) -> Callable[..., Value]:
    def function(*args: Value) -> Value:
        if any(isinstance(arg, Node) for arg in args):
            return operation(op, *map(lift, args))
        return plain(*args)

    return function


exp = _primitive("exp", np.exp)
exp_moderate = _primitive("exp_moderate", np.exp)
"""A quicker exponential, good to 10⁻¹³, for arguments known to be within ±700."""
expm1 = _primitive("expm1", np.expm1)
sqrt = _primitive("sqrt", np.sqrt)
sin = _primitive("sin", np.sin)
cos = _primitive("cos", np.cos)
tanh = _primitive("tanh", np.tanh)
power = _primitive("power", np.float_power)
floor = _primitive("floor", np.floor)
normal_cdf = _primitive("normal_cdf", scipy.special.ndtr)
normal_quantile = _primitive("normal_quantile", scipy.special.ndtri)
log_positive = _primitive("log_positive", np.log)
"""A quicker logarithm for arguments known to be positive, normal and finite, such as uniform draws."""
_log = _primitive("log", np.log)
_larger = _primitive("maximum", np.maximum)
_smaller = _primitive("minimum", np.minimum)


def log(x: Value) -> Value:
    """The logarithm. It undoes a traced exponential, as in log(S/100) on a path that runs in log S."""
    if isinstance(x, Node):
        if x.op == "exp":
            return x.args[0]
        if x.op == "mul" and x.args[0].op == "exp":
            return x.args[0].args[0] + _log(x.args[1])
        if x.op == "mul" and x.args[1].op == "exp":
            return x.args[1].args[0] + _log(x.args[0])
    return _log(x)


def maximum(*values: Value) -> Value:
    """The largest value; NaN if any is."""
    return reduce(_larger, values)


def minimum(*values: Value) -> Value:
    """The smallest value; NaN if any is."""
    return reduce(_smaller, values)


def step(x: Value) -> Value:
    """1 if x > 0, else 0; NaN stays NaN."""
    return select(x > 0, 1.0, select(x <= 0, 0.0, np.nan))


def log1p(x: Value) -> Value:
    """log(1 + x), with the rounding of the sum put back."""
    total = 1 + x
    return log(total) + select(total > 0.5, (x - (total - 1)) / total, 0.0)


def log1p_minus_x(x: Value) -> Value:
    """log(1 + x) − x, accurate near 0."""
    series = x * x * (-1 / 2 + x * (1 / 3 + x * (-1 / 4 + x * (1 / 5 - x * (1 / 6)))))
    return select(abs(x) < 2e-3, series, log1p(x) - x)


def circle(u: Value) -> tuple[Value, Value]:
    """The cosine and sine of 2π(u − ½), for u in [0, 1], to 10⁻¹⁴: those of a quarter of the angle, doubled twice."""
    x = (u - 0.5) * (math.pi / 2)
    cosine, sine = (
        reduce(lambda total, n: total * (x * x) + (-1) ** (n // 2) / math.factorial(n), range(top, -1, -2), 0)
        for top in (14, 15)
    )
    sine = sine * x
    for _ in range(2):
        cosine, sine = 1 - (sine + sine) * sine, (sine + sine) * cosine
    return cosine, sine


def nan_unless_finite(*values: Value) -> Value:
    """0 if every value is finite, else NaN. Added to a payoff, it stops a broken path passing for a worthless one."""
    return sum(operation("mul", value, lift(0.0)) for value in values if isinstance(value, Node))

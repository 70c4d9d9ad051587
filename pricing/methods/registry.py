"""Every method. A new one is a file with a `Method`, and a line here."""

from pricing.methods.adaptive import Adaptive
from pricing.methods.base import Method
from pricing.methods.euler import Euler, Milstein
from pricing.methods.exact import Exact
from pricing.methods.poisson import Poisson

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        Exact("exact", unbiased=True),
        Poisson("poisson", unbiased=True, settings=("intensity",)),
        Adaptive("adaptive", unbiased=False),
        Euler("euler", unbiased=False, settings=("steps",)),
        Milstein("milstein", unbiased=False, settings=("steps",)),
    )
}
"""In order of preference."""

UNBIASED = [method for method in METHODS.values() if method.unbiased]

GROUPS = {
    "auto": [method for method in METHODS.values() if method.unbiased or method.measures_bias],
    "unbiased": UNBIASED,
}
"""The names that leave a choice."""


def candidates(name: str) -> list[Method]:
    """The methods that a request's `method` allows, the preferred one first."""
    return GROUPS.get(name) or [METHODS[name]]

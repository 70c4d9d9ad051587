"""Short ways to write products that are monitored continuously for a year, unless told otherwise."""

from tests.references.requests import option


def window(start, end=None):
    return {"continuous": True, "start": start, "end": end}


def barrier(barrier_type, monitoring="continuous", **fields):
    """On a call."""
    return option("call", kind="barrier", barrier_type=barrier_type, monitoring=monitoring, **fields)


def touch(touch_type="one_touch", **fields):
    return {"type": "touch", "touch_type": touch_type, "monitoring": "continuous", "maturity": 1, **fields}


def lookback(option_type, **fields):
    return {"type": "lookback", "option_type": option_type, "monitoring": "continuous", "maturity": 1, **fields}

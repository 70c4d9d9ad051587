"""Notes, cliquets and scripts with independent prices. Each case in terms.json names its source."""

import json
from pathlib import Path

CASES = {case["id"]: case for case in json.loads(Path(__file__).with_suffix(".json").read_text())}


def script(*events, maturity=None, **variables):
    """Each event is its dates, its text and perhaps its values. Maturity is the last date by default."""
    return {
        "type": "script",
        "maturity": max(event[0][-1] for event in events) if maturity is None else maturity,
        "variables": variables,
        "events": [dict(zip(("dates", "script", "values"), event, strict=False)) for event in events],
    }

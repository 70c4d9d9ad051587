"""Path-dependent products on smooth models, with independent prices."""

import json
from pathlib import Path

_EXAMPLE = json.loads((Path(__file__).parents[2] / "examples/worst_of_three.json").read_text())

SSVI_ASSETS, WORST_OF_THREE = _EXAMPLE["model"], _EXAMPLE["product"]
"""Local volatilities of Gatheral and Jacquier's SSVI form, and a three-year quarterly autocallable on them."""
WORST_OF_THREE_PRICE = 91.08145
"""A finite-difference PDE in all three spots, Richardson-extrapolated. It is good to 0.002."""

ONE_SSVI_ASSET = {"type": "local_volatility", "rate": 0, **SSVI_ASSETS["assets"][0]}
ONE_ASSET_NOTE = {**WORST_OF_THREE, "initial_levels": [100]}
ONE_ASSET_NOTE_PRICE = 99.757825
"""The same in one spot, good to 0.0002."""

DATED_CASES = {case["id"]: case for case in json.loads(Path(__file__).with_name("dated.json").read_text())}
"""Each names its source."""

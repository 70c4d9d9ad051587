"""The requests that the service's benchmarks and tests send."""

import json
from pathlib import Path
from typing import Any

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name: str, **simulation: Any) -> dict[str, Any]:
    """An example request, with its `simulation` replaced."""
    return {**json.loads((EXAMPLES / f"{name}.json").read_text()), "simulation": simulation}


def paper_put(paths: int, seed: int | None = 1, **simulation: Any) -> dict[str, Any]:
    """The paper's put, at a cost that is proportional to `paths`."""
    return example("paper_put", paths=paths, seed=seed, intensity=10, sampling="pseudo", **simulation)


def default_black_scholes() -> dict[str, Any]:
    return {
        "model": {"type": "black_scholes", "spot": 100, "volatility": 0.2, "rate": 0.05},
        "product": {"type": "vanilla", "option_type": "call", "strike": 100, "maturity": 1},
    }

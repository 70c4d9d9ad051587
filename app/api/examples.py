"""The example requests that the page and the API reference offer."""

from functools import cache
from pathlib import Path

FIRST = "paper_put"
QUOTED = "implied_quotes"
"""Its model is also the example of a calibration."""


@cache
def example_texts() -> dict[str, str]:
    """Each example's JSON text by name, the paper's put first."""
    package = Path(__file__).parents[1]
    # A wheel carries the folder inside the package; a checkout has it at the top.
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
    files = sorted(folder.glob("*.json"), key=lambda file: (file.stem != FIRST, file.stem))
    return {file.stem: file.read_text("utf-8") for file in files}

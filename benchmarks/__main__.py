"""Run the benchmarks and write their tables into the docs, between markers such as <!-- peers -->."""

import argparse
import re
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.tables import show

DOCS = Path(__file__).parents[1] / "docs"
BENCHMARKS = [
    "note",
    "risk",
    "growth",
    "peers",
    "paper",
    "sabr",
    "scripts",
    "calibration",
    "chains",
    "books",
    "exercise",
    "pieces",
    "scaling",
    "service",
    "load",
    "coverage",
    "trust",
    "sweep",
]


def publish(name: str, block: str) -> None:
    marked = re.compile(rf"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
    (page,) = (page for page in DOCS.glob("*.md") if marked.search(page.read_text()))
    page.write_text(marked.sub(lambda match: f"{match[1]}{block}\n{match[2]}", page.read_text()))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; all by default")
    names = parser.parse_args().names or BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark called {', '.join(sorted(unknown))}")
    for name in names:
        print(f"Running {name}", file=sys.stderr)
        blocks = import_module(f"benchmarks.{name}").measure()
        show(blocks)
        for marker, block in blocks.items():
            publish(marker, block)


if __name__ == "__main__":
    main()

"""Markdown tables."""

from collections.abc import Iterable, Sequence

TARGET_COLUMNS = ["Work", "Ours", "Against", "Ratio", "Target", "Met"]


def verdict(met: bool) -> str:
    return "yes" if met else "**no**"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def duration(seconds: float) -> str:
    unit, size = next(((u, s) for u, s in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if seconds >= s), ("ns", 1e-9))
    return f"{figure(seconds / size)} {unit}"


def figure(value: float) -> str:
    """To three significant digits, without an exponent."""
    return f"{float(f'{value:.3g}'):,.10g}"


def show(blocks: dict[str, str]) -> None:
    print("\n\n".join(blocks.values()))

"""Numbers with no more digits than their errors support, and text that is safe to print."""

import math


def rounded(value: float, error: float) -> str:
    """To the error's second significant digit."""
    if not 1e-10 < error < 1e10:
        return f"{value:.2g}" if value == error else f"{value:.12g}"
    return f"{value:z.{max(0, 1 - math.floor(math.log10(error)))}f}"


def with_error(value: float, error: float | None, bias: float | None = None) -> str:
    if error is None:
        return f"{value:.6g}"
    return f"{rounded(value, error)} ± {rounded(error, error)}" + (f", bias at most {bias:.2g}" if bias else "")


def escaped(text: str) -> str:
    """Without control characters, so that text from a request or a server cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)

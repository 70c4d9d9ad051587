"""The direction numbers of the Sobol sequence."""

from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

BITS = 32


@cache
def directions() -> NDArray[np.uint32]:
    """A row per dimension, a column per bit of the point's index. Bits are reversed, as scrambling wants them."""
    rows = [[1] * BITS]
    for line in files(__package__).joinpath("sobol_directions.txt").read_text().splitlines():
        if not line.startswith("#"):
            polynomial, *numbers = map(int, line.split())
            rows.append(_extend(polynomial, numbers))
    return np.array([[int(f"{m:0{bit + 1}b}"[::-1], 2) for bit, m in enumerate(row)] for row in rows], np.uint32)


def _extend(polynomial: int, numbers: list[int]) -> list[int]:
    """Continue the initial numbers by the polynomial's recurrence."""
    degree = len(numbers)
    while len(numbers) < BITS:
        following = numbers[-degree]
        for lag in range(1, degree + 1):
            if polynomial >> (degree - lag) & 1:
                following ^= numbers[-lag] << lag
        numbers.append(following)
    return numbers

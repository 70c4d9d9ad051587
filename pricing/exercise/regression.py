"""One date's regression: from states and what going on was worth there, to that date's row of the rule.

A light penalty ties each coefficient to its neighbours along the lead, and to 0. So the equations can be solved when
inputs are collinear or constant, and when a cell has few points.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.special
from numpy.typing import NDArray

from pricing.kernels.driver import compiled
from pricing.market.piecewise import Reals
from pricing.products.exercise.basis import Basis
from pricing.products.exercise.rule import SCALINGS, Rule

_REACH, _EVEN = 3.2, 0.3
"""Most of the cells are even in normal scores out to so many deviations. This share is even in rank, which leaves
none without points."""
_SPREAD = 4.0
"""Deviations from its mean beyond which a coordinate is held, since a polynomial soon runs wild."""
_TIE, _SHRINK, _LEVEL_TIE = 0.3, 0.02, 1e-9
"""The penalties, in points."""
_LARGEST = 1e37


def fitted_row(basis: Basis, cells: int, coordinates: Reals, values: Reals) -> NDArray[np.float32]:
    """`coordinates` is [coordinate, point]. Points with anything out of range are passed over."""
    row: NDArray[np.float32] = Rule.blank(basis, 1, cells).rows[0]
    first = SCALINGS * basis.size
    usable = (np.abs(values) < _LARGEST) & (np.abs(coordinates) < _LARGEST).all(axis=0)
    if not usable.all():
        coordinates, values = coordinates[:, usable], values[usable]
    if not len(values):
        return row
    lead, others = coordinates[0], coordinates[1:]
    # Everything is rounded as it will be stored before it is used.
    if basis.size:
        row[:first] = _scalings(others).ravel()
        centre, inverse, lowest, highest = row[:first].astype(float).reshape(-1, SCALINGS).T[:, :, None]
        others = (others.clip(lowest, highest) - centre) * inverse
    edges = _edges(lead, cells)
    lead = lead.clip(float(edges[0]), float(edges[-1]))
    row[first : first + len(edges)] = edges
    solved = _solve(lead, np.ascontiguousarray(others.T), values, edges.astype(float), _factors(tuple(basis.terms)))
    row[first + cells + 1 :][: len(solved)] = np.nan_to_num(solved).clip(-_LARGEST, _LARGEST)
    return row


def _scalings(others: Reals) -> Reals:
    centre, deviation = others.mean(axis=1), others.std(axis=1)
    varies = deviation > 1e-6 * np.abs(centre) + 1 / _LARGEST
    inverse = np.divide(1, deviation, out=np.zeros_like(deviation), where=varies)
    lowest = np.maximum(others.min(axis=1), centre - _SPREAD * deviation)
    return np.column_stack([centre, inverse, lowest, np.minimum(others.max(axis=1), centre + _SPREAD * deviation)])


@lru_cache(maxsize=16)
def _shares(cells: int) -> Reals:
    normal = scipy.special.ndtr(np.linspace(-_REACH, _REACH, cells + 1))
    shares: Reals = (1 - _EVEN) * (normal - normal[0]) / (normal[-1] - normal[0]) + _EVEN * np.linspace(0, 1, cells + 1)
    return shares


def _edges(lead: Reals, cells: int) -> NDArray[np.float32]:
    """At least two, and fewer than there is room for where points coincide."""
    ranks = (_shares(cells) * (len(lead) - 1)).round().astype(int)
    edges = np.unique(np.sort(lead)[ranks].astype(np.float32))
    return edges if len(edges) > 1 else np.append(edges, edges + np.abs(edges) + 1)


@lru_cache(maxsize=16)
def _factors(terms: tuple[tuple[int, ...], ...]) -> NDArray[np.int64]:
    """[term]: its coordinates, padded with −1."""
    width = max(1, *map(len, terms))
    return np.array([[*term, *[-1] * (width - len(term))] for term in terms], np.int64)


@compiled
def _solve(lead: Any, units: Any, values: Any, edges: Any, factors: Any) -> Any:
    """The coefficients, by B-spline and then by term. A point is under three of those, so the equations are banded.

    `band[i, k]` is the matrix's entry (i, i + k). This is no job for BLAS, whose sums can depend on its threads.
    """
    terms, count = len(factors), (len(edges) + 1) * len(factors)
    band, right, sizes = np.zeros((count, 3 * terms)), np.zeros(count), np.zeros(terms)
    point = np.empty(3 * terms)
    for p in range(len(lead)):
        cell = min(max(np.searchsorted(edges, lead[p]) - 1, 0), len(edges) - 2)
        start, end = edges[cell], edges[cell + 1]
        first = (end - lead[p]) ** 2 / ((end - start) * (end - edges[max(cell - 1, 0)]))
        third = (lead[p] - start) ** 2 / ((end - start) * (edges[min(cell + 2, len(edges) - 1)] - start))
        for term in range(terms):
            product = 1.0
            for factor in factors[term]:
                if factor >= 0:
                    product *= units[p, factor]
            point[term], point[2 * terms + term] = first * product, third * product
            point[terms + term] = (1 - first - third) * product
            sizes[term] += product * product
        for i in range(3 * terms):
            _add(band[cell * terms + i], point[i:], point[i])
            right[cell * terms + i] += point[i] * values[p]
    for i in range(count):
        size = sizes[i % terms] / len(lead) if sizes[i % terms] > 0 else 1.0
        tie = size * (_TIE if i % terms else _LEVEL_TIE)
        band[i, 0] += size * _SHRINK if i % terms else 0.0
        if i + terms < count:
            band[i, 0] += tie
            band[i + terms, 0] += tie
            band[i, terms] -= tie
    for i in range(count):
        for k in range(1, min(3 * terms, count - i)):
            ratio = band[i, k] / band[i, 0]
            _add(band[i + k], band[i, k:], -ratio)
            right[i + k] -= ratio * right[i]
    for i in range(count - 1, -1, -1):
        for k in range(1, min(3 * terms, count - i)):
            right[i] -= band[i, k] * right[i + k]
        right[i] /= band[i, 0]
    return right


@compiled
def _add(target: Any, source: Any, weight: float) -> None:
    for i in range(len(source)):
        target[i] += weight * source[i]

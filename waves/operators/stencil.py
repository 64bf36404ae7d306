"""Operators as matrices on a grid of any spacing, built from local polynomial interpolation.

Past either end of the grid a function keeps its end value.
"""

from typing import NamedTuple

import numpy as np

from waves.arrays import Array
from waves.errors import ConvergenceError
from waves.kernels.cache import compiled
from waves.limits import MATRIX_ENTRIES

# Six Gauss points integrate the interpolant of degree ten exactly.
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(6)


class Stencil(NamedTuple):
    """Row j of the matrix holds ``weights[j]`` from column ``start[j]`` on; weights past the last column are zero."""

    start: Array
    weights: Array

    def __matmul__(self, values: Array) -> Array:
        """Apply to ``values`` of shape (rows, nodes)."""
        out = np.empty((len(values), len(self.start)))
        _multiply(self.start, self.weights, np.ascontiguousarray(values, dtype=float), out)
        return out

    def after(self, diagonal: Array, inner: "Stencil") -> "Stencil":
        """The product self @ diag(diagonal) @ inner of square stencils."""
        last = np.minimum(self.start + self.weights.shape[1], len(diagonal)) - 1
        start = np.minimum.accumulate(inner.start[::-1])[::-1][self.start]
        width = int((np.maximum.accumulate(inner.start)[last] - start).max()) + inner.weights.shape[1]
        product = Stencil(start, _rows(len(start), width))
        _compose(*self, diagonal, *inner, *product)
        return product


def interpolation(nodes: Array, at: Array, order: int) -> Stencil:
    """The values at the points ``at``."""
    return point_sum(nodes, at, np.zeros(1), np.ones(1), order)


def point_sum(nodes: Array, at: Array, offsets: Array, masses: Array, order: int) -> Stencil:
    """The sum of masses[k] u(at + offsets[k]), for ascending offsets."""
    padded, stencil = _allocate(nodes, at + offsets[0], at + offsets[-1], order)
    _point_sum(padded, _barycentric(padded, order + 1), at, offsets, masses, *stencil)
    return stencil


def average(nodes: Array, at: Array, falloff: tuple[float, float], reach: float, order: int) -> Stencil:
    """The average of u around each point, under the density exp(-a |y| - b y^2) for |y| < reach."""
    padded, stencil = _allocate(nodes, at - reach, at + reach, order)
    a, b = falloff
    # Over one panel the density changes little enough for the Gauss rule to reach round-off.
    panel = reach / np.ceil(max(reach * (a + 2.5 * np.sqrt(b)), 1.0))
    rule = np.array([(_GAUSS_POINTS + 1) / 2, _GAUSS_WEIGHTS])
    _average(padded, _barycentric(padded, order + 1), at, a, b, reach, panel, rule, *stencil)
    return stencil


def derivative(nodes: Array, at: Array, degree: int, order: int, bias: int = 0) -> Stencil:
    """The first or second derivative, from a window that lies ``bias`` nodes to the left of the centered one."""
    padded = _padded(nodes, order + 1)
    stencil = Stencil(np.empty(len(at), np.int64), _rows(len(at), order + 1))
    _derivative(padded, _barycentric(padded, order + 1), at, degree, bias, *stencil)
    return stencil


def _rows(count: int, width: int) -> Array:
    if count * width > MATRIX_ENTRIES:
        raise ConvergenceError(
            f"A kernel or shift spans {width:,} of {count:,} grid points, past the limit of {MATRIX_ENTRIES:,} "
            "matrix entries. Try a larger --tol."
        )
    return np.zeros((count, width))


def _padded(nodes: Array, count: int) -> Array:
    """The grid with ``count`` further nodes at each end, at the spacing there."""
    steps = np.arange(1.0, count + 1)
    return np.concatenate(
        [nodes[0] - (nodes[1] - nodes[0]) * steps[::-1], nodes, nodes[-1] + (nodes[-1] - nodes[-2]) * steps]
    )


def _allocate(nodes: Array, lowest: Array, highest: Array, order: int) -> tuple[Array, Stencil]:
    half = order // 2 + 1
    start = np.maximum(np.searchsorted(nodes, lowest) - half, 0)
    start = np.minimum(start, len(nodes) - 1)
    width = int((np.minimum(np.searchsorted(nodes, highest) + half, len(nodes)) - start).max(initial=1))
    return _padded(nodes, order + 1), Stencil(start, _rows(len(start), width))


@compiled
def _barycentric(padded: Array, count: int) -> Array:
    """Row j: 1 / prod(x_k - x_i) for the window of ``count`` nodes from j on, in units of its length."""
    table = np.empty((len(padded) - count + 1, count))
    for first in range(len(table)):
        unit = 1.0 / (padded[first + count - 1] - padded[first])
        for k in range(count):
            product = 1.0
            for i in range(count):
                if i != k:
                    product *= (padded[first + k] - padded[first + i]) * unit
            table[first, k] = 1.0 / product
    return table


@compiled
def _window(padded: Array, count: int, x: float) -> int:
    """The first node of the window around a point of the grid: centered on the nearest node or on the cell."""
    low, high = count, len(padded) - count - 1
    while high - low > 1:
        middle = (low + high) // 2
        if padded[middle] <= x:
            low = middle
        else:
            high = middle
    if count % 2 == 1 and padded[high] - x < x - padded[low]:
        low = high
    return low - (count - 1) // 2


@compiled
def _deposit(padded: Array, table: Array, x: float, mass: float, start: int, row: Array) -> None:
    """Add to a row the weights of mass * u(x)."""
    count = table.shape[1]
    last = len(padded) - 2 * count - 1
    x = min(max(x, float(padded[count])), float(padded[count + last]))
    first = _window(padded, count, x)
    unit = 1.0 / (padded[first + count - 1] - padded[first])
    product = mass
    for k in range(count):
        distance = (x - padded[first + k]) * unit
        if abs(distance) < 1e-15:
            row[min(max(first + k - count, 0), last) - start] += mass
            return
        product *= distance
    for k in range(count):
        weight = product * table[first, k] / ((x - padded[first + k]) * unit)
        row[min(max(first + k - count, 0), last) - start] += weight


@compiled
def _point_sum(
    padded: Array, table: Array, at: Array, offsets: Array, masses: Array, start: Array, weights: Array
) -> None:
    for j in range(len(at)):
        for k in range(len(offsets)):
            _deposit(padded, table, at[j] + offsets[k], masses[k], start[j], weights[j])


@compiled
def _average(
    padded: Array,
    table: Array,
    at: Array,
    a: float,
    b: float,
    reach: float,
    panel: float,
    rule: Array,
    start: Array,
    weights: Array,
) -> None:
    """Gauss quadrature, cell by cell. A cell that is long, or holds a corner of the kernel, is cut into panels."""
    count, points = table.shape[1], rule.shape[1]
    end = len(padded) - count
    # The Lagrange polynomials at the Gauss points of each whole cell, which all rows share.
    basis = np.zeros((end, points, count + 1))
    for cell in range(count + count // 2, end - count // 2 - 2):
        for q in range(points):
            x = padded[cell] + (padded[cell + 1] - padded[cell]) * rule[0, q]
            _deposit(padded, table, x, rule[1, q], cell - count - count // 2, basis[cell, q])
    for j in range(len(at)):
        row, total, left, index = weights[j], 0.0, -reach, count + start[j]
        while left < reach:
            while index < end and padded[index] - at[j] <= left:
                index += 1
            right = padded[index] - at[j] if index < end else np.inf
            inner = count + count // 2 < index <= end - count // 2 - 2 and left == padded[index - 1] - at[j]
            offset = index - 1 - count - count // 2 - start[j]
            whole = inner and right - left <= 1.5 * panel and right <= reach and (a == 0 or left * right >= 0)
            whole = whole and 0 <= offset < len(row) - count
            if not whole:
                right = min(right, left + panel, reach if left >= 0 else 0.0)
            for q in range(points):
                y = left + (right - left) * rule[0, q]
                mass = (right - left) * np.exp(-a * abs(y) - b * y * y)
                total += mass * rule[1, q]
                if whole:
                    target, source = row[offset:], basis[index - 1, q]
                    for k in range(count + 1):
                        target[k] += mass * source[k]
                else:
                    _deposit(padded, table, at[j] + y, mass * rule[1, q], start[j], row)
            left = right
        for k in range(len(row)):
            row[k] /= total


@compiled
def _derivative(padded: Array, table: Array, at: Array, degree: int, bias: int, start: Array, weights: Array) -> None:
    """Differentiate each Lagrange polynomial by carrying its Taylor coefficients through the product."""
    count = table.shape[1]
    last = len(padded) - 2 * count - 1
    for j in range(len(at)):
        x = min(max(float(at[j]), float(padded[count])), float(padded[count + last]))
        first = _window(padded, count, x) - bias
        unit = 1.0 / (padded[first + count - 1] - padded[first])
        start[j] = max(first - count, 0)
        for k in range(count):
            value, slope, bend = table[first, k], 0.0, 0.0
            for i in range(count):
                if i != k:
                    distance = (x - padded[first + i]) * unit
                    value, slope, bend = value * distance, slope * distance + value, bend * distance + slope
            weight = slope * unit if degree == 1 else 2 * bend * unit * unit
            weights[j, min(max(first + k - count, 0), last) - start[j]] += weight


@compiled
def _multiply(start: Array, weights: Array, values: Array, out: Array) -> None:
    for i in range(len(values)):
        for j in range(len(start)):
            total = 0.0
            for k in range(min(weights.shape[1], values.shape[1] - start[j])):
                total += weights[j, k] * values[i, start[j] + k]
            out[i, j] = total


@compiled
def _compose(
    start: Array, weights: Array, diagonal: Array, inner_start: Array, inner: Array, first: Array, out: Array
) -> None:
    for j in range(len(start)):
        for k in range(min(weights.shape[1], len(diagonal) - start[j])):
            middle = start[j] + k
            factor = weights[j, k] * diagonal[middle]
            for i in range(inner.shape[1]):
                out[j, inner_start[middle] + i - first[j]] += factor * inner[middle, i]

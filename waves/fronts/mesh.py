"""Grids whose spacing follows the solution."""

import numpy as np

from waves import limits
from waves.arrays import Array
from waves.errors import ConvergenceError
from waves.kernels.cache import compiled

# Along the flow through the frame, a cell may be this much longer or shorter than the one before. Upwind differences
# of order 10 lose their damping where cells shrink by 7 percent.
_GROWING, _SHRINKING = 0.1, 0.045


def gradings(speed: float, finer: float = 1.0) -> tuple[float, float]:
    """By what share cells may grow from one to the next, leftward and rightward."""
    return (_SHRINKING / finer, _GROWING / finer) if speed >= 0 else (_GROWING / finer, _SHRINKING / finer)


def graded(points: Array, spacing: Array, left: float, right: float, grading: tuple[float, float]) -> Array:
    """Nodes from ``left`` to ``right``, nowhere farther apart than ``spacing`` asks at ``points``."""
    inside = (points > left) & (points < right)
    x = np.concatenate([[left], points[inside], [right]])
    ends = np.interp([left, right], points, spacing) + grading[1] * np.array([0, max(right - points[-1], 0)])
    h = np.minimum(np.concatenate([ends[:1], spacing[inside], ends[1:]]), (right - left) / 24)
    nodes = _march(x, h, *grading, limits.PROFILE_POINTS)
    if len(nodes) >= limits.PROFILE_POINTS:
        raise ConvergenceError(
            f"The wave needs more than the limit of {limits.PROFILE_POINTS:,} grid points: it has a sharp corner or a "
            "very long oscillating wake. Try a larger --tol, or waves simulate."
        )
    return nodes


def spacings(nodes: Array) -> Array:
    cells = np.diff(nodes)
    return (np.concatenate([cells[:1], cells]) + np.concatenate([cells, cells[-1:]])) / 2


@compiled
def _march(x: Array, h: Array, leftward: float, rightward: float, most: int) -> Array:
    for j in range(1, len(x)):
        h[j] = min(h[j], h[j - 1] + rightward * (x[j] - x[j - 1]))
    for j in range(len(x) - 2, -1, -1):
        h[j] = min(h[j], h[j + 1] + leftward * (x[j + 1] - x[j]))
    # Walking from the finest point outward keeps its position exact on a domain of any length.
    finest = 0
    for j in range(len(x)):
        finest = j if h[j] < h[finest] else finest
    nodes = np.empty(2 * most + 1)
    low = high = most
    nodes[most] = x[finest]
    for side in (-1, 1):
        here, cell, step = most, min(finest, len(x) - 2), h[finest]
        while x[0] < nodes[here] if side < 0 else nodes[here] < x[-1]:
            if high - low + 1 >= most:
                break
            middle = min(max(nodes[here] + 0.5 * side * step, x[0]), x[-1])
            while middle < x[cell]:
                cell -= 1
            while middle > x[cell + 1]:
                cell += 1
            share = (middle - x[cell]) / (x[cell + 1] - x[cell])
            step = h[cell] + share * (h[cell + 1] - h[cell])
            nodes[here + side] = nodes[here] + side * step
            here += side
            low, high = min(low, here), max(high, here)
    return nodes[low : high + 1]


@compiled
def roughness(nodes: Array, values: Array, scales: Array, order: int) -> Array:
    """At each node, the largest |h^order u^(order)| / scale over species: what the local error is proportional to."""
    result = np.zeros(len(nodes))
    table = np.empty(order + 1)
    half = order // 2
    for j in range(half, len(nodes) - half):
        h = (nodes[j + half] - nodes[j - half]) / order
        for i in range(len(values)):
            for k in range(order + 1):
                table[k] = values[i, j - half + k]
            for level in range(1, order + 1):
                for k in range(order + 1 - level):
                    table[k] = (
                        (table[k + 1] - table[k]) * level * h / (nodes[j - half + k + level] - nodes[j - half + k])
                    )
            size = abs(table[0]) / scales[i, j]
            # A derivative passes through zero here and there without the function being any smoother.
            for k in range(j - 1, j + 2):
                result[k] = max(result[k], size)
    return result


@compiled
def envelope(values: Array, sizes: Array, relative: Array, fades: Array, floor: float) -> Array:
    """The scale on which each value counts.

    It is the species' size, except for ``relative`` species, whose small values grow into the wave: those count on
    their own local scale, down to ``floor`` times the size. One that ``fades`` behind does so only up to its peak.
    """
    scales = np.empty(values.shape)
    count = values.shape[1]
    for i in range(len(values)):
        peak = 0
        for j in range(count):
            peak = j if abs(values[i, j]) > abs(values[i, peak]) else peak
        for j in range(count):
            scale = sizes[i]
            if relative[i] and not (fades[i] and j > peak):
                scale = max(floor * sizes[i], 1e-305)
                for k in range(max(j - 1, 0), min(j + 2, count)):
                    scale = max(scale, abs(values[i, k]))
            scales[i, j] = scale
    return scales

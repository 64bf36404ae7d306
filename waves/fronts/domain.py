"""The grid and the domain that a front calls for."""

from dataclasses import dataclass, replace

import numpy as np

from waves.arrays import Array
from waves.errors import ConvergenceError
from waves.fronts import mesh
from waves.fronts.front import Front
from waves.fronts.tails import FlatTail, PowerTail

# A grid is accepted while it is at most this many times rougher than the target.
_SLACK = 5.0
# The smallest deviation whose relative accuracy survives the arithmetic.
_UNDERFLOW = 1e-290


@dataclass(frozen=True)
class Accuracy:
    """Differences of this ``order``, on a grid of at most this ``roughness``, out to deviations of ``cutoff``."""

    order: int
    roughness: float
    cutoff: float

    @classmethod
    def aiming_at(cls, tol: float) -> "Accuracy":
        # The error constant of the differences is 1/2772; the rest is an empirical margin.
        return cls(10, min(250 * tol, 3e-3), min(5e-3 * tol, 1e-7))

    def tightened(self, factor: float) -> "Accuracy":
        return replace(self, roughness=self.roughness * factor, cutoff=self.cutoff * max(factor, 0.1))


#: Enough to find the wave: low order is cheap, and forgiving of a poor guess.
ROUGH = Accuracy(4, 0.03, 1e-5)


def roughness(front: Front) -> Array:
    """The roughness at each node of the grid. At its ends the closure's own mismatch would dominate."""
    order = front.frame.order
    result = mesh.roughness(front.nodes, front.values, front.scales, order)[front.first :]
    margin = min(order + 2, len(result) // 4)
    result[:margin], result[-margin:] = result[margin], result[-margin - 1]
    return result


def _largest(front: Front, reference: Array) -> Array:
    return (np.abs(front.values[:, front.first :] - reference[:, None]) / front.sizes[:, None]).max(axis=0)


def left_end(front: Front, cutoff: float) -> float:
    """Where the domain should begin: its present end, unless the wave there is still above the cutoff."""
    grid, position = front.grid, front.position
    deviation = _largest(front, np.zeros(len(front.values)))
    if isinstance(front.tail, PowerTail):
        # Beyond the grid the power law takes over, and is right to about (front's width / distance).
        width = position - grid[np.argmax(deviation > 0.1)]
        enough = 30 * deviation[0] * max(width, front.problem.lengths[1]) < cutoff * (position - grid[0])
        return grid[0] if enough else position - 6 * (position - grid[0])
    if isinstance(front.tail, FlatTail):
        # The closure forces the wave to zero at the end, so it is judged a quarter of the way in.
        short = np.interp(0.75 * grid[0] + 0.25 * position, grid, deviation) > cutoff
        return position - (1.6 if short else 1.0) * (position - grid[0])
    level = deviation[: front.frame.order].max() * np.exp(-front.tail.flattest * (grid[front.frame.order] - grid[0]))
    if level <= 3 * cutoff:
        return float(grid[0])
    left = grid[0] - max(np.log(level / cutoff), 1.0) / front.tail.flattest
    lost = np.abs(front.tail.values(front.unknowns, np.array([left])))[front.problem.invaders] < _UNDERFLOW
    if lost.any():
        raise ConvergenceError(
            "The invaders' tails decay at rates too far apart: where the flatter one is negligible, the steeper one "
            "is below the range of floating point. Try a larger --tol, or one species at a time with --behind."
        )
    return float(left)


def right_end(front: Front, cutoff: float) -> float:
    """Where the domain should end: its present end, unless the last third of the wake is not yet flat."""
    grid, position = front.grid, front.position
    deviation = _largest(front, front.values[:, -1])
    flat = deviation[np.searchsorted(grid, position + (grid[-1] - position) / 1.5) - 1 :].max() <= cutoff
    return float(grid[-1] if flat else position + 2.5 * (grid[-1] - position))


def adapted(front: Front, accuracy: Accuracy, extend_right: bool = True) -> Front | None:
    """The front on a better grid, or None if its own will do."""
    rough = roughness(front) / accuracy.roughness
    left = left_end(front, accuracy.cutoff)
    right = right_end(front, accuracy.cutoff) if extend_right else front.grid[-1]
    if rough.max() <= _SLACK and left >= front.grid[0] - 1e-9 * abs(left) and right == front.grid[-1]:
        return None
    factor = np.clip(np.maximum(rough, 1e-30) ** (-1 / accuracy.order), 0.25, 2.0)
    return regridded(front, factor, left, right, accuracy.order)


def regridded(front: Front, factor: Array | float, left: float, right: float, order: int, grading: float = mesh.GRADING) -> Front:
    """The front on [left, right], with its spacing multiplied by ``factor``."""
    points, spacing = front.grid, mesh.spacings(front.grid) * factor
    if left < points[0] and not front.tail.flattest:
        # Without an exponential tail to resolve, cells grow with the distance.
        growth = min(grading, spacing[0] / (front.position - points[0])) if isinstance(front.tail, PowerTail) else grading
        points, spacing = np.append(left, points), np.append(spacing[0] + growth * (points[0] - left), spacing)
    if isinstance(front.tail, PowerTail):
        front = _refitted(front)
    return front.moved_to(mesh.graded(points, spacing, left, right, grading), order)


def _refitted(front: Front) -> Front:
    """The front with the power of its tail measured from the grid, away from the end."""
    assert isinstance(front.tail, PowerTail)
    lead = np.abs(front.values[front.problem.lead, front.first :])
    distance = front.position - front.grid
    near, far = (int(np.argmax(distance < share * distance[0])) for share in (0.35, 0.7))
    if not 0 < lead[far] < lead[near]:
        return front
    power = np.log(lead[near] / lead[far]) / np.log(distance[far] / distance[near])
    tail = replace(front.tail, power=min(power, 20.0), origin=front.position, edge=front.grid[far])
    return front.with_tail(tail, np.array([lead[far] / abs(tail.vector[front.problem.lead])]), front.grid[far])

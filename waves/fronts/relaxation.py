"""From a guess to a rough wave, by implicit steps in a pseudo-time that lengthen until they are Newton's."""

import numpy as np

from waves.arrays import Array
from waves.fronts import domain, newton
from waves.fronts.front import Front
from waves.fronts.newton import StalledError

# Each step aims to move the species by this share of their sizes.
_PACE = 0.25
_MOST_STEPS = 400
# A front that has run this many lengths of its own tail ahead is faster than the frame.
_RUNAWAY = 14.0


def relax(front: Front, pinned: bool) -> Front:
    """The steady state near which the front comes to rest. ``pinned`` holds it in place and frees its speed."""
    start, height = front.position, front.sizes[front.problem.lead]
    interval = 2 / front.problem.rate
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            change, unknowns = newton.Linearized(front, newton.pin_of(front) if pinned else None, 1 / interval).step()
            absolute, relative = newton.lengths(front, change, unknowns)
            if absolute > newton.LONGEST_STEP:
                interval *= max(0.1, _PACE / absolute)
                if interval * front.problem.rate < 1e-9:
                    break
                continue
            values, clipped = _keeping_sign(front, front.values + change)
            front = newton.advanced(front, values, unknowns)
            if front.sizes[front.problem.lead] < 1e-3 * height or (front.problem.ends.pulse and front.speed < 0):
                raise StalledError("the front died out")
            if not pinned and (start - front.position) * front.tail.flattest > _RUNAWAY:
                raise StalledError("the front outran its frame")
            settled = interval * front.problem.slowest_rate > 300 and relative < 3e-3 and not clipped
            if better := domain.adapted(front, domain.ROUGH, extend_right=settled):
                front = _repaired(better)
            elif settled:
                return front
            growth = np.clip(_PACE / max(absolute, 1e-9), 0.5, 12.0)
            interval = min(interval * (min(growth, 1.5) if clipped else growth), 1e9 / front.problem.slowest_rate)
    raise StalledError("the front did not come to rest")


def _keeping_sign(front: Front, values: Array) -> tuple[Array, bool]:
    """Keep invaders on their side of the state ahead: across it, the unstable state would run away."""
    rows = front.problem.invaders
    before = front.values[rows]
    crossing = values[rows] * np.sign(before) < 0.1 * np.abs(before)
    values[rows] = np.where(crossing, 0.1 * before, values[rows])
    return values, bool((crossing & (np.abs(before) > 0.01 * front.scales[rows])).any())


def _repaired(front: Front) -> Front:
    """Undo changes of sign that interpolation brought to the invaders."""
    values = front.values.copy()
    for row in np.flatnonzero(front.problem.invaders):
        sign = np.sign(values[row, np.abs(values[row]).argmax()])
        values[row] = sign * np.maximum(np.abs(values[row]), 1e-300)
    return front.updated(values, front.unknowns)

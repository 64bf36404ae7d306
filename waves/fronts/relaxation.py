"""From a guess to a rough wave, by implicit steps in a pseudo-time that lengthen until they are Newton's."""

import numpy as np

from waves.arrays import Array
from waves.fronts import domain, newton
from waves.fronts.front import Front
from waves.fronts.newton import StalledError

# Each step aims to move the species by this share of their sizes.
_PACE = 0.25
_MOST_STEPS, _MOST_REFUSALS = 400, 3
# A front that has run this many lengths of its own tail ahead is faster than the frame.
_RUNAWAY = 14.0
# A rough wave whose matrix has more entries than this is breaking up, not converging.
_MOST_ENTRIES = 1e7


def relax(front: Front, pinned: bool) -> Front:
    """The steady state near which the front comes to rest. ``pinned`` holds it in place and frees its speed."""
    accuracy = domain.CAREFUL if front.tail.lifts else domain.ROUGH
    if front.frame.order != accuracy.order:
        front = _repaired(front.moved_to(front.grid, accuracy.order))
    start, height = front.position, front.sizes[front.problem.lead]
    interval, refusals, wary = 2 / front.problem.rate, 0, 0
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS * max(len(front.problem.edge.growing), 1) ** 2):
            change, unknowns = newton.Linearized(front, newton.pin_of(front) if pinned else None, 1 / interval).step()
            absolute, relative = newton.lengths(front, change, unknowns)
            if absolute > newton.LONGEST_STEP:
                interval *= max(0.1, _PACE / absolute)
                if interval * front.problem.rate < 1e-9:
                    break
                continue
            values, clipped, flipped = _keeping_sign(front, front.values + change)
            if flipped and refusals < _MOST_REFUSALS:
                # An implicit step that is longer than the time in which a tail grows turns that tail over.
                interval, refusals, wary = interval / 3, refusals + 1, 3
                continue
            refusals, wary = 0, 3 if clipped else wary - 1
            front = newton.advanced(front, values, unknowns)
            if front.sizes[front.problem.lead] < 1e-3 * height or (front.problem.ends.pulse and front.speed < 0):
                raise StalledError("the front died out")
            if not pinned and (start - front.position) * front.tail.flattest > _RUNAWAY:
                raise StalledError("the front outran its frame")
            settled = interval * front.problem.slowest_rate > 300 and relative < 3e-3 and not clipped
            if better := domain.adapted(front, accuracy, extend_right=settled):
                front = _repaired(better)
                if front.values.size * len(front.values) * front.frame.width > _MOST_ENTRIES:
                    raise StalledError("the front kept steepening")
            elif settled:
                return front
            growth = np.clip(_PACE / max(absolute, 1e-9), 0.5, 12.0)
            interval = min(interval * (min(growth, 1.5) if wary > 0 else growth), 1e9 / front.problem.slowest_rate)
    raise StalledError("the front did not come to rest")


def _keeping_sign(front: Front, values: Array) -> tuple[Array, bool, bool]:
    """Keep invaders on their side of the state ahead: across it, the unstable state would run away.

    Also says whether any value had to be held back, and whether one would have been turned right over.
    """
    rows = front.problem.invaders
    before = front.values[rows]
    ratio = np.where(before != 0, values[rows] / before, 1.0)
    values[rows] = np.where(ratio < 0.1, 0.1 * before, values[rows])
    least = ratio[np.abs(before) > 0.01 * front.scales[rows]].min(initial=1.0)
    return values, bool(least < 0.1), bool(least < -1 and not front.tail.floor)


def _repaired(front: Front) -> Front:
    """Undo changes of sign that interpolation brought to the invaders."""
    values = front.values.copy()
    for row in np.flatnonzero(front.problem.invaders):
        sign = np.sign(values[row, np.abs(values[row]).argmax()])
        values[row] = sign * np.maximum(np.abs(values[row]), 1e-300)
    return front.updated(values, front.unknowns)

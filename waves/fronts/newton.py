"""Newton's method for a front: a banded matrix, bordered by the tail's unknowns."""

import numpy as np

from waves.arrays import Array
from waves.errors import ConvergenceError
from waves.fronts.banded import Banded
from waves.fronts.front import Front

# No species moves by more than this share of its size in one step.
LONGEST_STEP = 0.5
# The factors are kept while each step is this much shorter than the one before.
_CONTRACTION = 0.02
_MOST_STEPS = 30


class StalledError(ConvergenceError):
    """One attempt failed. Another guess may succeed."""


class Linearized:
    """The factored derivative of a front's equations, less ``damping`` times the identity.

    With ``pin`` = (node, value) the lead species keeps that value there and all the tail's unknowns are free;
    without, the last unknown is held.
    """

    def __init__(self, front: Front, pin: tuple[int, float] | None, damping: float = 0.0) -> None:
        self.pin, self.first, self.scales = pin, front.first, front.scales
        size, lead = len(front.values), front.problem.lead
        self.matrix = Banded(front.frame.couplings(front.values, front.speed), self.scales, self.first)
        self.rows = list(front.tail.matched)
        self.matrix.diagonal[:] -= damping
        self.penalty = 0.0
        if pin is not None:
            # Adding a multiple of the pin's condition to its node's equation changes no solution, and takes the
            # translation out of the banded part, which would otherwise be singular.
            self.rows.append((pin[0] - self.first) * size + lead)
            self.penalty = abs(self.matrix.diagonal[self.rows[-1]]) + front.problem.rate
            self.matrix.diagonal[self.rows[-1]] -= self.penalty
        if not (np.isfinite(self.matrix.diagonal).all() and self.matrix.factor()):
            raise StalledError("Newton's matrix is singular")
        self.at_start = self._equations(front)
        self.columns = np.empty((len(self.rows), len(self.at_start[0])))
        self.schur = np.empty((len(self.rows), len(self.rows)))
        self.probes = front.tail.probes(front.unknowns, front.grid[0])[: len(self.rows)]
        for k, probe in enumerate(self.probes):
            shifted = front.unknowns + probe * np.eye(len(front.unknowns))[k]
            inner, border = self._equations(front.updated(front.values.copy(), shifted))
            self.columns[k] = self.matrix.solve(inner - self.at_start[0])
            self.schur[:, k] = border - self.at_start[1] - self.columns[k, self.rows]

    def _equations(self, front: Front) -> tuple[Array, Array]:
        """The scaled residuals at the nodes, and those of the conditions that go with the tail's unknowns."""
        first, lead = self.first, front.problem.lead
        residual = front.frame.residual(front.values, front.speed)
        inner = (residual[:, first:] / self.scales[:, first:]).T.ravel()
        border = np.empty(len(self.rows))
        if matched := list(front.tail.matched):
            wanted = front.tail.values(front.unknowns, front.nodes[: first + 1])[matched, -1]
            border[: len(matched)] = (front.values[matched, first] - wanted) / self.scales[matched, first]
        if self.pin is not None:
            border[-1] = (front.values[lead, self.pin[0]] - self.pin[1]) / self.scales[lead, self.pin[0]]
            inner[self.rows[-1]] -= self.penalty * border[-1]
        return inner, border

    def step(self, front: Front | None = None) -> tuple[Array, Array]:
        """The changes of the values and of the unknowns, from the front that was linearized or from another."""
        inner, border = self.at_start if front is None else self._equations(front)
        change = -self.matrix.solve(inner)
        counts = np.zeros(0)
        if self.rows:
            try:
                counts = np.linalg.solve(self.schur, -border - change[self.rows])
            except np.linalg.LinAlgError:
                raise StalledError("the tail's conditions are singular") from None
            change -= counts @ self.columns
        values = np.zeros(self.scales.shape)
        values[:, self.first :] = change.reshape(-1, len(values)).T * self.scales[:, self.first :]
        unknowns = counts * self.probes
        return values, unknowns if self.pin is not None else np.append(unknowns, 0.0)


def pin_of(front: Front) -> tuple[int, float]:
    return front.middle, float(front.values[front.problem.lead, front.middle])


def lengths(front: Front, change: Array, unknowns: Array) -> tuple[float, float]:
    """A step's length beside the species' sizes, and beside the local scales. Infinite if it is not finite."""
    magnitude = np.abs(change)
    absolute = float((magnitude.max(axis=1) / front.sizes).max())
    if not (np.isfinite(absolute) and np.isfinite(unknowns).all()):
        return np.inf, np.inf
    return absolute, float((magnitude / (front.scales + magnitude)).max())


def advanced(front: Front, values: Array, unknowns: Array) -> Front:
    values[~front.problem.ends.present] = 0.0
    return front.updated(values, front.unknowns + unknowns)


def solve(front: Front, accuracy: float, pinned: bool = True, most: int = _MOST_STEPS) -> Front:
    """Iterate until what remains to be corrected is below ``accuracy``, relative to the local scales."""
    pin = pin_of(front) if pinned else None
    matrix, previous, setbacks = None, np.inf, 0
    with np.errstate(all="ignore"):
        for _ in range(most):
            fresh = matrix is None
            matrix = matrix or Linearized(front, pin)
            change, unknowns = matrix.step(None if fresh else front)
            absolute, relative = lengths(front, change, unknowns)
            if not fresh and relative > 0.5 * previous and relative > accuracy:
                matrix = None
                continue
            if absolute > 1e3:
                break
            share = min(1.0, LONGEST_STEP / max(absolute, 1e-300))
            front = advanced(front, front.values + share * change, share * unknowns)
            ratio = relative / previous if np.isfinite(previous) else 1.0
            # Round-off sets a floor, which the comparison between grids will show.
            stuck = fresh and ratio > 0.5 and absolute < 1e-9 and relative < 1e-6 and np.isfinite(previous)
            if relative * min(1.0, 3 * ratio) < accuracy or stuck:
                return front
            setbacks += fresh and ratio > 1 and share < 1
            if setbacks > 2:
                break
            if relative > _CONTRACTION * min(previous, 0.1):
                matrix = None
            previous = relative
    raise StalledError("Newton's iteration did not converge")

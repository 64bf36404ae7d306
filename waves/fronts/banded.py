"""The Jacobian as a banded matrix, with the species of each node next to each other."""

import numpy as np
from scipy.linalg import lapack

from waves.arrays import Array
from waves.errors import ConvergenceError
from waves.fronts.frame import Coupling
from waves.kernels.cache import compiled
from waves.limits import MATRIX_ENTRIES


class Banded:
    """The couplings among the nodes from ``first`` on, for unknowns in units of ``scales`` (species, nodes).

    Stored as LAPACK wants it: ``entries[j, below + above + i - j]`` is element (i, j).
    """

    def __init__(self, couplings: list[Coupling], scales: Array, first: int) -> None:
        self.size, self.first = len(scales), first
        stencils = {id(term.stencil): term.stencil for term in couplings}
        below, above = np.max([_extent(*stencil, first) for stencil in stencils.values()], axis=0)
        self.below, self.above = (int(nodes + 1) * self.size - 1 for nodes in (below, above))
        shape = self.size * (scales.shape[1] - first), 2 * self.below + self.above + 1
        if shape[0] * shape[1] > MATRIX_ENTRIES:
            raise ConvergenceError(
                f"The wave needs {shape[0]:,} unknowns, each coupled to {self.below + self.above:,} others, which is "
                f"past the limit of {MATRIX_ENTRIES:,} matrix entries. Try a larger --tol."
            )
        self.middle = self.below + self.above
        self.entries = np.zeros(shape)
        for row, column, left, stencil, right, _ in couplings:
            _scatter(self.entries, self.middle, scales, first, row, column, left, *stencil, right)

    @property
    def diagonal(self) -> Array:
        """A view, which can be changed until the matrix is factored."""
        return self.entries[:, self.middle]

    def factor(self) -> bool:
        """Replace the matrix by its LU factors. False if it is singular."""
        self._factors, self._pivots, status = lapack.dgbtrf(self.entries.T, self.below, self.above, overwrite_ab=True)
        return status == 0

    def solve(self, vector: Array) -> Array:
        return lapack.dgbtrs(self._factors, self.below, self.above, vector, self._pivots)[0]


@compiled
def _extent(start: Array, weights: Array, first: int) -> tuple[int, int]:
    below = above = 0
    for j in range(first, len(start)):
        last = weights.shape[1] - 1
        while last > 0 and weights[j, last] == 0.0:
            last -= 1
        below, above = max(below, j - max(start[j], first)), max(above, start[j] + last - j)
    return below, above


@compiled
def _scatter(
    entries: Array,
    middle: int,
    scales: Array,
    first: int,
    row: int,
    column: int,
    left: Array,
    start: Array,
    weights: Array,
    right: Array,
) -> None:
    size = len(scales)
    for j in range(first, len(start)):
        i = (j - first) * size + row
        for k in range(max(first - start[j], 0), weights.shape[1]):
            if weights[j, k] != 0.0:
                node = start[j] + k
                other = (node - first) * size + column
                value = left[j] * weights[j, k] * right[node] * (scales[column, node] / scales[row, j])
                entries[other, middle + i - other] += value

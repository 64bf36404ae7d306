"""Newton's equations where a wide kernel or a long delay makes the band too wide: GMRES, with the near terms factored.

Factoring costs the square of the band's width for each unknown. Applying a far term costs only its own stencil, and
the number of iterations follows the number of kernel widths or delays in the domain, not the number of nodes.
"""

import numpy as np

from waves.arrays import Array
from waves.fronts.banded import Banded, Outline
from waves.fronts.frame import Coupling, Jacobian
from waves.limits import MATRIX_ENTRIES
from waves.operators.stencil import Stencil

# Bands lose past this many products for each unknown, or past this many unknowns below the diagonal. Both are measured.
_MOST_PRODUCTS, _MOST_BELOW = 250_000, 800
# A row of a stencil is near if it stays within this many nodes of its own.
_NEAR = 24
_RESIDUAL, _MOST_ITERATIONS = 1e-10, 400


def matrix_for(jacobian: Jacobian, scales: Array, first: int) -> "Banded | Krylov":
    """The Jacobian in the form that is cheaper to solve with."""
    outline = Outline.of(jacobian, len(scales), first)
    wide = outline.below * outline.above > _MOST_PRODUCTS or outline.below > _MOST_BELOW
    if (wide or outline.entries > MATRIX_ENTRIES) and max(outline.below, outline.above) > 2 * _NEAR * len(scales):
        return Krylov(jacobian, scales, first, outline)
    return Banded(jacobian, scales, first, outline)


def _split(stencil: Stencil) -> tuple[Stencil, Array]:
    """The near rows of a stencil, and which rows are far."""
    start, weights = stencil
    own = np.arange(len(start))
    last = start + weights.shape[1] - 1 - (weights[:, ::-1] != 0).argmax(axis=1)
    far = (start < own - _NEAR) | (last > own + _NEAR)
    return Stencil(np.where(far, own, start), np.where(far[:, None], 0.0, weights[:, : 2 * _NEAR + 1])), far


class Krylov:
    """Like ``Banded``. Should the iteration fail, the whole band is factored after all."""

    def __init__(self, jacobian: Jacobian, scales: Array, first: int, outline: Outline) -> None:
        self._jacobian = Jacobian(jacobian.slopes.copy(), jacobian.couplings)
        self._scales, self._first, self._outline = scales, first, outline
        near: list[Coupling] = []
        self._far: list[tuple[Coupling, Array]] = []
        for coupling in jacobian.couplings:
            stencil, far = _split(coupling.stencil)
            near.append(coupling._replace(stencil=stencil))
            self._far += [(coupling, far)] if far.any() else []
        part = Jacobian(jacobian.slopes, near)
        self._factors = Banded(part, scales, first, Outline.of(part, len(scales), first))
        self.count, self.diagonal = self._factors.count, self._factors.diagonal
        self._added = -self.diagonal

    def factor(self, shift: float = 0.0) -> bool:
        self._added += self.diagonal - shift
        return self._factors.factor(shift) or self._factor_whole()

    def _factor_whole(self) -> bool:
        self._far, self._factors = [], Banded(self._jacobian, self._scales, self._first, self._outline)
        self._factors.diagonal += self._added
        return self._factors.factor()

    def _far_terms(self, vector: Array) -> Array:
        scales, slopes, first = self._scales, self._jacobian.slopes, self._first
        values, result = np.zeros(scales.shape), np.zeros(scales.shape)
        values[:, first:] = vector.reshape(-1, len(scales)).T * scales[:, first:]
        for (stencil, terms, _), far in self._far:
            rows, columns, left, right = terms.T
            for row, term in zip(rows, far * slopes[left] * (stencil @ (slopes[right] * values[columns])), strict=True):
                result[row] += term
        return (result / scales)[:, first:].T.ravel()

    def _iterated(self, given: Array) -> Array | None:
        """Solve x = near^-1 (given - far x), whose residual is in the units of x. None if that fails."""
        from scipy.sparse.linalg import LinearOperator, gmres

        def near_inverse(vector: Array) -> Array:
            self._factors.solve(solved := np.array([vector]))
            return solved[0]

        operator = LinearOperator((self.count, self.count), lambda x: x + near_inverse(self._far_terms(x)), dtype=float)
        if not np.isfinite(start := near_inverse(given)).all():
            return None
        result, failed = gmres(operator, start, rtol=_RESIDUAL, restart=_MOST_ITERATIONS, maxiter=2)
        return None if failed else result

    def solve(self, vectors: Array) -> None:
        for index, vector in enumerate(vectors):
            if self._far and (result := self._iterated(vector[: self.count])) is not None:
                vector[: self.count] = result
            elif not self._far or self._factor_whole():
                self._factors.solve(vectors[index : index + 1])
            else:
                vector[:] = np.nan

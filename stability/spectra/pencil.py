"""The linearization about a wave on a grid, in the weighted space: T(s) = sum of A_tau exp(-s tau) - s I.

Shifts and kernels are in the matrices as they are. A delay makes T nonlinear in s.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from stability.perturbations.trackers import log_weight
from stability.waveform import Waveform
from waves.arrays import Array
from waves.fronts import mesh
from waves.operators.lagrange import derivative
from waves.operators.stencil import Stencil

_ORDER = 10
# Nodes held at zero at each end.
_CLOSED = 1


class Pencil:
    """``stretch`` lengthens the wave's domain and ``finer`` refines its grid, so that two pencils check each other.

    Unknowns are perturbations times the weight over the species' sizes, with the species of a node adjacent.
    """

    def __init__(self, wave: Waveform, weight: float, stretch: float, finer: float) -> None:
        self.wave = wave
        self.nodes = nodes = _grid(wave, weight, stretch, finer)
        self._logs = log_weight(nodes, weight)
        self.values = np.ascontiguousarray(wave.curve(nodes))
        self.size = wave.system.size * (len(nodes) - 2 * _CLOSED)
        frame = wave.frame(nodes, 2 if wave.pinned else _ORDER, weight)
        frame.residual(self.values, wave.speed)
        slopes, couplings = frame.jacobian()
        terms = [(lag, self._matrix(stencil, slopes, term)) for stencil, rows, lag in couplings for term in rows]
        self.lags = np.array(sorted({lag for lag, _ in terms}))
        self.parts = [sum(matrix for own, matrix in terms if own == lag).tocsc() for lag in self.lags]  # type: ignore[union-attr]

    def _matrix(self, stencil: Stencil, slopes: Array, term: Array) -> Any:
        row, column, left, right = term
        count, size, sizes = len(self.nodes), self.wave.system.size, self.wave.sizes
        rows, offsets = np.nonzero(stencil.weights)
        columns = stencil.start[rows] + offsets
        values = stencil.weights[rows, offsets] * slopes[left, rows] * slopes[right, columns]
        values *= np.exp(np.minimum(self._logs[rows] - self._logs[columns], 600)) * sizes[column] / sizes[row]
        kept = (np.minimum(rows, columns) >= _CLOSED) & (np.maximum(rows, columns) < count - _CLOSED)
        places = (rows[kept] - _CLOSED) * size + row, (columns[kept] - _CLOSED) * size + column
        return sparse.coo_array((values[kept], places), (self.size, self.size)).tocsr()

    def factored(self, s: complex) -> Any:
        matrix = sum(part * np.exp(-s * lag) for part, lag in zip(self.parts, self.lags, strict=True))
        # The natural order keeps the factors within the band.
        return splu((matrix - s * sparse.eye_array(self.size)).astype(complex).tocsc(), permc_spec="NATURAL")

    def slope(self, s: complex, vector: Array) -> Array:
        """T'(s) times a vector."""
        delayed = zip(self.parts[1:], self.lags[1:], strict=True)
        return -vector - sum(lag * np.exp(-s * lag) * (part @ vector) for part, lag in delayed)

    def on_nodes(self, vector: Array) -> Array:
        """A vector as an array of shape (species, nodes)."""
        return np.pad(vector.reshape(-1, self.wave.system.size).T, ((0, 0), (_CLOSED, _CLOSED)))

    def as_vector(self, values: Array) -> Array:
        return values[:, _CLOSED:-_CLOSED].T.ravel()

    def translation(self) -> Array:
        """The wave's slope as a vector."""
        slope = derivative(self.nodes, self.nodes, 1, _ORDER) @ self.values
        reliable = self.nodes > self.wave.curve.span(1e-9)[0]
        return self.as_vector(slope * reliable * np.exp(np.minimum(self._logs, 600)) / self.wave.sizes[:, None])


def _grid(wave: Waveform, weight: float, stretch: float, finer: float) -> Array:
    left, right = wave.curve.span(1e-5 if wave.curve.algebraic else 1e-7)
    left, right = stretch * min(left, -8 * wave.width), stretch * max(right, 8 * wave.width)
    nodes = np.array(wave.curve.nodes)
    if wave.pinned:
        return nodes[0] + np.arange(np.floor(left - nodes[0]), np.ceil(right - nodes[0]))
    # Eigenfunctions outlast the wave on both sides, and the weight has to be resolved too.
    spacing = mesh.spacings(nodes) * (1e-8 / wave.profile.settings["tol"]) ** 0.1
    widest = np.maximum(0.6 * wave.width, 0.02 * np.abs(nodes))
    spacing = np.minimum(1.5 * spacing, np.where(nodes < 0, np.minimum(widest, 0.45 / max(weight, 1e-300)), widest))
    left = max(left, -400 * stretch / max(weight, 1e-300))
    return mesh.graded(nodes, spacing / finer, left, right, mesh.gradings(wave.speed, finer))

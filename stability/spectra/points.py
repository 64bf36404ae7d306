"""Point eigenvalues to the right of the essential spectrum.

Arnoldi's method around a ladder of shifts proposes them. Each is then solved for on the nonlinear pencil, and kept only
if a longer and finer grid gives it again: the eigenvalues that truncation makes move with the domain.
"""

from typing import NamedTuple

import numpy as np

from stability.spectra.pencil import Pencil
from stability.waveform import Waveform
from waves.arrays import Array
from waves.dispersion.growth import chebyshev, history_weights
from waves.operators.lagrange import interpolation

_KRYLOV = 60
# Two grids must agree on an eigenvalue to this share of its distance from the essential spectrum.
_AGREEMENT = 0.02
_SIZES = ((1.5, 1.0), (2.4, 1.3), (4.0, 1.5), (8.0, 1.7))


class Eigenvalue(NamedTuple):
    value: complex
    error: float
    translation: bool


def eigenvalues(wave: Waveform, weight: float, edge: float, tol: float) -> list[Eigenvalue]:
    """Those with real part above ``edge``, rightmost first. Of a lattice's copies every 2 pi i c, one is kept."""
    pencils = [Pencil(wave, weight, *_SIZES[0])]
    margin = 1e-6 * wave.rate
    found: list[tuple[complex, Array]] = []
    guesses = [(1e-9j * wave.rate, pencils[0].translation())] if wave.profile.steep else []
    for shift in _shifts(wave, edge):
        guesses += [
            (s, v) for s, v in _ritz_pairs(pencils[0], shift) if s.real > edge + margin and s.imag > -1e-3 * abs(s)
        ]
    for guess, vector in guesses:
        if all(abs(guess - s) > 1e-5 * wave.rate for s, _ in found) and (pair := _solved(pencils[0], guess, vector)):
            s, vector = pair if pair[0].imag >= 0 else (pair[0].conjugate(), pair[1].conj())
            if s.real > edge + margin and _in_strip(wave, s) and all(abs(s - other) > margin for other, _ in found):
                found.append((s, vector))
    result = []
    for s, vector in found:
        value, error = _checked(wave, weight, pencils, s, vector, tol)
        if error < _AGREEMENT * (value.real - edge):
            slope = pencils[0].translation()
            parallel = abs(np.vdot(slope, vector)) > 0.999 * np.linalg.norm(slope) * np.linalg.norm(vector)
            translation = wave.profile.steep and parallel and abs(value) < 1e-4 * wave.rate
            real = abs(value.imag) < margin + error
            error = max(error, abs(value)) if translation else error
            result += [
                Eigenvalue(v, error, translation)
                for v in ([complex(value.real)] if real else [value, value.conjugate()])
            ]
    return sorted(result, key=lambda item: (-item.value.real, -item.value.imag))


def _in_strip(wave: Waveform, s: complex) -> bool:
    return wave.system.space != "lattice" or wave.pinned or abs(s.imag) <= np.pi * abs(wave.speed) * (1 + 1e-6)


def _shifts(wave: Waveform, edge: float) -> list[complex]:
    """Points right of the edge, on every scale from the edge's own to that of the fastest reaction."""
    least = float(np.clip(abs(edge), 1e-3 * wave.rate, 0.3 * wave.rate))
    scales = np.geomspace(least, wave.rate, int(np.log(wave.rate / least) / np.log(4)) + 2)
    shifts = [edge + 0.37 * scale for scale in scales] + [
        edge + scale * (0.3 + 1j * k) for scale in scales for k in (1, 2)
    ]
    return [shift for shift in shifts if _in_strip(wave, complex(0, 0.5 * np.imag(shift)))]


def _ritz_pairs(pencil: Pencil, shift: complex) -> list[tuple[complex, Array]]:
    """Converged eigenpairs near a shift, of the generator that carries the history at Chebyshev points."""
    longest = pencil.lags[-1]
    points = int(min(8 + 1.5 * abs(shift) * longest, 40)) if longest else 0
    try:
        factors = pencil.factored(shift)
    except RuntimeError:
        return []
    if points:
        slope = chebyshev(points)[2] / longest
        inverse = np.linalg.inv(slope[1:, 1:] - shift * np.eye(points))
        carried = np.exp(shift * longest * chebyshev(points)[0][1:])
        weights = history_weights(points, pencil.lags / longest)[:, 1:]

    def resolvent(vector: Array) -> Array:
        if not points:
            return factors.solve(vector)
        past = inverse @ vector[pencil.size :].reshape(points, -1)
        forcing = sum(part @ (row @ past) for part, row in zip(pencil.parts[1:], weights[1:], strict=True))
        now = factors.solve(vector[: pencil.size] - forcing)
        return np.concatenate([now, (past + np.multiply.outer(carried, now)).ravel()])

    steps = min(_KRYLOV, pencil.size - 1)
    basis = np.zeros((steps + 1, pencil.size * (points + 1)), dtype=complex)
    hessenberg = np.zeros((steps + 1, steps), dtype=complex)
    near = np.exp(-((pencil.nodes / (6 * pencil.wave.width)) ** 2))
    noise = np.random.default_rng(0).standard_normal((pencil.wave.system.size, len(near)))
    basis[0, : pencil.size] = pencil.as_vector(near * (1 + noise))
    basis[0] /= np.linalg.norm(basis[0])
    for k in range(steps):
        vector = resolvent(basis[k])
        for _ in range(2):
            overlaps = (basis[: k + 1] @ vector.conj()).conj()
            vector -= overlaps @ basis[: k + 1]
            hessenberg[: k + 1, k] += overlaps
        hessenberg[k + 1, k] = np.linalg.norm(vector)
        basis[k + 1] = vector / (hessenberg[k + 1, k] + 1e-300)
    values, vectors = np.linalg.eig(hessenberg[:-1])
    converged = np.flatnonzero(np.abs(hessenberg[-1, -1] * vectors[-1]) < 1e-3 * np.abs(values))
    return [(shift + 1 / values[k], vectors[:, k] @ basis[:-1, : pencil.size]) for k in converged]


def _solved(pencil: Pencil, s: complex, vector: Array) -> tuple[complex, Array] | None:
    """Newton's method for T(s) v = 0, which is inverse iteration. A guess that is no eigenvalue wanders: give up."""
    vector, longest = vector / np.linalg.norm(vector), np.inf
    for _ in range(12):
        try:
            image = pencil.factored(s).solve(pencil.slope(s, vector).astype(complex))
        except RuntimeError:
            return s, vector
        step = 1 / np.vdot(vector, image)
        s, vector = complex(s - step), image / np.linalg.norm(image)
        if abs(step) < 1e-10 * pencil.wave.rate:
            return s, vector
        if not abs(step) < min(longest, 0.1 * pencil.wave.rate) or s.real * pencil.lags[-1] < -100:
            return None
        longest = abs(step) * (1 if longest < np.inf else 2)
    return None


def _checked(
    wave: Waveform, weight: float, pencils: list[Pencil], s: complex, vector: Array, tol: float
) -> tuple[complex, float]:
    """Follow an eigenvalue through ever larger pencils until it stops moving. Returns it and its last move."""
    error = np.inf
    for level in range(1, len(_SIZES)):
        if level == len(pencils):
            pencils.append(Pencil(wave, weight, *_SIZES[level]))
        smaller, larger = pencils[level - 1 : level + 1]
        carry, values = interpolation(smaller.nodes, larger.nodes, 1), smaller.on_nodes(vector)
        pair = _solved(larger, s, larger.as_vector(carry @ values.real + 1j * (carry @ values.imag)))
        if pair is None:
            return s, np.inf
        error, (s, vector) = abs(pair[0] - s), pair
        if error < tol * wave.rate:
            break
    return s, float(error + 10 * wave.rate * wave.profile.error / wave.sizes.max())

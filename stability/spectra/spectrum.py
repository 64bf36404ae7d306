"""The decay rate that the weighted spectrum guarantees."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stability.spectra.essential import Essential
from stability.waveform import Waveform, WaveSource
from waves import limits
from waves.arrays import Array
from waves.errors import InputError
from waves.model import Values
from waves.results import Result, bulk


@dataclass(frozen=True, eq=False, kw_only=True)
class Spectrum(Result):
    """The result of ``spectrum``. A rate nu means that the weighted norm falls like exp(-nu t); positive is stable.

    ``rate`` is the least of ``rate_ahead``, ``rate_behind`` and minus the real parts of the ``eigenvalues``, leaving
    out the one at index ``translation_mode``; ``set_by`` says which. ``weight_range`` is None if no weight stabilizes
    the leading edge. ``curves_ahead`` and ``curves_behind`` are points of the essential spectrum.
    """

    speed: float
    weight: float
    weight_range: tuple[float, float] | None
    best_weight: float
    rate_ahead: float
    rate_behind: float
    eigenvalues: tuple[tuple[float, float], ...]
    eigenvalue_errors: tuple[float, ...]
    translation_mode: int | None
    rate: float
    error: float
    set_by: str
    stable: bool
    curves_ahead: Array = bulk()
    curves_behind: Array = bulk()
    rates_by_weight: Array = bulk()

    def table(self) -> dict[str, Any]:
        points = np.array([complex(*pair) for pair in self.eigenvalues])
        parts = {"eigenvalue": points, "ahead": self.curves_ahead.T.ravel(), "behind": self.curves_behind.T.ravel()}
        parts = {name: values[np.isfinite(values)] for name, values in parts.items()}
        values = np.concatenate(list(parts.values()))
        return {"part": [name for name in parts for _ in parts[name]], "real": values.real, "imaginary": values.imag}

    def _panels(self, single: bool) -> int:
        return 1 if single else 2

    def _draw(self, axes: list[Any]) -> None:
        from stability.figures import draw_spectrum

        draw_spectrum(self, axes)


class Prediction(NamedTuple):
    """The numbers of a spectrum, without its curves."""

    essential: Essential
    weight: float
    fields: dict[str, Any]


def predict(wave: Waveform, weight: float | None, tol: float) -> Prediction:
    from stability.spectra.points import eigenvalues

    essential = Essential(wave)
    weight = essential.best_weight if weight is None else weight
    ahead, behind = essential.rate_ahead(weight), essential.rate_behind
    if not np.isfinite(ahead):
        raise InputError(
            f"The weight {weight:g} is too large: a kernel has no moment of that exponent, or the rates overflow. "
            f"The best weight is {essential.best_weight:.6g}."
        )
    # Behind an essential spectrum that outgrows the reaction, no eigenvalue can matter.
    points = eigenvalues(wave, weight, -min(ahead, behind), tol) if -ahead < 3 * wave.rate else []
    known = 1e-12 * wave.rate + wave.profile.speed_error * weight
    drift = wave.profile.error / wave.sizes.max() * wave.rate * (essential.rate_behind == 0)
    candidates = [(behind, known + drift, "behind"), (ahead, known, "ahead")]
    candidates += [(-item.value.real, item.error, "eigenvalue") for item in points if not item.translation]
    rate, error, set_by = min(candidates, key=lambda item: item[0])
    translation = next((index for index, item in enumerate(points) if item.translation), None)
    fields = {
        "speed": wave.speed,
        "weight": weight,
        "weight_range": essential.weight_range,
        "best_weight": essential.best_weight,
        "rate_ahead": ahead,
        "rate_behind": behind,
        "eigenvalues": [(item.value.real, item.value.imag) for item in points],
        "eigenvalue_errors": [item.error for item in points],
        "translation_mode": translation,
        "rate": rate,
        "error": error,
        "set_by": set_by,
        "stable": rate > 0,
        "notes": _notes(essential, weight, rate, set_by, translation),
    }
    return Prediction(essential, weight, fields)


def _notes(essential: Essential, weight: float, rate: float, set_by: str, translation: int | None) -> list[str]:
    notes, span = [], essential.weight_range
    if essential.rate_ahead(weight) < 0:
        stabilizing = f"Weights from {span[0]:.6g} to {span[1]:.6g} do." if span else "No weight does."
        notes.append(f"The weight {weight:.6g} does not stabilize the leading edge. {stabilizing}")
    if essential.rate_behind < 0:
        notes.append("The wave is unstable: the state behind it is, and no weight on the leading edge changes that.")
    if rate < 0 and set_by == "eigenvalue":
        notes.append("The wave is unstable: it has an eigenvalue with positive real part.")
    if rate == 0:
        notes.append("The spectrum touches the imaginary axis, so no exponential rate holds. Decay can be algebraic.")
    if translation is not None:
        notes.append("The eigenvalue at 0 is the translation mode. The rate is that of approach to a shifted wave.")
    return notes


def require_weight(weight: float | None) -> None:
    if weight is not None and limits.require_finite("weight", weight) < 0:
        raise InputError(f"The weight must not be negative; it is {weight:g}.")


def spectrum(
    wave: WaveSource,
    speed: float | None = None,
    *,
    weight: float | None = None,
    tail: Mapping[str, float] | None = None,
    ahead: Values | None = None,
    behind: Values | None = None,
    tol: float = limits.DEFAULT_TOLERANCE,
) -> Spectrum:
    """The spectrum of a wave for perturbations times exp(-weight min(xi, 0)), by default at the best weight.

    ``wave`` is a profile, or a model whose wave at ``speed`` is then computed.
    """
    require_weight(weight)
    limits.require_tolerance(tol)
    form = Waveform.of(wave, speed, tail, ahead, behind, tol)
    essential, weight, fields = predict(form, weight, tol)
    return Spectrum(
        model=form.model,
        settings=form.profile.settings,
        **fields,
        curves_ahead=essential.curves(form.ahead, weight),
        curves_behind=essential.curves(form.behind, 0.0),
        rates_by_weight=essential.rates_by_weight(weight),
    )

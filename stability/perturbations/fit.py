"""Fitting norm = A t^power exp(-rate t) to a record of norms."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from waves.arrays import Array
from waves.errors import InputError
from waves.results import Record

_FEWEST = 16
# The windows begin at these shares of the run. The first gives the estimate, and the spread over all its error.
_WINDOWS = (0.25, 0.15, 0.4, 0.55)
# Empirical: with this factor the error covers the true one on the waves with known rates.
_SAFETY = 2.5


@dataclass(frozen=True, eq=False, kw_only=True)
class DecayFit(Record):
    """norm = exp(intercept) t^power exp(-rate t) at late times."""

    rate: float
    rate_error: float
    power: float
    power_error: float
    intercept: float


def fit_decay(times: ArrayLike, values: ArrayLike, *, rate: float | None = None) -> DecayFit:
    """Fit the rate and the power after the transient, or the power alone if the ``rate`` is given.

    The fit includes the first correction, in 1/t, and tapers toward both ends of its window, which averages out a beat.
    Errors are the spread over windows, and over fits with and without the correction.
    """
    t, norm = np.asarray(times, dtype=float), np.asarray(values, dtype=float)
    if t.ndim != 1 or t.shape != norm.shape or not np.isfinite(t).all() or (np.diff(t) <= 0).any():
        raise InputError("Give one norm for each time, and times that ascend.")
    late = t > min(_WINDOWS) * t.max(initial=0.0)
    if np.count_nonzero(t > max(_WINDOWS) * t.max(initial=0.0)) < _FEWEST // 2 or not (norm[late] > 0).all():
        raise InputError(f"A fit needs at least {_FEWEST} times, and positive norms at the later ones.")
    if not np.isfinite(norm[late]).all():
        raise InputError("A fit needs finite norms.")
    logs = np.log(norm[late]) + (rate or 0.0) * t[late]
    fits = np.array(
        [
            _fit(t[late] / t[-1], logs, start, rate is None, corrected)
            for corrected in (True, False)
            for start in _WINDOWS
        ]
    )
    # An uncorrected fit is only trusted on the later windows.
    spread = _SAFETY * np.abs(fits[[1, 2, 3, 6, 7]] - fits[0]).max(axis=0)
    intercept, power, slope = fits[0]
    return DecayFit(
        rate=-slope / t[-1] if rate is None else rate,
        rate_error=spread[2] / t[-1],
        power=power,
        power_error=spread[1],
        intercept=intercept - power * np.log(t[-1]),
    )


def _fit(s: Array, logs: Array, start: float, with_rate: bool, corrected: bool) -> Array:
    """The coefficients of 1, log s and s, for s = t / T in the window."""
    inside = s >= start
    s, logs = s[inside], logs[inside]
    taper = np.sin(np.pi * (0.01 + 0.98 * (s - start) / (1 - start))) ** 2
    columns = np.array([np.ones_like(s), np.log(s), s * with_rate, corrected / s])
    return np.linalg.lstsq((columns * taper).T, logs * taper)[0][:3]

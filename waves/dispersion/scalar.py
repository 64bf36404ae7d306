"""Roots and minima of functions of one variable.

``scipy.optimize`` has both, but importing it takes as long as the rest of a whole command.
"""

import math
from collections.abc import Callable

_EPSILON = 4e-16


def bracketed_root(function: Callable[[float], float], a: float, b: float, accuracy: float = _EPSILON) -> float:
    """A root between two points at which the signs differ, by Chandrupatla's method. NaN counts as +inf."""

    def value(x: float) -> float:
        y = function(x)
        return math.inf if math.isnan(y) else float(y)

    fa, fb = value(a), value(b)
    if (fa > 0) == (fb > 0):
        return a if abs(fa) < abs(fb) else b
    share = 0.5
    for _ in range(200):
        x = a + share * (b - a)
        fx = value(x)
        if (fx > 0) == (fa > 0):
            c, fc = a, fa
        else:
            c, fc, b, fb = b, fb, a, fa
        a, fa = x, fx
        best = a if abs(fa) < abs(fb) else b
        margin = accuracy * abs(best) / abs(b - a) if a != b else 1.0
        if fa == 0 or margin > 0.5:
            break
        share = 0.5
        if math.isfinite(fa + fb + fc):
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            if phi**2 < xi and (1 - phi) ** 2 < 1 - xi:
                share = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
        share = min(max(share, margin), 1 - margin)
    return float(best)


def bracketed_minimum(function: Callable[[float], float], a: float, b: float, accuracy: float = 1e-8) -> float:
    """Where a function with one dip between a and b is least, by golden section."""
    ratio = (math.sqrt(5) - 1) / 2
    width = accuracy * max(abs(a), abs(b))
    c, d = b - ratio * (b - a), a + ratio * (b - a)
    fc, fd = function(c), function(d)
    while abs(b - a) > width:
        if fc <= fd:
            b, d, fd = d, c, fc
            c = b - ratio * (b - a)
            fc = function(c)
        else:
            a, c, fc = c, d, fd
            d = a + ratio * (b - a)
            fd = function(d)
    return (a + b) / 2

"""Tsitouras' Runge-Kutta pair of orders 5 and 4, with its continuous extension of order 4."""

import numpy as np

TIMES = np.array([0, 0.161, 0.327, 0.9, 0.9800255409045097, 1, 1])
#: Row s combines the slopes of stages 0 .. s into the state of stage s + 1. The last state is the result.
COUPLING = np.array(
    [
        [0.161, 0, 0, 0, 0, 0],
        [-0.008480655492356989, 0.335480655492357, 0, 0, 0, 0],
        [2.8971530571054935, -6.359448489975075, 4.3622954328695815, 0, 0, 0],
        [5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525, 0, 0],
        [5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383, 0],
        [0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774],
    ]
)
_LOWER_ORDER = [
    0.09468075576583945,
    0.009183565540343254,
    0.4877705284247616,
    1.234297566930479,
    -2.7077123499835256,
    1.866628418170587,
    1 / 66,
]
ERROR = np.append(COUPLING[-1], 0) - _LOWER_ORDER
# The coefficient of s^4 in each slope's weight.
_BULGE = np.array(
    [-1.0530884977290216, 0.1017, 2.490627285651253, -16.548102889244902, 47.37952196281928, -34.87065786149661, 2.5]
)
#: The step times the fastest decay rate at which the method turns unstable.
STABILITY_LIMIT = 3.5
#: Smaller values are set to zero: subnormal numbers are slow, and a cutoff this low does not slow a front.
NEGLIGIBLE = 1e-270


def continuous(shares: np.ndarray) -> np.ndarray:
    """Row k weighs the seven slopes for the state at ``shares[k]`` of the step: Hermite's cubic, plus a bulge."""
    s = shares[:, None]
    whole, (first, last) = np.append(COUPLING[-1], 0), np.eye(7)[[0, 6]]
    return s * (whole + (1 - s) * (first - whole + s * (2 * whole - first - last + (1 - s) * _BULGE)))

"""The Runge-Kutta pair of Dormand and Prince, of orders 5 and 4, with Shampine's continuous extension."""

import numpy as np

TIMES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
#: Row s combines the slopes of stages 0 .. s into the state of stage s + 1. The last state is the result.
COUPLING = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_BULGE = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)
#: The step times the fastest decay rate at which the method turns unstable.
STABILITY_LIMIT = 3.3
#: Smaller values are set to zero: subnormal numbers are slow, and a cutoff this low does not slow a front.
NEGLIGIBLE = 1e-270


def continuous(shares: np.ndarray) -> np.ndarray:
    """Row k weighs the seven slopes for the state at ``shares[k]`` of the step."""
    s = shares[:, None]
    whole, (first, last) = np.append(COUPLING[-1], 0), np.eye(7)[[0, 6]]
    return s * (whole + (1 - s) * (first - whole + s * (2 * whole - first - last + (1 - s) * _BULGE)))

"""Applying a stencil on a uniform grid."""

from waves.arrays import Array
from waves.kernels.cache import vectorized

# Sites at a time: the running sums stay in the fastest cache.
_BLOCK = 512


@vectorized
def correlate(padded: Array, weights: Array, out: Array) -> None:
    """out[j] = sum of weights[k] padded[j + k]. The sum is direct, so tiny values keep their relative accuracy."""
    whole = len(weights) - len(weights) % 4
    for start in range(0, len(out), _BLOCK):
        block = out[start : start + _BLOCK]
        block[:] = 0.0
        for k in range(0, whole, 4):
            window = padded[start + k :]
            a, b, c, d = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            for j in range(len(block)):
                block[j] += a * window[j] + b * window[j + 1] + c * window[j + 2] + d * window[j + 3]
        for k in range(whole, len(weights)):
            window, a = padded[start + k :], weights[k]
            for j in range(len(block)):
                block[j] += a * window[j]

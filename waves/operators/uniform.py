"""Applying a stencil on a uniform grid."""

from waves.arrays import Array
from waves.kernels.cache import vectorized

# Sites at a time: the running sums stay in the fastest cache.
_BLOCK, _TAPS = 1024, 8


@vectorized
def correlate(padded: Array, weights: Array, out: Array) -> None:
    """out[j] = sum of weights[k] padded[j + k]. The sum is direct, so tiny values keep their relative accuracy."""
    whole = len(weights) - len(weights) % _TAPS
    for start in range(0, len(out), _BLOCK):
        block = out[start : start + _BLOCK]
        for j in range(len(block)):
            block[j] = 0.0
        for k in range(0, whole, _TAPS):
            x, w = padded[start + k :], weights[k:]
            a, b, c, d, e, f, g, h = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]
            for j in range(len(block)):
                early = a * x[j] + b * x[j + 1] + c * x[j + 2] + d * x[j + 3]
                block[j] += early + (e * x[j + 4] + f * x[j + 5] + g * x[j + 6] + h * x[j + 7])
        for k in range(whole, len(weights)):
            x, a = padded[start + k :], weights[k]
            for j in range(len(block)):
                block[j] += a * x[j]

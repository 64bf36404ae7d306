"""The operators of the model language. Each is defined in one file, by its symbol and its stencil."""

from waves.operators.base import Operator
from waves.operators.convolution import Exponential, Gaussian, Uniform
from waves.operators.delay import Delay
from waves.operators.gradient import Gradient
from waves.operators.laplacian import Laplacian
from waves.operators.plaplacian import PLaplacian
from waves.operators.shift import Shift

OPERATORS: dict[str, type[Operator]] = {
    "lap": Laplacian,
    "plap": PLaplacian,
    "dx": Gradient,
    "shift": Shift,
    "delay": Delay,
}
KERNELS: dict[str, type[Operator]] = {"gaussian": Gaussian, "exponential": Exponential, "uniform": Uniform}

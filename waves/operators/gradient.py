"""``dx(e)``: the first derivative on a line."""

from waves.arrays import Array
from waves.operators.base import Operator
from waves.operators.lagrange import derivative
from waves.operators.stencil import Stencil


class Gradient(Operator):
    spaces = ("line",)
    mass = 0.0

    def symbol(self, z: Array) -> Array:
        return z

    def stencil(self, nodes: Array, at: Array, order: int) -> Stencil:
        return derivative(nodes, at, 1, order)

    def mirrored(self) -> tuple[float, Operator]:
        return -1.0, self

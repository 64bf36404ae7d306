"""``delay(e, tau)``: e at t - tau."""

import numpy as np

from waves.arrays import Array
from waves.operators.base import Operator
from waves.operators.lagrange import interpolation
from waves.operators.stencil import Stencil


class Delay(Operator):
    """The identity in space. Its time becomes the ``lag`` of a link, which multiplies exp(s t) by exp(-s lag)."""

    settings = ("delay",)
    spaces = ("line", "lattice", "graph")

    def symbol(self, z: Array) -> Array:
        return np.ones_like(z)

    def stencil(self, nodes: Array, at: Array, order: int) -> Stencil:
        return interpolation(nodes, at, order)

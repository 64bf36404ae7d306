"""A computed wave as a function of xi on the whole line."""

from dataclasses import dataclass

import numpy as np

from waves.arrays import Array
from waves.dispersion.scalar import bracketed_root
from waves.fronts.front import Front
from waves.fronts.tails import PowerTail
from waves.operators.stencil import interpolation
from waves.results import Record

# Nodes next to the left end, where interpolation would reach past it.
_MARGIN = 6


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve(Record):
    """The deviation from the state ahead: ``values`` (species, nodes), interpolated at ``order``.

    Left of the grid each species falls off at its own rate ``decay``: an exponent, or with ``algebraic`` a power of
    the distance. Right of it the last value holds. Order 0 is a wave that lives on the nodes alone.
    """

    nodes: Array
    values: Array
    order: int
    decay: Array
    algebraic: bool = False

    @classmethod
    def of(cls, front: Front) -> "Curve":
        """The front with xi = 0 where the first species whose ends differ is halfway, or else at its peak."""
        nodes, values, order = front.nodes - _center(front), front.values, front.frame.order
        for lift in front.tail.lifts:
            values = values * np.exp(
                -np.multiply.outer(np.isin(range(len(values)), list(lift.fields)), lift(front.nodes))
            )
        algebraic = isinstance(front.tail, PowerTail)
        x = -np.log(-nodes[_MARGIN : _MARGIN + 2]) if algebraic else nodes[_MARGIN : _MARGIN + 2]
        with np.errstate(all="ignore"):
            decay = np.log(values[:, _MARGIN + 1] / values[:, _MARGIN]) / (x[1] - x[0])
        decay = np.where(np.isfinite(decay) & (decay > 0), decay, front.tail.flattest or 1 / (x[1] - x[0]))
        return cls(nodes=nodes, values=values, order=order, decay=decay, algebraic=algebraic)

    def __call__(self, xi: Array) -> Array:
        """The deviation at a vector of points, of shape (species, points)."""
        if self.order == 0:
            return self.values[:, np.searchsorted((self.nodes[1:] + self.nodes[:-1]) / 2, xi)]
        nodes, edge = np.array(self.nodes), self.nodes[_MARGIN]
        result = interpolation(nodes, np.clip(xi, edge, nodes[-1]), self.order) @ np.array(self.values)
        if (beyond := xi < edge).any():
            distance = np.log(xi[beyond] / edge) if self.algebraic else edge - xi[beyond]
            result[:, beyond] *= np.exp(-np.multiply.outer(self.decay, distance))
        return result

    def span(self, level: float) -> tuple[float, float]:
        """The interval outside which every species is within ``level`` of its end values, relative to its size."""
        sizes = np.maximum(np.abs(self.values).max(axis=1, keepdims=True), 1e-300)
        begun = (np.abs(self.values) > level * sizes).any(axis=0)
        unsettled = (np.abs(self.values - self.values[:, -1:]) > level * sizes).any(axis=0)
        last = min(len(self.nodes) - int(unsettled[::-1].argmax()), len(self.nodes) - 1)
        return float(self.nodes[max(int(begun.argmax()) - 1, 0)]), float(self.nodes[last])


def _center(front: Front) -> float:
    nodes, order = front.nodes, front.frame.order
    differing = np.flatnonzero(front.problem.jump)
    species = differing[0] if differing.size else int(np.argmax(np.abs(front.values).max(axis=1) > 0))
    row = front.values[species]
    if differing.size:
        half = (row[-1] if front.problem.ends.open_ended else front.problem.jump[species]) / 2
        around = int(np.argmax(row / half >= 1))
        low, high = around - 1, around
    else:
        around = int(np.abs(row).argmax())
        low, high = around - 1, around + 1
    # The polynomial through the nearest nodes, in a variable that is 0 at the node and about 1 at its neighbors.
    window = slice(max(around - order // 2, 0), around + order // 2 + 1)
    unit = (nodes[window][-1] - nodes[window][0]) / 2
    powers = np.linalg.solve(np.vander((nodes[window] - nodes[around]) / unit), row[window] - row[around])
    if differing.size:
        powers[-1] += row[around] - half
    coefficients = (powers if differing.size else np.polyder(powers)).tolist()

    def polynomial(x: float) -> float:
        total = 0.0
        for coefficient in coefficients:
            total = total * (x - 2) + coefficient
        return total

    # The variable is moved away from 0, where a relative accuracy would mean nothing.
    bounds = (nodes[[low, min(high, len(nodes) - 1)]] - nodes[around]) / unit + 2
    return float(nodes[around] + unit * (bracketed_root(polynomial, *bounds) - 2))

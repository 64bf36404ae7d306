"""The equations in the moving frame, on one grid: F(V) = f(ahead + V) - c V' for the deviation V from the state ahead.

Working with the deviation keeps full relative accuracy in the leading edge, whatever the state ahead is.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from waves.arrays import Array
from waves.fronts.lift import Lift
from waves.kernels.cache import vectorized
from waves.operators.stencil import Stencil, derivative
from waves.system import Link, System


class Coupling(NamedTuple):
    """The term diag(left) @ stencil @ diag(right) of the Jacobian's block (row, column), delayed by ``lag``."""

    row: int
    column: int
    left: Array
    stencil: Stencil
    right: Array
    lag: float


class Frame:
    """Arrays have shape (species, nodes). ``exponents`` has the steepest tail that each link must treat exactly."""

    def __init__(
        self,
        system: System,
        ahead: Array,
        nodes: Array,
        order: int,
        exponents: Mapping[Link, float] | None = None,
        lifts: tuple[Lift, ...] = (),
    ) -> None:
        self._lifts = {field: lift for lift in lifts for field in lift.fields}
        self.system, self.nodes, self.order, self._exponents = system, nodes, order, exponents or {}
        self.base = np.repeat(system.uniform(ahead[:, None])[0], len(nodes), axis=1)
        self.fields, self._out = np.zeros((2, *self.base.shape))
        self.ones = np.ones(len(nodes))
        self.identity = Stencil(np.arange(len(nodes)), self.ones[:, None].copy())
        self._stencils: dict[object, Stencil] = {}
        self._speed = np.nan
        #: From this node on the rates are taken directly. Near a state behind that is neutral they are so small that
        #: their distance from those ahead would bury them.
        self.direct_from: int | None = None
        self.links: list[Stencil] = []

    @property
    def width(self) -> int:
        """About how many nodes the widest operator spans, delays aside."""
        ends = np.searchsorted(self.nodes, self.nodes + 2 * self.system.reach(0.0))
        return int((ends - np.arange(len(ends))).max()) + self.order

    def _move(self, speed: float) -> None:
        """Get the stencils for a speed. Only those of delays and the side of upwinding depend on it."""
        if speed == self._speed:
            return
        known, self._stencils = self._stencils, {}
        bias = 1 if speed >= 0 else -1
        self.slope = self._stencils[bias] = known.get(bias) or derivative(self.nodes, self.nodes, 1, self.order, bias)
        self._slopes = [self._acting_on(i, self.slope) for i in range(self.system.size)]
        self.links = []
        for field, link in enumerate(self.system.links, self.system.size):
            key = link.operator, link.sign, link.lag * speed
            stencil = self._stencils.get(key) or known.get(key)
            self._stencils[key] = stencil or link.stencil(self.nodes, speed, self.order, self._exponents.get(link, 0.0))
            self.links.append(self._acting_on(field, self._stencils[key]))
        self._speed = speed

    def _acting_on(self, field: int, stencil: Stencil) -> Stencil:
        return self._lifts[field].conjugated(stencil, self.nodes) if field in self._lifts else stencil

    def _apply(self, k: int, argument: Array, result: Array) -> None:
        if self.system.size + k in self._lifts:
            result[:] = self.links[k] @ argument[None]
        else:
            _apply(*self.links[k], self.system.links[k].operator.mass, argument, result)

    def residual(self, values: Array, speed: float) -> Array:
        self._move(speed)
        self.fields[: len(values)] = values
        self.system.evaluate(self.fields, self._apply, self._out, self.base)
        if self.direct_from is not None:
            direct = np.empty_like(self._out)
            last = len(self.system.structure.stages) - 1
            self.system.kernels.values(self.base + self.fields, self.system.constants, direct, last)
            self._out[: len(values), self.direct_from :] = direct[: len(values), self.direct_from :]
        result = np.empty_like(values)
        _advect(*self.slope, speed, self.fields, self._out, result)
        for i in self._lifts.keys() & range(len(values)):
            result[i] = self._out[i] - speed * (self._slopes[i] @ values[i : i + 1])
        return result

    def couplings(self, values: Array, speed: float) -> list[Coupling]:
        """The Jacobian of the residual, term by term."""
        self.residual(values, speed)
        slopes = self.system.slopes(self.base + self.fields)
        terms = [Coupling(i, i, -speed * self.ones, slope, self.ones, 0.0) for i, slope in enumerate(self._slopes)]
        for path, lag in zip(self.system.structure.paths, self.system.path_lags, strict=True):
            stencil = self.links[path.links[0]] if path.links else self.identity
            for link, slope in zip(path.links[1:], path.slopes[1:], strict=False):
                stencil = stencil.after(slopes[slope], self.links[link])
            right = slopes[path.slopes[-1]] if path.links else self.ones
            terms.append(Coupling(path.row, path.column, slopes[path.slopes[0]], stencil, right, lag))
        return terms


@vectorized
def _apply(start: Array, weights: Array, mass: float, values: Array, out: Array) -> None:
    """Apply a stencil to the differences from each node's own value, so that constants come out exactly."""
    for j in range(len(start)):
        window = values[start[j] : start[j] + weights.shape[1]]
        total = 0.0
        for k in range(len(window)):
            total += weights[j, k] * (window[k] - values[j])
        out[j] = total + mass * values[j]


@vectorized
def _advect(start: Array, weights: Array, speed: float, fields: Array, rates: Array, out: Array) -> None:
    for i in range(len(out)):
        _apply(start, weights, 0.0, fields[i], out[i])
        for j in range(out.shape[1]):
            out[i, j] = rates[i, j] - speed * out[i, j]

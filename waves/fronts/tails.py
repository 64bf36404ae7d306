"""The wave to the left of the grid. Its values there close the equations and decide which wave is found.

A tail has a few unknowns. Each but the last goes with one of the ``matched`` species, whose value at the grid's first
node must continue the tail. The last one goes with the condition that fixes the wave's position.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from waves.arrays import Array
from waves.dispersion.edge import LeadingEdge
from waves.dispersion.spreading import Spreading
from waves.fronts.lift import Lift, proportional_fields
from waves.fronts.problem import Problem

# Two exponents closer than this, relatively, are moved this far apart: the error is its square, round-off its inverse.
_CONFLUENT = 2e-6
# A tail this many times steeper than the flattest one may leave the range of floating point.
_LIFTED = 8.0


class Tail(ABC):
    matched: tuple[int, ...] = ()
    #: The steepest exponent in the tail, and the flattest; 0 where the tail is not exponential.
    steepest: float = 0.0
    flattest: float = 0.0
    #: Small values count on their own scale down to this share of the species' size.
    floor: float = 0.0
    lifts: tuple[Lift, ...] = ()
    #: The exponent of a species that the tail leaves out, if that one reaches farther ahead.
    lingering: float = np.inf

    @abstractmethod
    def speed(self, unknowns: Array) -> float: ...

    @abstractmethod
    def values(self, unknowns: Array, xi: Array) -> Array:
        """The deviation from the state ahead, of shape (species, points)."""

    def probes(self, unknowns: Array, edge: float) -> Array:
        """For each unknown, a step small enough for a finite difference and large enough to show."""
        return 1e-7 * np.abs(unknowns)


@dataclass(frozen=True)
class FlatTail(Tail):
    """The state ahead itself. Only the steepest front has such a tail, so the unknown is its speed."""

    size: int
    unit: float
    floor: float = 1e-14

    def speed(self, unknowns: Array) -> float:
        return float(unknowns[0])

    def values(self, unknowns: Array, xi: Array) -> Array:
        return np.zeros((self.size, len(xi)))

    def probes(self, unknowns: Array, edge: float) -> Array:
        return 1e-7 * np.where(unknowns < 0, -1, 1) * (np.abs(unknowns) + 1e-3 * self.unit)


class Mode(NamedTuple):
    """The tail of one growing block: exponents slow <= fast with their vectors, written about ``origin``.

    With ``fast`` infinite, the second mode is smaller than the nonlinear terms and is left out.
    """

    lead: int
    slow: float
    fast: float
    slow_vector: Array
    fast_vector: Array
    origin: float
    lifted: frozenset[int] = frozenset()

    @property
    def lift(self) -> Lift:
        return Lift(self.lifted, self.slow, self.origin)

    def logarithm(self, xi: Array) -> Array:
        """The logarithm of the slow exponential, as it is stored."""
        return self.slow * (xi - self.origin) + (self.lift(xi) if self.lifted else 0.0)

    @property
    def gap(self) -> float:
        return self.fast - self.slow

    def basis(self, xi: Array) -> tuple[Array, Array]:
        """A solution that decays like the slow mode, and the fast mode. Both stay distinct as the gap closes."""
        with np.errstate(over="ignore", invalid="ignore"):
            logarithm = self.logarithm(xi)
            slow = np.multiply.outer(self.slow_vector, np.exp(logarithm))
            if np.isinf(self.fast):
                return slow, slow
            steeper = np.exp(logarithm + self.gap * (xi - self.origin))
            spread = -np.expm1(self.gap * (xi - self.origin)) * slow
            tilt = (self.slow_vector - self.fast_vector)[:, None] * steeper
            return (spread + tilt) * (1 + self.slow / self.gap), np.multiply.outer(self.fast_vector, steeper)


class SlowTail(Tail):
    """The sum of each growing block's slowest mode, for a wave at a given speed.

    The last unknown multiplies the first block's slow mode; the others' follow as they would under a translation, so
    that the wave stays the same member of its family. The front is pulled at c* exactly when that unknown is positive.
    """

    def __init__(self, speed: float, modes: list[Mode], lingering: float) -> None:
        self._speed, self.modes, self.lingering = speed, modes, lingering
        self.matched = tuple(mode.lead for mode in modes if np.isfinite(mode.fast))
        self.steepest = max(mode.fast if np.isfinite(mode.fast) else mode.slow for mode in modes)
        self.flattest = min(mode.slow for mode in modes)
        self.lifts = tuple(mode.lift for mode in modes if mode.lifted)
        self._last: tuple[Array, list[tuple[Array, Array]]] | None = None

    @classmethod
    def build(
        cls, problem: Problem, speed: float, amplitudes: Mapping[int, float], sizes: Array, center: float = 0.0
    ) -> "SlowTail":
        """The tail whose first block reaches its size near ``center``. Species in ``amplitudes`` lead their blocks."""
        edge = problem.edge
        exponents = [item.exponents(speed) for item in edge.growing]
        flattest = min(slow for slow, _ in exponents)
        lingering = edge.lingering(speed, flattest)
        modes: list[Mode] = []
        for item, (slow, fast) in zip(edge.growing, exponents, strict=True):
            lead = next((i for i in item.block.members if i in amplitudes), item.block.members[0])
            critical = fast == slow
            if fast - slow < _CONFLUENT * slow:
                slow, fast = (slow + fast) / 2 * (1 + _CONFLUENT * np.array([-0.5, 0.5]))
            fast = fast if fast - slow < flattest else np.inf
            height = sizes[lead] * (-1 if problem.jump[lead] < 0 else 1)
            slow_vector = height * edge.shape(item.block, lead, slow, speed)
            fast_vector = height * edge.shape(item.block, lead, fast, speed) if np.isfinite(fast) else slow_vector
            # Far ahead the basis is this multiple of exp(slow xi), or at the double root of |xi| exp(slow xi).
            true_gap = exponents[len(modes)][1] - exponents[len(modes)][0]
            multiple = 1.0 if np.isinf(fast) else slow if critical else 1 + slow / true_gap
            origin = np.log(sizes[lead] * multiple / amplitudes.get(lead, 1.0)) / slow
            lifted: frozenset[int] = frozenset()
            if slow > _LIFTED * lingering and not problem.ahead[list(item.block.members)].any():
                lifted = proportional_fields(problem.system, item.block.members)
            modes.append(Mode(lead, slow, fast, slow_vector, fast_vector, origin, lifted))
        return cls(speed, [mode._replace(origin=mode.origin - modes[0].origin + center) for mode in modes], lingering)

    def start(self) -> Array:
        return np.ones(len(self.matched) + 1)

    def speed(self, unknowns: Array) -> float:
        return self._speed

    def _bases(self, xi: Array) -> list[tuple[Array, Array]]:
        if self._last is None or not np.array_equal(self._last[0], xi):
            self._last = xi, [mode.basis(xi) for mode in self.modes]
        return self._last[1]

    def values(self, unknowns: Array, xi: Array) -> Array:
        total = np.zeros((len(self.modes[0].slow_vector), len(xi)))
        fasts = iter(unknowns)
        for mode, (slow, fast) in zip(self.modes, self._bases(xi), strict=True):
            total += np.sign(unknowns[-1]) * abs(unknowns[-1]) ** (mode.slow / self.modes[0].slow) * slow
            if np.isfinite(mode.fast):
                total += next(fasts) * fast
        return total

    def probes(self, unknowns: Array, edge: float) -> Array:
        # The values are linear in the fast modes, so their steps only need to stand out beside the slow ones.
        ratios = [np.exp(min(m.gap * (m.origin - edge), 200.0)) for m in self.modes if np.isfinite(m.fast)]
        last = 1e-7 * abs(unknowns[-1]) if len(self.modes) > 1 else 1e-3 * (abs(unknowns[-1]) + 1)
        return np.array([*(1e-3 * (np.abs(unknowns[:-1]) + ratios)), last])


class FastTail(Tail):
    """One block's fast mode alone, for a weakly pushed front. The unknowns are its amplitude and its exponent.

    The speed is s(z)/z, which is smooth in the exponent z even where the front turns from pulled to pushed.
    """

    def __init__(self, edge: LeadingEdge, spreading: Spreading, exponent: float, origin: float) -> None:
        self.edge, self.spreading, self.origin = edge, spreading, origin
        self.matched = spreading.block.members[:1]
        self.steepest = self.flattest = exponent

    def speed(self, unknowns: Array) -> float:
        return self.spreading.growth(unknowns[1]) / unknowns[1]

    def values(self, unknowns: Array, xi: Array) -> Array:
        vector = self.edge.shape(self.spreading.block, self.matched[0], unknowns[1], self.speed(unknowns))
        with np.errstate(over="ignore", invalid="ignore"):
            return unknowns[0] * np.multiply.outer(vector, np.exp(unknowns[1] * (xi - self.origin)))


@dataclass(frozen=True)
class PowerTail(Tail):
    """vector * (distance to ``origin``)^-power, for a front whose invader neither grows nor dies when rare."""

    velocity: float
    vector: Array
    power: float
    origin: float
    edge: float

    def speed(self, unknowns: Array) -> float:
        return self.velocity

    def values(self, unknowns: Array, xi: Array) -> Array:
        distance = (self.origin - xi) / (self.origin - self.edge)
        return unknowns[0] * np.multiply.outer(self.vector, distance**-self.power)

    def probes(self, unknowns: Array, edge: float) -> Array:
        return 1e-2 * (np.abs(unknowns) + 1e-9)

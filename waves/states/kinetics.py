"""The reaction alone, without space or delay: its orbits, and what kind of state an equilibrium is."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from waves.arrays import Array
from waves.dispersion.growth import eigenvalues
from waves.dispersion.linearization import Linearization
from waves.states.search import balanced, gains_and_losses, polished
from waves.system import System

_NEUTRAL = 1e-9
# An orbit starts this far from its state, relative to the state's size.
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class State:
    """An equilibrium, classified by the irreducible blocks of its Jacobian."""

    system: System
    values: Array

    @cached_property
    def linear(self) -> Linearization:
        return Linearization.at(self.system, self.values)

    @cached_property
    def _blocks(self) -> list[tuple[list[int], Array]]:
        """Each block's species, and its eigenvalues in units of its terms."""
        if not self.linear.finite:
            return []
        blocks = []
        for block in self.linear.blocks:
            rates = eigenvalues(block.parts(np.zeros(1))[0].sum(axis=0))
            unit = block.rate
            if self.system.size == 1 or np.abs(rates).min() < 1e-4 * self.linear.rate:
                # At a double root the slope is only as small as the root is accurate: the square root of round-off.
                turnover = np.add(*gains_and_losses(self.system, self.values[:, None]))[:, 0]
                turnover /= np.where(self.values != 0, np.abs(self.values), np.inf)
                unit = max(unit, 30 * turnover[list(block.members)].min())
            blocks.append((list(block.members), rates / (unit or 1.0)))
        return blocks

    @cached_property
    def growing(self) -> list[list[int]]:
        """The blocks that grow without oscillating: absent species that increase, or the two sides of a saddle."""
        return [
            members
            for members, rates in self._blocks
            if np.count_nonzero(rates.real > _NEUTRAL) % 2
            or (rates.real.max() > _NEUTRAL and not self.values[members].any())
        ]

    @cached_property
    def neutral(self) -> list[list[int]]:
        return [members for members, rates in self._blocks if np.abs(rates).min() <= _NEUTRAL]

    @property
    def stable(self) -> bool:
        return bool(self._blocks) and all(rates.real.max() < -_NEUTRAL for _, rates in self._blocks)

    @property
    def final(self) -> bool:
        """Whether a wave can end here: the state is stable, or at worst the center of an oscillation."""
        return bool(self._blocks) and not self.growing and not self.neutral

    @property
    def open_to_invasion(self) -> bool:
        """Whether some absent species does not die out."""
        return any(not self.values[members].any() for members in self.growing or self.neutral)


def keeps_sign(system: System) -> Array:
    """Which species cannot fall below zero while the others are positive, judged at sample points."""
    samples = np.exp(np.random.default_rng(0).uniform(-8, 8, (system.size, 1, 32)))
    gains, losses = gains_and_losses(system, (samples * (1 - np.eye(system.size))[:, :, None]).reshape(system.size, -1))
    falls = (losses > gains * (1 + 1e-9)).reshape(system.size, system.size, -1).any(axis=2)
    return ~np.diag(falls)


def orbit(system: System, start: Array, duration: float, floor: Array, logarithmic: Array) -> tuple[Array, Array]:
    """Times and states along the orbit, until it rests. Species marked ``logarithmic`` keep relative accuracy."""
    from scipy.integrate import LSODA

    def rates(_: float, state: Array) -> Array:
        return system.uniform(state[:, None])[1][:, 0]

    solver = LSODA(rates, 0.0, start, duration, rtol=1e-7, atol=np.where(logarithmic, 1e-280, 1e-9 * floor))
    times, states = [0.0], [start]
    largest = floor.copy()
    while solver.status == "running" and len(times) < 200_000:
        with warnings.catch_warnings():
            # The orbit ends where the solver fails, and the caller judges that end.
            warnings.filterwarnings("ignore", "lsoda")
            solver.step()
        if solver.status == "failed" or not (np.abs(solver.y) < 1e100).all():
            break
        times.append(solver.t)
        states.append(solver.y.copy())
        largest = np.maximum(largest, np.abs(solver.y))
        moved = (np.abs(solver.y - start) > 0.01 * largest).any()
        if moved and len(times) % 16 == 0 and _at_rest(system, solver.y, solver.t, largest):
            break
    return np.array(times), np.array(states).T


def _at_rest(system: System, state: Array, time: float, largest: Array) -> bool:
    rates = system.uniform(state[:, None])[1][:, 0]
    dying = (np.abs(state) < 1e-9 * largest) & (np.sign(rates) * state <= 0)
    return bool((dying | (np.abs(rates) < 1e-7 * np.abs(state) / time)).all()) and not _regrows(system, state, dying)


def _regrows(system: System, state: Array, dying: Array) -> bool:
    """Whether species that are dying out would grow again once the others have settled."""
    settled = State(system, polished(system, np.where(dying, 0.0, state))[0])
    return any(dying[members].all() for members in settled.growing)


def departure(state: State) -> tuple[Array, Array]:
    """The orbit that leaves a state when its invaders are introduced."""
    size = np.abs(state.values).max() or 1.0
    start = state.values.copy()
    invaders = np.zeros(len(start), dtype=bool)
    for members in state.growing or [members for members in state.neutral if not start[members].any()]:
        invaders[members] = True
    start[invaders] += size * (_NUDGE if state.growing else 1e-2)
    rate = Linearization.at(state.system, start).rate or 1.0
    floor = np.where(start != 0, np.abs(start), _NUDGE * size)
    return orbit(state.system, start, 1e9 / rate, floor, invaders & (state.values == 0))


def outcome(state: State) -> Array | None:
    """The equilibrium at which the orbit from a state ends, if it ends."""
    states = departure(state)[1]
    end = cleaned(state.system, states[:, -1], np.abs(states).max(axis=1))
    different = np.abs(end - state.values) > 1e-3 * np.abs(states).max(axis=1)
    return end if balanced(state.system, end[:, None])[0] and different.any() else None


def cleaned(system: System, values: Array, sizes: Array) -> Array:
    """The equilibrium next to values that have nearly settled, with species that have died out at exactly zero."""
    return polished(system, np.where(np.abs(values) < 1e-6 * sizes, 0.0, values))[0]


def excitation(state: State) -> tuple[int, float] | None:
    """A species that has a threshold while the others stay at rest, and the level to which it then jumps."""
    steps = np.geomspace(1e-12, 1e12, 24 * 40)
    for species in range(state.system.size if state.system.size > 1 else 0):
        trial = np.repeat(state.values[:, None], len(steps), axis=1)
        trial[species] += steps
        gains, losses = (part[species] for part in gains_and_losses(state.system, trial))
        with np.errstate(invalid="ignore"):
            rising = gains > losses * (1 + 1e-6)
            falling = losses > gains * (1 + 1e-6)
        if rising.any() and falling[: rising.argmax()].any():
            falling[: rising.argmax()] = False
            if falling.any():
                return species, float(trial[species, falling.argmax()])
    return None

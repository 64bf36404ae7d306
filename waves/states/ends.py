"""The two states that a wave joins: those that were given, or else the one natural pair."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from waves import limits
from waves.arrays import Array
from waves.dispersion import growth
from waves.dispersion.linearization import Linearization
from waves.errors import InputError, NoWaveError
from waves.language.source import Text
from waves.model import Model, Values
from waves.states import kinetics
from waves.states.kinetics import State
from waves.states.search import MOST_STATES, balanced, constant_states, gains_and_losses, on_continuum, polished

# A given state counts as a rough guess for an equilibrium within this relative distance.
_ROUGH = 0.6


@dataclass(frozen=True, eq=False)
class Ends:
    """``behind`` is None where no constant state follows the invasion, and is ``ahead`` itself for a pulse."""

    model: Model
    ahead: State
    behind: State | None

    @property
    def pulse(self) -> bool:
        return self.behind is self.ahead

    @cached_property
    def open_ended(self) -> bool:
        """Whether the state behind lies on a continuum, and so is part of the answer."""
        return (
            self.behind is not None
            and bool(self.behind.neutral)
            and on_continuum(self.model._system, self.behind.values)
        )

    @cached_property
    def present(self) -> Array:
        """The species that take part. The others are zero at both ends, and nothing in the wave feeds them."""
        if self.behind is None or self.pulse or self.open_ended or self.behind.neutral:
            return np.ones(len(self.ahead.values), dtype=bool)
        values = 0.37 * self.ahead.values + 0.63 * self.behind.values
        for _ in values[values == 0]:
            gains, losses = gains_and_losses(self.model._system, values[:, None])
            values = np.where((values == 0) & (gains != losses)[:, 0], 0.1, values)
        # A species that grows ahead and is gone behind passes through the wave if the others cannot move without it.
        passing = [members for members in self.ahead.growing if not values[members].any()]
        if passing and len(passing) == len(self.ahead.growing):
            return np.ones(len(values), dtype=bool)
        return values != 0


def find_ends(model: Model, ahead: Values | None = None, behind: Values | None = None) -> Ends:
    """Settle the end states from the arguments, then the model's [wave], then the equilibria themselves."""
    if model.space == "graph":
        raise InputError(
            "A graph has no direction for a wave to travel in. Add --space lattice, or use waves simulate."
        )
    return find_states(model, ahead, behind)


def find_states(model: Model, ahead: Values | None = None, behind: Values | None = None) -> Ends:
    """The same two states on any space: the one that is invaded, and the one that follows."""
    return _Search(model).ends(_given(model, "ahead", ahead), _given(model, "behind", behind), ahead, behind)


def invasion_near(model: Model, ahead: Values | None, last_behind: Array | None) -> Ends | None:
    """A shortcut for the linear speed at many neighboring parameters, which spares the search for all equilibria.

    None if it does not apply: the state ahead is not given, or Newton's method from the last state behind fails.
    """
    search, given = _Search(model), _given(model, "ahead", ahead)
    start = None if given is None or model.space == "graph" else search.refine(given)
    if start is None or not start.linear.finite or start.neutral:
        return None
    if (rate := growth.peak(start.linear).rate) < 0:
        raise NoWaveError(
            f"There is no linear speed, because nothing invades {model._describe(start.values)}: "
            f"its growth rate is {rate:.6g}."
        )
    if last_behind is None:
        return None
    end = State(model._system, polished(model._system, last_behind)[0])
    same = (np.sign(end.values) == np.sign(last_behind)).all() and _distance(start.values, end.values) > 1e-6
    return Ends(model, start, end) if same and balanced(model._system, end.values[:, None])[0] and end.final else None


def _given(model: Model, end: str, values: Values | None) -> Array | None:
    """The state that the caller or the file gives, with NaN for species that are left open."""
    declaration = model._declaration
    if values is None:
        formulas: Mapping[str, float] = {name: model._value(f) for name, f in declaration.ends.get(end, {}).items()}
        if not np.isfinite(list(formulas.values())).all():
            return None
    else:
        formulas = {
            declaration.species_name(Text.alone(name, f"the state {end}")): limits.require_finite(
                f"value of {name} {end}",
                model._value(declaration.constant(Text.alone(value, f"the state {end}")))
                if isinstance(value, str)
                else value,
            )
            for name, value in values.items()
        }
    return np.array([formulas.get(name, np.nan) for name in model.species]) if formulas else None


def _distance(given: Array, state: Array) -> float:
    known = np.isfinite(given)
    largest = np.maximum(np.abs(given), np.abs(state))[known]
    return float((np.abs(given - state)[known] / np.where(largest > 0, largest, 1.0)).max())


class _Search:
    def __init__(self, model: Model) -> None:
        self.model, self.system = model, model._system

    @cached_property
    def states(self) -> list[State]:
        """The equilibria that can matter: negative ones too where the species are not densities."""
        if self.system.size == 1:
            signed = not balanced(self.system, np.zeros((1, 1)))[0]
        else:
            signed = not kinetics.keeps_sign(self.system).all()
        found = constant_states(self.system, signed)
        if len(found) == MOST_STATES:
            raise InputError(
                f"The model has {MOST_STATES} equilibria or more. Give two in full, with --ahead and --behind."
            )
        return [State(self.system, values) for values in found]

    def ends(self, first: Array | None, second: Array | None, asked_ahead: object, asked_behind: object) -> Ends:
        ahead = None if first is None else self.refine(first) or self.refuse("ahead", first)
        behind = None if second is None else self.refine(second)
        if second is not None and behind is None and asked_behind is not None:
            self.refuse("behind", second)
        if ahead is not None and behind is not None and _distance(ahead.values, behind.values) < 1e-9:
            if asked_behind is not None and asked_ahead is None:
                ahead = None
            elif asked_behind is not None or (ahead.stable and kinetics.excitation(ahead)):
                return Ends(self.model, ahead, ahead)
            else:
                behind = None
        if behind is not None and asked_behind is None and not self.trusted(second, ahead, behind):
            behind = None
        if ahead is not None and not ahead.linear.finite:
            raise InputError(
                f"The equations have no derivative at the state ahead, {self.model._describe(ahead.values)}, so it "
                "has no linearization. Regularize them there, as in u/(u + v + 1e-9), or choose --ahead."
            )
        if ahead is not None and behind is not None:
            return Ends(self.model, ahead, behind)
        return self.natural(ahead, behind)

    def trusted(self, given: Array | None, ahead: State | None, behind: State) -> bool:
        """Whether the file's state behind still makes sense at these parameters."""
        if ahead is not None and ahead.stable and not behind.stable:
            return False
        return behind.final or (given is not None and _distance(given, behind.values) < 1e-6)

    def refine(self, given: Array) -> State | None:
        """The equilibrium that a complete, partial or rough state stands for."""
        guess = np.nan_to_num(given)
        if balanced(self.system, guess[:, None])[0]:
            return State(self.system, polished(self.system, guess)[0])
        if np.isfinite(given).all():
            values = polished(self.system, guess)[0]
            near = _distance(guess, values) < _ROUGH and (np.sign(values) == np.sign(guess)).all()
            if near and balanced(self.system, values[:, None])[0]:
                return State(self.system, values)
        states = self.states
        if (guess < 0).any():
            states = [State(self.system, values) for values in constant_states(self.system, signed=True)]
        sizes = np.max([np.abs(state.values) for state in states] + [np.abs(guess)], axis=0)
        gaps = [np.nanmax(np.abs(given - state.values) / np.where(sizes > 0, sizes, 1)) for state in states]
        nearest = [state for state, gap in zip(states, gaps, strict=True) if gap <= min(min(gaps) + 1e-9, _ROUGH)]
        return nearest[0] if len(nearest) == 1 else None

    def refuse(self, end: str, given: Array) -> State:
        named = ", ".join(f"{n}={v:g}" for n, v in zip(self.model.species, given, strict=True) if np.isfinite(v))
        known = "; ".join(self.model._describe(state.values) for state in self.states) or "none"
        raise InputError(f"The state {end}, ({named}), does not pick out an equilibrium. The equilibria are: {known}.")

    def natural(self, ahead: State | None, behind: State | None) -> Ends:
        if ahead is not None and ahead.neutral and on_continuum(self.system, ahead.values):
            rivals = [] if ahead.open_to_invasion else [state for state in self.states if state.stable]
            return Ends(self.model, ahead, rivals[0]) if len(rivals) == 1 else self.after_invasion(ahead)
        if ahead is None and any(state.neutral and on_continuum(self.system, state.values) for state in self.states):
            self.ambiguous([], "The equilibria form a continuum, so the state ahead is yours to choose.")
        finals = [state for state in self.states if state.final]
        finals = finals or [state for state in self.states if state.neutral and not state.open_to_invasion]
        finals = [behind] if behind else [state for state in finals if state.stable] or finals
        starts = [ahead] if ahead else self.states
        pairs = [(a, b) for a, b in itertools.product(starts, finals) if _distance(a.values, b.values) > 1e-6]
        invasions = [(a, b) for a, b in pairs if a.open_to_invasion and all(b.values[m].any() for m in a.growing)]
        fed = [(a, b) for a, b in invasions if _feeds_newcomers(a, b)]
        contests = [(a, b) for a, b in pairs if a.stable and b.stable and self.adjacent(a, b)]
        if ahead is None and behind is None:
            contests = [(a, b) for a, b in contests if self.states.index(a) < self.states.index(b)]
        chosen = (fed or invasions) + contests
        resting = [state for state in starts if state.stable]
        if not chosen and len(resting) == 1 and kinetics.excitation(resting[0]):
            return Ends(self.model, resting[0], resting[0])
        chosen = chosen or [(a, b) for a, b in pairs if (a.growing or a.neutral) and self.adjacent(a, b, between=0)]
        if len(chosen) == 1:
            return Ends(self.model, *chosen[0])
        if chosen:
            self.ambiguous(chosen, "Several pairs of states could be joined by a wave.")
        unstable = [s for s in starts if s.linear.finite and (growth.peak(s.linear).rate > 0 or s.open_to_invasion)]
        if len(unstable) > 1:
            self.ambiguous([], "Several states could be invaded.")
        return self.after_invasion(unstable[0]) if unstable else self.nothing_invades(starts)

    def after_invasion(self, ahead: State) -> Ends:
        """Follow the reaction from the state ahead to wherever it ends."""
        if not ahead.open_to_invasion and growth.peak(ahead.linear).rate <= 0:
            self.nothing_invades([ahead])
        end = kinetics.outcome(ahead) if ahead.growing or ahead.neutral else None
        if end is None and growth.peak(ahead.linear).rate <= 0:
            self.nothing_invades([ahead])
        return Ends(self.model, ahead, None if end is None else State(self.system, end))

    def adjacent(self, a: State, b: State, between: int = 1) -> bool:
        """For one species: whether just so many other equilibria lie between. Otherwise a pole or a plateau does."""
        if self.system.size > 1:
            return True
        low, high = sorted([a.values[0], b.values[0]])
        margin = 1e-6 * (high - low)
        inside = [state for state in self.states if low + margin < state.values[0] < high - margin]
        return len(inside) == between

    def ambiguous(self, pairs: list[tuple[State, State]], reason: str) -> None:
        def option(state: State) -> str:
            return ",".join(f"{name}={value:.6g}" for name, value in self.model._state(state.values).items())

        lines = [f"--ahead {option(a)} --behind {option(b)}" for a, b in pairs]
        lines = lines or [f"--ahead {option(state)}" for state in self.states]
        raise InputError(f"{reason} Choose with --ahead and --behind, or in [wave]:\n    " + "\n    ".join(lines[:20]))

    def nothing_invades(self, states: list[State]) -> Ends:
        if not states:
            raise NoWaveError("The model has no constant state, so nothing invades and no wave joins two of them.")
        if not states[0].linear.finite:
            raise NoWaveError(f"The equations have no derivative at {self.model._describe(states[0].values)}.")
        rate = max(growth.peak(block).rate for block in _invaders(states[0]))
        if (
            not np.isfinite(gains_and_losses(self.system, np.zeros((self.system.size, 1)))).all()
            and self.system.size == 1
        ):
            raise InputError(
                "The equation is undefined at zero, so zero is no state that could be invaded. Regularize it there, "
                "as in log(u + 1e-9)."
            )
        raise NoWaveError(
            f"There is no wave, because nothing invades {self.model._describe(states[0].values)}: small perturbations "
            f"of it do not grow (their growth rate is {rate:.6g}), and no other stable state competes with it. "
            "See waves equilibria, or change the parameters."
        )


def _invaders(state: State) -> list[Linearization]:
    """The blocks of absent species, or all blocks if none is absent."""
    blocks = state.linear.blocks
    return [block for block in blocks if not state.values[list(block.members)].any()] or blocks


def _feeds_newcomers(ahead: State, behind: State) -> bool:
    """Whether every species that appears behind grows at the leading edge, or is fed by one that does."""
    sources = [member for members in ahead.growing or ahead.neutral for member in members]
    newcomers = (ahead.values == 0) & (behind.values != 0)
    return bool(ahead.linear.drives[sources][:, newcomers].any(axis=0).all())

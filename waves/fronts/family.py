"""The wave at a given speed, for a state ahead that is not stable. Such waves form a family over the speed."""

import contextlib
from collections.abc import Callable, Mapping

import numpy as np

from waves.errors import NoWaveError, WavesError
from waves.fronts import domain, guesses
from waves.fronts.front import Front
from waves.fronts.newton import StalledError
from waves.fronts.problem import Problem
from waves.fronts.refinement import require_ends, resolved
from waves.fronts.relaxation import relax
from waves.fronts.tails import PowerTail, SlowTail

Amplitudes = Mapping[int, float]


def from_guess(problem: Problem, speed: float, amplitudes: Amplitudes) -> Front:
    """A rough wave with the slow tail, from a neighbor's or else from the guess that suits the problem."""

    def carried_over(front: Front) -> Front:
        return _accepted(resolved(with_slow_tail(front, speed, amplitudes), domain.ROUGH))

    return warm_started(problem, carried_over, lambda: _from_scratch(problem, speed, amplitudes))


def warm_started(problem: Problem, warm: Callable[[Front], Front], cold: Callable[[], Front]) -> Front:
    """Try ``warm`` on the neighbor's wave, stretched to this problem's ends; fall back on ``cold``."""
    front = None
    if problem.neighbor:
        other: Front = problem.neighbor[0]
        kinds = [(p.members, p.invaders.tolist(), np.sign(p.jump).tolist()) for p in (problem, other.problem)]
        if kinds[0] == kinds[1] and len(problem.edge.growing) <= 1 and not problem.ends.open_ended:
            factors = np.divide(
                problem.jump, other.problem.jump, out=np.ones(len(problem.jump)), where=problem.jump != 0
            )
            values = factors[:, None] * other.values[:, other.first :]
            with contextlib.suppress(WavesError):
                front = warm(Front.on(problem, other.grid, values, other.tail, other.unknowns, other.frame.order))
    front = front or cold()
    if problem.neighbor is not None:
        problem.neighbor[:] = [front]
    return front


def _from_scratch(problem: Problem, speed: float, amplitudes: Amplitudes) -> Front:
    passing = (problem.jump[problem.invaders] == 0).any()
    guess = (guesses.kinetic if passing or problem.creeping else guesses.logistic)(problem, speed, amplitudes)
    _require_positive_tail(guess)
    if problem.instability is not None:
        # Pseudo-time would follow the instability away from the wave.
        try:
            return _accepted(resolved(guess, domain.ROUGH))
        except StalledError:
            pass
    return _accepted(relax(guess, pinned=False))


def by_detour(problem: Problem, speed: float, amplitudes: Amplitudes) -> Front:
    """A rough wave where the plain guess failed: from the reaction's orbit, or by slowing down a faster wave."""
    attempts: list[Callable[[], Front]] = [
        lambda: relax(guesses.kinetic(problem, speed, amplitudes), pinned=False),
        lambda: continued(from_guess(problem, 2 * speed, amplitudes), speed, amplitudes),
        lambda: continued(relax(guesses.kinetic(problem, 8 * speed, amplitudes), pinned=False), speed, amplitudes),
    ]
    for attempt in attempts:
        try:
            return _accepted(attempt())
        except StalledError as problem_met:
            failure = problem_met
    raise failure


def _accepted(front: Front) -> Front:
    if not leads_positively(front):
        raise StalledError("the only solution found goes negative in its leading edge")
    require_ends(front)
    return front


def leads_positively(front: Front) -> bool:
    """Whether every invader stays on one side of the state ahead, from the tail up to the front."""
    values = front.values[front.problem.invaders, : front.middle + 1]
    signs = np.where(front.problem.jump[front.problem.invaders] < 0, -1, 1)[:, None]
    return bool((signs * values >= -front.tail.floor * front.sizes[front.problem.invaders, None]).all())


def _require_positive_tail(guess: Front) -> None:
    """Refuse a tail in which one invader's flatter mode forces another below zero."""
    assert isinstance(guess.tail, SlowTail)
    problem = guess.problem
    for mode in guess.tail.modes:
        for other in guess.tail.modes:
            if other.slow > mode.slow and mode.slow_vector[other.lead] * other.slow_vector[other.lead] < 0:
                source, target = (problem.model.species[item.lead] for item in (mode, other))
                raise NoWaveError(
                    f"There is no rigid wave at speed {guess.speed:.10g}: {source} feeds {target} with a flatter tail "
                    f"than {target} can carry, so the profile of {target} would go negative. In time {target} runs "
                    "ahead (anomalous spreading). Use waves simulate."
                )


def with_slow_tail(front: Front, speed: float, amplitudes: Amplitudes) -> Front:
    """The same values with the tail of a given speed, for Newton's method to adjust."""
    problem = front.problem
    left = None
    if not front.tail.flattest:
        # Drop the stretch where a flat closure has bent the wave down.
        height = np.abs(front.values[problem.lead]) / front.sizes[problem.lead]
        left = max(front.nodes[np.argmax(height > 1e-7)], 0.75 * front.grid[0] + 0.25 * front.position)
    if not problem.edge.growing:
        if isinstance(front.tail, PowerTail):
            tail = front.tail
            return front.with_tail(PowerTail(speed, tail.vector, tail.power, tail.origin, tail.edge), front.unknowns)
        assert left is not None
        vector = front.values[:, np.searchsorted(front.nodes, left)] * problem.invaders
        vector *= front.sizes[problem.lead] / abs(vector[problem.lead])
        return front.with_tail(PowerTail(speed, vector, 1.0, front.position, left), np.array([1e-7]), left)
    slow = SlowTail.build(problem, speed, amplitudes, front.sizes, front.position)
    unknowns = slow.start()
    edge = np.array([front.grid[0] if left is None else left])
    lead = slow.modes[0].lead
    if len(slow.modes) == 1:
        unknowns *= abs(front(edge)[lead, 0] / slow.values(unknowns, edge)[lead, 0])
    return front.with_tail(slow, unknowns, left)


def continued(front: Front, speed: float, amplitudes: Amplitudes, accuracy: domain.Accuracy = domain.ROUGH) -> Front:
    """Follow the family from a wave at another speed, in steps that shrink where Newton's method fails."""
    stride = 0.05
    for _ in range(200):
        remaining = np.log(speed / front.speed)
        target = speed if abs(remaining) <= stride else front.speed * np.exp(np.sign(remaining) * stride)
        try:
            following = resolved(with_slow_tail(front, target, amplitudes), accuracy)
            if not leads_positively(following):
                raise StalledError("the profile goes negative in its leading edge")
        except StalledError:
            stride = min(stride, abs(remaining)) / 3
            if stride < 1e-4:
                raise
            continue
        if target == speed:
            return following
        front, stride = following, min(2 * stride, 0.7)
    raise StalledError("the family of waves could not be followed to this speed")

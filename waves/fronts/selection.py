"""Which speed is the minimal one: the linear speed of a pulled front, or that of the steepest front."""

from typing import NamedTuple

import numpy as np

from waves.dispersion.edge import LeadingEdge
from waves.dispersion.linearization import Linearization
from waves.errors import ConvergenceError, NoWaveError
from waves.fronts import family, guesses
from waves.fronts.domain import Accuracy
from waves.fronts.front import Front
from waves.fronts.lift import proportional_fields
from waves.fronts.newton import StalledError
from waves.fronts.pinning import pinned_wave
from waves.fronts.problem import Problem
from waves.fronts.refinement import Wave, converged, require_ends, resolved
from waves.fronts.relaxation import relax
from waves.fronts.tails import FastTail, FlatTail
from waves.states import kinetics

# Enough to read the sign of the slow tail wherever the pushed speed would differ from the linear one by 1e-10.
_DECISIVE = Accuracy.aiming_at(1e-7)
# A front whose exponent exceeds the double root by less than this share is at the border, and counts as pulled.
_BORDER = 1e-6


class Selection(NamedTuple):
    """The minimal speed and how it is selected.

    ``wave`` is there if finding the speed took a converged wave, and ``front`` if it took only a rough one.
    For the kind ``linear``, ``reason`` says why no more is established.
    """

    kind: str
    speed: float
    error: float
    wave: Wave | None = None
    front: Front | None = None
    reason: str = ""
    #: Whether the reason is a failure of the method, not a property of the model.
    failed: bool = False


def obstacle(problem: Problem) -> str | None:
    """Why no rigid front can be expected at the linear speed, if the linearization ahead already tells."""
    edge = problem.edge
    if edge.growing and not edge.fastest.real:
        return (
            "The linear speed comes from a complex double root: the leading edge oscillates and lays down a pattern, "
            "so there is no rigid wave."
        )
    if problem.ends.behind is None:
        return "No constant state follows the invasion, so there is no rigid wave."
    if edge.anomaly is not None:
        source, target, speed = edge.anomaly
        return (
            f"Anomalous spreading: {problem.names(source)} feeds {problem.names(target)} ahead of the front, which "
            f"can drive {problem.names(target)} at {speed:.10g}, faster than any block spreads alone. No rigid wave "
            "then carries both."
        )
    return None


def unsettled(problem: Problem, speed: float) -> str:
    return (
        f"The wake is unstable and does not settle: at speed {speed:.10g} oscillations about "
        f"{problem.model._describe(problem.ahead + problem.jump)} grow behind the front, so no rigid wave ends there."
    )


def second_stage(problem: Problem, speed: float) -> str | None:
    """The reason for two fronts, if a species that cannot grow ahead follows the invaders too slowly to keep up."""
    ahead = problem.ends.ahead
    fed = ahead.linear.drives[problem.invaders].any(axis=0)
    followers = tuple(np.flatnonzero(~fed & (problem.ahead == 0) & (problem.jump != 0)).tolist())
    if not followers or not proportional_fields(problem.system, followers):
        return None
    if (between := kinetics.outcome(ahead)) is None:
        return None
    second = LeadingEdge(Linearization.at(problem.system, between).restricted(followers), problem.system.size)
    if second.growing and second.fastest.speed < speed:
        describe = problem.model._describe
        return (
            f"The invasion has two stages: a front at speed {speed:.10g} leaves {describe(between)} behind, which "
            f"{problem.names(second.fastest.block)} then invades at the lower speed {second.fastest.speed:.10g}. "
            "Ask for either front with --ahead and --behind."
        )
    return None


def degenerate(problem: Problem) -> bool:
    """Whether an invader moves where it is common but not where it is rare."""
    inside = Linearization.at(problem.system, problem.ahead + 0.5 * problem.step)

    def diffuses(linear: Linearization) -> set[int]:
        return {t.row for t in linear.terms if t.row == t.column and any(link.operator.diffusive for link in t.links)}

    lost = diffuses(inside) - diffuses(problem.ends.ahead.linear)
    return problem.system.space == "line" and any(problem.ahead[i] == 0 and problem.jump[i] for i in lost)


@np.errstate(all="ignore")  # A failing attempt overflows on its way; every result is checked for that.
def select(problem: Problem, tol: float, amplitudes: family.Amplitudes) -> Selection:
    """Find the minimal speed, or the only speed."""
    edge = problem.edge
    if reason := obstacle(problem):
        return _linear(problem, reason)
    if degenerate(problem):
        raise ConvergenceError(
            "The diffusion is degenerate: it vanishes ahead of the front, so the linear speed is 0 and the slowest "
            "front has a sharp edge, which this solver cannot resolve. Measure its speed with waves simulate."
        )
    if not edge.growing:
        return _steepest(problem, tol)
    linear = edge.fastest
    if not linear.steepest and (reason := second_stage(problem, linear.speed)):
        return _linear(problem, reason)
    try:
        if not linear.steepest:
            if not problem.settles(linear.speed):
                return _pushed_or_linear(problem, tol, unsettled(problem, linear.speed))
            return _pulled_or_pushed(problem, tol, amplitudes)
    except NoWaveError as failure:
        return _pushed_or_linear(problem, tol, str(failure))
    except ConvergenceError as failure:
        reason = f"No wave was found at the linear speed, so it is not shown to be minimal: {str(failure).rstrip('.')}."
        return _linear(problem, reason)._replace(failed=True)
    return _pushed_or_linear(
        problem, tol, "The linear speed is only approached by ever steeper tails, and no wave travels at it."
    )


def _linear(problem: Problem, reason: str) -> Selection:
    if not problem.edge.growing:
        raise NoWaveError(reason)
    return Selection("linear", problem.edge.fastest.speed, problem.edge.fastest.error, reason=reason)


def _steepest(problem: Problem, tol: float) -> Selection:
    """The front into a state that does not grow: bistable, pinned, a pulse, or pushed from a linear speed of 0."""
    if problem.ends.pulse and not problem.excitation:
        raise NoWaveError(
            f"No pulse starts from {problem.model._describe(problem.ahead)}: no species has a threshold there. "
            "Give another state with --behind."
        )
    if not problem.invaders.any() and problem.ends.behind is not None and problem.ends.behind.growing:
        raise NoWaveError(
            "Here the state behind is unstable and the state ahead is stable, so nothing invades from behind. "
            "Exchange --ahead and --behind."
        )
    if not problem.invaders.any() and (wave := pinned_wave(problem, tol)):
        return Selection("pinned", 0.0, 0.0, wave)
    try:
        wave = converged(_steep_front(problem), tol)
    except StalledError as failure:
        if problem.ends.pulse:
            raise NoWaveError(
                f"No traveling pulse was found, and nothing else invades {problem.model._describe(problem.ahead)}: "
                f"{failure}. See waves simulate."
            ) from None
        raise ConvergenceError(f"No front was found between the two states: {failure}. See waves simulate.") from None
    pushed = problem.invaders.any()
    return Selection("pushed" if pushed else "bistable", wave.speed, wave.speed_error, wave)


def _steep_front(problem: Problem) -> Front:
    def carried_over(front: Front) -> Front:
        # Newton's method alone could follow a pulse onto its slow, unstable branch.
        if not isinstance(front.tail, FlatTail) or problem.ends.pulse:
            raise StalledError("the neighbor is another kind of wave")
        front = relax(front, pinned=True)
        require_ends(front)
        return front

    return family.warm_started(problem, carried_over, lambda: relax(guesses.steep(problem, 0.0), pinned=True))


def _pushed_or_linear(problem: Problem, tol: float, reason: str) -> Selection:
    """There is no wave at the linear speed; a faster, steeper one may still exist."""
    linear = problem.edge.fastest
    try:
        front = relax(guesses.steep(problem, linear.speed), pinned=True)
        if front.speed > linear.speed + 1e-2 * problem.lengths[0] * problem.rate:
            return _pushed(front, tol)
    except (ConvergenceError, NoWaveError):
        pass
    return _linear(problem, reason)


def _pulled_or_pushed(problem: Problem, tol: float, amplitudes: family.Amplitudes) -> Selection:
    linear = problem.edge.fastest
    try:
        front = resolved(family.from_guess(problem, linear.speed, amplitudes), _DECISIVE)
    except StalledError:
        try:
            steep = relax(guesses.steep(problem, linear.speed), pinned=True)
            if steep.speed > linear.speed + 0.01 * abs(linear.speed):
                return _pushed(steep, tol)
            front = resolved(family.with_slow_tail(steep, linear.speed, amplitudes), _DECISIVE)
        except StalledError:
            front = resolved(family.by_detour(problem, linear.speed, amplitudes), _DECISIVE)
    require_ends(front)
    if family.leads_positively(front) and front.unknowns[-1] > 0:
        return Selection("pulled", linear.speed, linear.error, front=front)
    if len(problem.edge.growing) > 1:
        raise StalledError("its leading edge goes negative")
    wave = converged(_with_fast_tail(front, 1.01 * linear.exponent.real), tol)
    assert wave.front is not None
    if wave.front.unknowns[1] < linear.exponent.real * (1 - 1e-4):
        raise StalledError("its leading edge goes negative")
    if wave.front.unknowns[1] < linear.exponent.real * (1 + _BORDER):
        return Selection("pulled", linear.speed, linear.error + abs(wave.speed - linear.speed), wave)
    return Selection("pushed", wave.speed, wave.speed_error, wave)


def _pushed(front: Front, tol: float) -> Selection:
    """Converge a steep front. Where its two exponents are close, a flat closure would need an endless domain."""
    edge = front.problem.edge
    if len(edge.growing) == 1 and not edge.fastest.steepest:
        slow, fast = edge.fastest.exponents(front.speed)
        if fast < 3 * slow:
            front = _with_fast_tail(front, fast)
    wave = converged(front, tol)
    if wave.speed < edge.fastest.speed or (wave.front and not family.leads_positively(wave.front)):
        raise StalledError("the steepest front goes negative")
    return Selection("pushed", wave.speed, wave.speed_error, wave)


def _with_fast_tail(front: Front, exponent: float) -> Front:
    edge = front.problem.edge
    lead = edge.fastest.block.members[0]
    # Start the tail where the wave is small, but not yet bent by the old closure.
    height = np.abs(front.values[lead]) / front.sizes[lead]
    joint = front.middle - int(np.argmax(height[front.middle :: -1] < 1e-3))
    tail = FastTail(edge, edge.fastest, exponent, front.nodes[joint])
    return front.with_tail(tail, np.array([front.values[lead, joint], exponent]), front.nodes[joint])

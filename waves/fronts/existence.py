"""The wave at the speed that was asked for, or the reason why there is none."""

import numpy as np

from waves.dispersion.spreading import SAME_SPEED
from waves.errors import ConvergenceError, NoWaveError
from waves.fronts import family, selection
from waves.fronts.domain import Accuracy
from waves.fronts.newton import StalledError
from waves.fronts.problem import Problem
from waves.fronts.refinement import Wave, converged
from waves.fronts.selection import Selection

# A speed that is typed for a front with only one speed must match it this closely.
_TYPED = 1e-5


@np.errstate(all="ignore")  # A failing attempt overflows on its way; every result is checked for that.
def wave_at(problem: Problem, speed: float | None, tol: float, amplitudes: family.Amplitudes) -> Wave:
    """The converged wave at a speed, or at the minimal speed."""
    try:
        if speed is None:
            return _minimal(selection.select(problem, tol, amplitudes), tol)
        return _at_speed(problem, speed, tol, amplitudes)
    except StalledError as failure:
        raise ConvergenceError(
            f"No wave was found{'' if speed is None else f' at speed {speed:.10g}'}: {failure}. Try another speed or a "
            "larger --tol, or see what the equations do with waves simulate."
        ) from None


def _minimal(chosen: Selection, tol: float) -> Wave:
    if chosen.wave is not None:
        return chosen.wave
    if chosen.front is not None:
        return converged(chosen.front, tol)._replace(speed_error=chosen.error)
    failure = ConvergenceError if chosen.failed else NoWaveError
    raise failure(f"{chosen.reason} The linear speed is {chosen.speed:.12g}. See waves simulate.")


def require_reachable(problem: Problem, speed: float, tol: float) -> None:
    """Refuse a speed below the linear one, naming the true minimal speed."""
    if problem.edge.growing and speed < (linear := problem.edge.fastest.speed) - SAME_SPEED * abs(linear):
        raise _too_slow(speed, selection.select(problem, tol, {}))


def _too_slow(speed: float, chosen: Selection) -> NoWaveError:
    return NoWaveError(
        f"There is no wave at speed {speed:.12g}: it is below the minimal speed c* = {chosen.speed:.13g} "
        f"({chosen.kind}). Choose a speed of at least c*, or leave --speed out for the wave at c*."
    )


def _at_speed(problem: Problem, speed: float, tol: float, amplitudes: family.Amplitudes) -> Wave:
    edge = problem.edge
    require_reachable(problem, speed, tol)
    if edge.growing:
        anomalous = edge.anomaly is not None and edge.fastest.real and problem.ends.behind is not None
        reason = selection.obstacle(problem)
        if reason and not (anomalous and edge.anomaly is not None and speed > edge.anomaly[2]):
            raise NoWaveError(f"{reason} The linear speed is {edge.fastest.speed:.12g}. See waves simulate.")
        if edge.fastest.steepest and speed <= edge.fastest.speed:
            raise NoWaveError(f"There is no wave at speed {speed:.12g}: speeds must exceed {edge.fastest.speed:.12g}.")
        if reason := selection.second_stage(problem, speed):
            raise NoWaveError(reason)
        if not problem.settles(speed):
            raise NoWaveError(f"{selection.unsettled(problem, speed)} See waves simulate.")
        try:
            return _positive(converged(family.from_guess(problem, speed, amplitudes), tol))
        except StalledError:
            pass
    chosen = selection.select(problem, tol, amplitudes)
    # Below an ignition threshold nothing reacts at all, so no tail can carry a faster wave.
    inert = not problem.system.uniform((problem.ahead + 1e-6 * problem.step)[:, None])[1].any()
    only = chosen.kind in ("bistable", "pinned") or inert
    if abs(speed - chosen.speed) <= chosen.error + (_TYPED * abs(chosen.speed) if only else 0):
        return _minimal(chosen, tol)
    if only:
        raise NoWaveError(
            f"There is no wave at speed {speed:.12g}: this one is {chosen.kind} and has the single speed "
            f"c* = {chosen.speed:.12g}. Leave --speed out."
        )
    if speed < chosen.speed:
        raise _too_slow(speed, chosen)
    start = chosen.front or (chosen.wave and chosen.wave.front)
    if start and problem.invaders.any():
        try:
            return _positive(converged(family.continued(start, speed, amplitudes, Accuracy.aiming_at(1e-6)), tol))
        except StalledError:
            if not edge.growing:
                raise
    if not edge.growing:
        raise NoWaveError(f"No wave was found at speed {speed:.12g}; the steepest front has c* = {chosen.speed:.12g}.")
    return _positive(converged(family.by_detour(problem, speed, amplitudes), tol))


def _positive(wave: Wave) -> Wave:
    """Just below a pushed c* the slow tail is negative, but may take over only beyond the grid."""
    if wave.front is not None and not (family.leads_positively(wave.front) and wave.front.unknowns[-1] > 0):
        raise StalledError("the only solution found goes negative in its leading edge")
    return wave

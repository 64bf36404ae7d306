"""One run on one space: the stepper, its observers and the snapshots."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lattice.initial import InitialData
from lattice.spaces.chain import Chain
from lattice.spaces.graph import Graph
from lattice.stepping.stepper import Stepper
from lattice.stepping.tableau import NEGLIGIBLE
from lattice.tracking.fronts import Arrivals, FrontTracker, marker_for
from lattice.tracking.sums import Sums
from waves import limits
from waves.arrays import Array
from waves.dispersion import growth
from waves.dispersion.linearization import Linearization
from waves.errors import ConvergenceError
from waves.language.source import Text
from waves.model import Model


@dataclass(frozen=True)
class Run:
    data: InitialData
    times: list[float]
    tol: float
    track: bool | str | Mapping[str, float]
    progress: Callable[[float], None] | None

    def _wanted(self) -> tuple[int, float | None] | None:
        if isinstance(self.track, bool):
            return None
        model = self.data.model
        name, level = (self.track, None) if isinstance(self.track, str) else next(iter(self.track.items()))
        index = model.species.index(model._declaration.species_name(Text.alone(name, "the tracked species")))
        return index, None if level is None else limits.require_finite("tracked level", level)

    def on(self, space: Chain | Graph) -> dict[str, Any]:
        """Run on one space, and return the fields of the result."""
        model, duration, graph = self.data.model, self.times[-1], space if isinstance(space, Graph) else None
        size = len(model.species)
        before = self.data.on(space)
        start = before(0.0)
        marker = marker_for(self.data, start, self._wanted(), graph is not None) if self.track else None
        front: FrontTracker | Arrivals | None = None
        if marker is not None and isinstance(space, Chain):
            front = FrontTracker(space, marker, self.data.model._side, duration, self.data.invasion.length or 0.0)
        elif marker is not None:
            front = Arrivals(marker, start)
        sums = Sums(model, start, self.tol) if self.track else None
        observers: list[Callable[[float, Array], None]] = [item for item in (front, sums) if item is not None]
        for observer in observers:
            observer(0.0, start)
        if (progress := self.progress) is not None:
            observers.append(lambda time, _: progress(min(time / duration, 1.0)))
        stepper, offset = self._stepper(space, before, observers)
        values = np.empty((size, len(self.times), space.sites))
        for index, time in enumerate(self.times):
            np.add(stepper.advance(time), offset, out=values[:, index])
        _require_no_underflow(model, start, values[:, -1], duration)
        if sums is not None:
            sums(duration, values[:, -1], last=True)
        fields: dict[str, Any] = {
            "times": self.times,
            "totals": dict(zip(model.species, values.sum(axis=2).tolist(), strict=True)),
            "final_min": model._state(values[:, -1].min(axis=1)),
            "final_max": model._state(values[:, -1].max(axis=1)),
            "sites": space.sites,
            "spacing": space.spacing if isinstance(space, Chain) else None,
            "edge_weight": graph and graph.edge_weight,
            "steps": stepper.steps + stepper.implicit_steps,
            "implicit_steps": stepper.implicit_steps,
            "front": marker and {model.species[marker.species]: marker.level},
            "trackers": sums.results() if sums else (),
            "values": dict(zip(model.species, values, strict=True)),
            "x": space.x if isinstance(space, Chain) else None,
            "graph": graph,
            "notes": list(graph.notes) if graph else [],
        }
        if isinstance(front, Arrivals) and graph:
            fields["arrival_times"] = {
                n: None if t != t else t for n, t in zip(graph.nodes, front.times.tolist(), strict=True)
            }
        elif isinstance(front, FrontTracker):
            fields |= _front_fields(front, fields["notes"])
        return fields

    def _stepper(
        self, space: Chain | Graph, before: Callable[[float], Array], observers: list[Callable[[float, Array], None]]
    ) -> tuple[Stepper, Array]:
        """The stepper, and what to add to its states.

        Round-off would grow on an unstable state that is not zero, so there the deviation from it is stepped.
        """
        # The direction mirrors the equations for the wave solvers only; here x is the user's own.
        model = self.data.model
        model, duration = model if model.direction == "left" else replace(model, direction="left"), self.times[-1]
        problem = self.data.invasion.problem if self.data.is_step or self.data.wave else None
        if problem is None or not problem.ahead[problem.invaders].any():
            return Stepper(model, space, before, duration, self.tol, observers=observers), np.zeros((1, 1))
        offset = problem.ahead[:, None]
        base = problem.fields_ahead.repeat(space.sites, axis=1)

        def observe(time: float, state: Array) -> None:
            for observer in observers:
                observer(time, state + offset)

        return Stepper(
            model, space, lambda t: before(t) - offset, duration, self.tol, lambda _: base, None, [observe]
        ), offset


def _require_no_underflow(model: Model, start: Array, end: Array, duration: float) -> None:
    """Refuse a run in which a species fell out of floating point, though it would have had time to come back."""
    lost = tuple(i for i, row in enumerate(end) if not (row[0] or row.any()) and start[i].any())
    linear = Linearization.at(model._system, end.mean(axis=1)).restricted(lost) if lost else None
    if linear is not None and linear.finite and growth.peak(linear).rate * duration > -0.9 * np.log(NEGLIGIBLE):
        names = ", ".join(model.species[index] for index in lost)
        raise ConvergenceError(
            f"{names} fell below {NEGLIGIBLE:g}, where it counts as zero, but could have grown back since. The state "
            "at the end would be wrong. Choose a shorter --time or milder initial data."
        )


def _front_fields(front: FrontTracker, notes: list[str]) -> dict[str, Any]:
    fit = front.speed()
    if front.stopped is not None:
        notes.append(
            f"The front reached the boundary at t = {front.stopped:.6g}; its speed comes from the time before. "
            "Give more --sites, or leave their number to be chosen."
        )
    if fit is None:
        notes.append("No front was seen for long enough to measure its speed.")
    speed, error = fit or (None, None)
    return {
        "front_speed": speed,
        "front_speed_error": error,
        "front_times": np.array(front.times),
        "front_positions": np.array(front.positions),
    }

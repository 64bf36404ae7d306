"""Running a model from initial data on any space."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lattice import domain
from lattice.enclosure import Enclosure
from lattice.enclosure import enclose as enclosure_of
from lattice.graphs.loading import load_graph
from lattice.initial import Initial, InitialData
from lattice.invasion import Invasion
from lattice.spaces.chain import Chain
from lattice.spaces.graph import Graph
from lattice.stepping.stepper import Stepper
from lattice.stepping.tableau import NEGLIGIBLE
from lattice.tracking.fronts import Arrivals, FrontTracker, marker_for
from lattice.tracking.sums import Sums, Tracker
from waves import limits
from waves.arrays import Array
from waves.dispersion import growth
from waves.dispersion.linearization import Linearization
from waves.errors import ConvergenceError, InputError
from waves.language.source import Text
from waves.model import Model, Values, as_model
from waves.output import summary
from waves.results import Result, bulk

MOST_SNAPSHOTS, MOST_SAVED_VALUES = 100_000, 400_000_000
_DEFAULT_SNAPSHOTS = 11
# A grid that was chosen automatically is halved at most this often.
_REFINEMENTS = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Result):
    """The result of ``simulate``. ``values[species]`` has shape (``times``, sites), at ``x`` or at ``graph.nodes``.

    ``front`` names the species and the level that mark the front. On a chain it was at ``front_positions`` at
    ``front_times``; on a graph ``arrival_times`` has when it reached each node.
    """

    times: tuple[float, ...]
    totals: Mapping[str, tuple[float, ...]]
    final_min: Mapping[str, float]
    final_max: Mapping[str, float]
    sites: int
    spacing: float | None
    edge_weight: str | None
    steps: int
    implicit_steps: int
    front: Mapping[str, float] | None = None
    front_speed: float | None = None
    front_speed_error: float | None = None
    arrival_times: Mapping[str, float | None] | None = None
    trackers: tuple[Tracker, ...] = ()
    enclosure: Enclosure | None = None
    values: Mapping[str, Array] = bulk()
    x: Array | None = bulk()
    graph: Graph | None = bulk()
    front_times: Array | None = bulk(default=None)
    front_positions: Array | None = bulk(default=None)

    def table(self) -> dict[str, Any]:
        """One row for each time and site."""
        places = np.array(self.graph.nodes, dtype=object) if self.graph else np.asarray(self.x)
        names = [name + "_" * (name in self.values) for name in ("t", "node" if self.graph else "x")]
        where = np.repeat(self.times, self.sites), np.tile(places, len(self.times))
        return dict(zip(names, where, strict=True)) | {name: rows.ravel() for name, rows in self.values.items()}

    def _sections(self) -> list[summary.Section]:
        content = self.to_dict()
        totals = summary.listing("totals", {"time": content.pop("times"), **content.pop("totals")})
        arrivals = sorted(((t, node) for node, t in (content.pop("arrival_times") or {}).items() if t is not None))
        parts = [*summary.sections(content), totals]
        if arrivals:
            times, nodes = zip(*arrivals, strict=True)
            parts.append(summary.listing("arrival times", {"node": nodes, "time": times}))
        return parts

    def _panels(self, single: bool) -> int:
        return 1 if single else len(self.values)

    def plot(self, ax: Any = None) -> Any:
        """Space-time plots, or a graph colored at up to four times. One set of axes shows the first species."""
        from lattice import figures

        return figures.draw_network(self, ax) if self.graph else figures.draw_space_time(self, ax)

    def animate(self, path: str | Path) -> None:
        """Write the snapshots as an animated GIF."""
        from lattice import figures

        figures.animate(self, path)


def simulate(
    model: Model | str | Path,
    time: float,
    *,
    times: Sequence[float] | int | None = None,
    initial: Initial = None,
    graph: Any = None,
    sites: int | None = None,
    length: float | None = None,
    spacing: float | None = None,
    ends: str = "no-flux",
    ahead: Values | None = None,
    behind: Values | None = None,
    track: bool | str | Mapping[str, float] = True,
    enclose: float | None = None,
    tol: float = limits.DEFAULT_TOLERANCE,
    encoding: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Simulation:
    """Step a model from t = 0 to ``time``, keeping snapshots at ``times`` (a list, or how many evenly spaced).

    ``initial`` maps species to numbers, formulas in x, arrays or {node: value}; or it is a table's path, or a profile.
    ``graph`` is anything that ``load_graph`` takes. ``track`` names the species, or {species: level}, that marks the
    front; False tracks nothing. ``enclose`` is a time window to enclose between upper and lower iterates. ``tol``
    bounds the relative error of each step.
    """
    model = as_model(model)
    limits.require_tolerance(tol)
    duration = limits.require_positive("time", time)
    snapshots = _snapshot_times(times, duration)
    data = InitialData(Invasion(model, ahead, behind), initial, encoding)
    extent = domain.Extent(sites, length, spacing, ends)
    run = _Run(data, snapshots, tol, track, progress)
    settings = {"tol": tol, "ends": ends, "ahead": ahead, "behind": behind}
    if model.space == "graph":
        network = graph_for(model, graph, extent)
        fields = run.on(network)
        if enclose is not None:
            window = limits.require_positive("window of the enclosure", enclose)
            fields["enclosure"] = enclosure_of(model, network, data.on(network)(0.0), window)
        return Simulation(model=model, settings=settings, **fields)
    if graph is not None or enclose is not None:
        raise InputError(
            f"A graph or an enclosure needs the model on a graph, not on a {model.space}. Add --space graph."
        )
    automatic = model.space == "line" and not (sites or spacing or data.sites)
    for level in range(_REFINEMENTS + 1):
        chain = domain.chain_for(data, extent, duration, finer=2**level)
        fields = run.on(chain)
        last = np.array([rows[-1] for rows in fields["values"].values()])
        coarse = model.space == "line" and domain.too_coarse(chain, last)
        if not (coarse and automatic):
            break
    if coarse:
        fields["notes"].append(
            f"The grid does not resolve the final state. Give a --spacing below {chain.spacing:.3g}."
        )
    return Simulation(model=model, settings=settings, **fields)


def graph_for(model: Model, given: Any, extent: domain.Extent | None = None) -> Graph:
    """The caller's graph, or else the one that the model file names."""
    if extent is not None and extent != domain.Extent(None, None, None, "no-flux"):
        raise InputError(
            "A graph has its own nodes: --sites, --length, --spacing and --ends are for lines and lattices."
        )
    if given is None and model._declaration.graph is None:
        raise InputError("This model names no graph. Give --graph a file, or a generator such as ring:100.")
    return load_graph(model._declaration.graph if given is None else given)


def _snapshot_times(times: Sequence[float] | int | None, duration: float) -> list[float]:
    if times is None or isinstance(times, int):
        count = _DEFAULT_SNAPSHOTS if times is None else times
        limits.require_within("snapshots", limits.require_positive("number of snapshots", count), MOST_SNAPSHOTS)
        return np.linspace(0, duration, count).tolist() if count > 1 else [duration]
    limits.require_within("snapshots", len(times), MOST_SNAPSHOTS)
    for value in times:
        if not 0 <= limits.require_finite("time of a snapshot", value) <= duration:
            raise InputError(f"The snapshot at {value:g} lies outside the run, which is from 0 to {duration:g}.")
    return sorted({*map(float, times), duration})


@dataclass(frozen=True)
class _Run:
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
        limits.require_within(
            "values in snapshots", len(self.times) * size * space.sites, MOST_SAVED_VALUES, "Ask for fewer --times."
        )
        before = self.data.on(space)
        start = before(0.0)
        marker = marker_for(self.data, start, self._wanted(), graph is not None) if self.track else None
        front: FrontTracker | Arrivals | None = None
        if marker is not None and isinstance(space, Chain):
            front = FrontTracker(space, marker, self.data.side, duration, self.data.invasion.length or 0.0)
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
        base = np.repeat(model._system.uniform(offset)[0], space.sites, axis=1)

        def observe(time: float, state: Array) -> None:
            for observer in observers:
                observer(time, state + offset)

        return Stepper(
            model, space, lambda t: before(t) - offset, duration, self.tol, lambda _: base, None, [observe]
        ), offset


def _require_no_underflow(model: Model, start: Array, end: Array, duration: float) -> None:
    """Refuse a run in which a species fell out of floating point, though it would have had time to come back."""
    lost = tuple(np.flatnonzero(start.any(axis=1) & ~end.any(axis=1)).tolist())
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

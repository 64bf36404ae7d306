"""The chain for a run on a line or a lattice: what the user leaves open is chosen so that the front stays inside."""

from typing import NamedTuple

import numpy as np

from lattice.initial import InitialData
from lattice.spaces.chain import ENDS, ORDER, Chain
from waves import limits
from waves.arrays import Array
from waves.errors import InputError, require_choice
from waves.fronts import mesh
from waves.language.expression import evaluate, labels

MOST_VALUES, MOST_SAVED_VALUES = 50_000_000, 400_000_000
# Grid points per length of the model: at order 8 that gets a speed right to about 1e-6.
_PER_LENGTH = 2.5
# A line is too coarse where the eighth difference exceeds this share of a species' size: an error of about 1e-4.
_ROUGHEST = 0.1
_DEFAULT_SITES = 400


class Extent(NamedTuple):
    """What the user asked of the chain."""

    sites: int | None
    length: float | None
    spacing: float | None
    ends: str


def require_snapshots_fit(values: float, snapshots: int) -> None:
    limits.require_within("values in snapshots", snapshots * values, MOST_SAVED_VALUES, "Ask for fewer --times.")


def _require_fit(values: float, snapshots: int, advice: str = "") -> None:
    limits.require_within("values on the sites", values, MOST_VALUES, advice)
    require_snapshots_fit(round(values), snapshots)


def chain_for(data: InitialData, extent: Extent, duration: float, snapshots: int = 1, finer: float = 1.0) -> Chain:
    """A size that the user gave is checked before the model's waves are computed, which can take seconds."""
    model, invasion, size = data.model, data.invasion, len(data.model.species)
    require_choice("kind of ends", extent.ends, ENDS)
    sites = extent.sites if extent.sites is not None else data.sites
    if sites is not None:
        _require_fit(limits.require_finite("number of sites", sites) * size, snapshots)
        if sites != int(sites) or sites < 2:
            raise InputError(f"The number of sites must be a whole number of at least 2, not {sites:g}.")
    length, spacing = (
        None if value is None else limits.require_positive(name, value)
        for name, value in (("length", extent.length), ("spacing", extent.spacing))
    )
    if model.space == "lattice" and spacing not in (None, 1):
        raise InputError("The sites of a lattice are 1 apart. For a finer grid, use --space line.")
    if sites and length and (spacing or model.space == "lattice"):
        raise InputError("The number of sites and the length contradict each other here. Give one of them.")
    if model.space == "lattice":
        spacing = 1.0
    spacing = spacing or (length / sites if sites and length else _spacing(data) / finer)
    positions = data.table_positions()
    if sites or length:
        length = (sites or 0) * spacing or length or 0.0
        _require_fit(length / spacing * size, snapshots, "Give --sites.")
        behind = 0.5
        if data.is_step or data.wave:
            speed = data.wave.speed if data.wave else invasion.speed or 0.0
            behind = 0.5 - np.sign(speed) * np.clip(abs(speed) * duration / length, 0.1, 0.4)
        left = -length * (behind if data.model._side < 0 else 1 - behind)
        left = left if positions is None else (positions.min() + positions.max() + spacing - length) / 2
    elif positions is not None and len(positions) > 1:
        left, length = positions.min(), np.ptp(positions) + spacing
    else:
        left, right = _room(data, spacing, duration)
        left, length = left if data.model._side > 0 else -right, right - left
    _require_fit(length / spacing * size, snapshots, "Give --sites.")
    kernels = any(link.operator.fitted(1.0) is not link.operator for link in model._system.links)
    steepest = 1 / (invasion.length or np.inf) if kernels else 0.0
    aligned = left if positions is not None and model.space == "line" else spacing * round(left / spacing)
    return Chain(
        max(round(length / spacing), 2), spacing, float(aligned), extent.ends, exponent=min(steepest, 0.4 / spacing)
    )


def _formula_scales(data: InitialData, unit: float) -> tuple[float, float]:
    """How far from x = 0 the initial formulas vary, and the shortest length on which they do so smoothly."""
    x = unit * np.sinh(np.linspace(-9, 9, 4001))
    reach, finest = 0.0, np.inf
    for seed in (seed for seeds in data.seeds.values() for seed in seeds):
        if "x" in labels([seed.formula], "name") and "x" not in data.model.parameters and seed.place is None:
            values = np.nan_to_num(evaluate([seed.formula], {"x": x, **data.model.parameters})[0], posinf=0, neginf=0)
            size = np.ptp(values) or 1.0
            varying = (np.abs(values - values[0]) > 1e-3 * size) & (np.abs(values - values[-1]) > 1e-3 * size)
            reach = max(reach, min(np.abs(x[varying]).max(initial=0.0), 300 * unit))
            finest = min(finest, size / max(np.abs(np.gradient(values, x)).max(), 1e-300))
    return reach, finest


def _spacing(data: InitialData) -> float:
    length = data.invasion.length or 1.0
    if data.wave is not None:
        return min(length / _PER_LENGTH, 1.5 * np.diff(data.wave.xi).min())
    positions = data.table_positions()
    finest = (
        _formula_scales(data, length)[1] / 4 if positions is None else np.diff(np.unique(positions)).min(initial=np.inf)
    )
    return float(np.clip(finest, length / 40, length / _PER_LENGTH))


def _room(data: InitialData, spacing: float, duration: float) -> tuple[float, float]:
    """The interval, for a wave that travels left, that holds the initial data and the whole run."""
    invasion = data.invasion
    speed = data.wave.speed if data.wave else invasion.speed
    unit = max(invasion.length or 0.0, 2 * spacing)
    margin = 30 * unit + data.model._system.reach(0.0) + _formula_scales(data, unit)[0]
    if speed is None:
        return -max(margin, spacing * _DEFAULT_SITES / 2), max(margin, spacing * _DEFAULT_SITES / 2)
    # The leading edge of a pulled front spreads diffusively ahead of it, and feels a wall from there.
    travel = 1.05 * abs(speed) * duration + 6 * np.sqrt(abs(speed) * duration * unit)
    if data.wave is not None:
        # The wave's own tail has to be inside from the start: cut off, it would slow down to c*.
        begin, end = data.wave._curve.span(1e-5 if data.wave._curve.algebraic else 1e-10)
        return min(begin, -margin) - travel * (speed > 0), max(end, margin) + travel * (speed < 0)
    both = not data.is_step
    # Against a current the front retreats, but its leading edge still reaches upstream, and would grow at a wall.
    upstream = invasion.spreading * duration * (speed <= 0)
    return -margin - upstream - travel * (both or speed > 0), margin + travel * (both or speed < 0)


def too_coarse(chain: Chain, state: Array) -> bool:
    """Whether the grid of a line fails to resolve a state, away from its ends."""
    sizes = np.abs(state).max(axis=1, keepdims=True)
    scales = np.repeat(np.where(sizes > 0, sizes, 1.0), chain.sites, axis=1)
    return bool(
        mesh.roughness(chain.x, np.ascontiguousarray(state), scales, ORDER)[ORDER:-ORDER].max(initial=0) > _ROUGHEST
    )

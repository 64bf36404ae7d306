"""Whole Runge-Kutta steps in one generated kernel, for chains with short stencils and no delay.

The chain is cut into tiles that fit the cache. Each tile is loaded with a margin wide enough for all seven stages, so
memory is read and written once a step and tiles are independent. Their size is fixed, so results do not depend on the
number of threads.
"""

import functools

import numpy as np

from lattice.spaces.chain import Chain
from lattice.stepping import tableau, threads
from lattice.stepping.tolerance import Tolerance
from waves.arrays import Array
from waves.kernels import emit
from waves.kernels.cache import generated
from waves.language.structure import Structure
from waves.system import System

_WIDEST_RADIUS, _MOST_SPECIES = 4, 12
# On fewer sites a run is over before this kernel would have compiled.
_FEWEST_SITES = 700
# A tile should fit the first-level cache, unless its margins would then take over.
_CACHE_BYTES = 40_000
_STAGES = 7
# Tiles that a thread claims at a time.
_TILES = 32
# Rows of the workspace, each one per species: the old state, two stage states in turn, and the slopes.
_OLD, _STAGE, _SLOPE, _ROWS = 0, 1, 3, 9


def radius_of(system: System, chain: Chain) -> int | None:
    """The reach of the stencils in sites, if the model can take this path."""
    if chain.ends == "fixed" or system.size > _MOST_SPECIES or chain.sites < _FEWEST_SITES:
        return None
    if any(link.lag or link.source is None or link.source >= system.size for link in system.links):
        return None
    if any(link.operator.reach() > _WIDEST_RADIUS * chain.spacing for link in system.links):
        return None
    radius = max((max(-first, first + len(w) - 1) for first, w in map(chain.weights, system.links)), default=1)
    return max(radius, 1) if radius <= _WIDEST_RADIUS else None


class _Layout:
    """Where things lie in a tile's flat workspace. Offsets are constants, so the compiler sees that loops are safe."""

    def __init__(self, size: int, radius: int) -> None:
        self.size, self.radius = size, radius
        self.margin = -(-_STAGES * radius // 8) * 8
        fitting = _CACHE_BYTES // (8 * _ROWS * size) // 32 * 32
        self.length = int(np.clip(fitting, 8 * self.margin, 512))
        self.core = self.length - 2 * self.margin
        # Eight spare values on either side of each row take the stencils' overhang and keep rows aligned.
        self.stride = self.length + 8
        self.total = 8 + _ROWS * size * self.stride

    def offset(self, row: int, species: int) -> int:
        return 8 + (row * self.size + species) * self.stride

    def at(self, row: int, species: int, shift: int = 0) -> str:
        return f"work[j + {self.offset(row, species) + shift}]"


def _stage(structure: Structure, layout: _Layout, taps: tuple[range, ...], stage: int) -> list[str]:
    """The loop that finds the slopes of one stage and, from them, the next state or the error."""
    size, source = structure.size, _OLD if stage == 0 else _STAGE + (stage - 1) % 2

    def read(field: int) -> str:
        if field < size:
            return layout.at(source, field)
        k = field - size
        species = structure.links[k].source or 0
        return " + ".join(f"w{k}_{n} * {layout.at(source, species, shift)}" for n, shift in enumerate(taps[k]))

    lines, slopes = emit.values(structure.outputs[:size], read)
    weights = tableau.ERROR if stage == _STAGES - 1 else tableau.COUPLING[stage]
    stores = []
    for i, slope in enumerate(slopes):
        terms = [f"a{stage}_{s} * {layout.at(_SLOPE + s, i)}" for s in range(stage) if weights[s]]
        total = " + ".join([*terms, f"a{stage}_{stage} * {slope}"])
        if stage < _STAGES - 1:
            lines.append(f"n{i} = {layout.at(_OLD, i)} + ({total})")
            stores += [f"{layout.at(_SLOPE + stage, i)} = {slope}", f"{layout.at(_STAGE + stage % 2, i)} = n{i}"]
        else:
            allowed = f"tol * (abs({layout.at(_OLD, i)}) + abs({layout.at(source, i)})) + floor{i}"
            lines.append(f"n{i} = abs(({total}) / ({allowed}))")
            stores.append(f"{layout.at(_STAGE + stage % 2, i)} = n{i}")
    loop = [f"for j in range({layout.length}):", *emit.indented(lines + stores)]
    if stage == _STAGES - 1:
        return loop
    return [*loop, "if mirror:", f"    reflect(work, {layout.offset(_STAGE + stage % 2, 0)}, low, high)"]


@functools.lru_cache(maxsize=32)
def _source(structure: Structure, radius: int, taps: tuple[range, ...]) -> str:
    layout = _Layout(structure.size, radius)
    size, length, margin, core, stride = structure.size, layout.length, layout.margin, layout.core, layout.stride
    helpers = f"""
@compiled
def reflect(work, offset, low, high):
    for i in range({size}):
        row = offset + i * {stride}
        for k in range({layout.radius}):
            if low > 0:
                work[row + low - 1 - k] = work[row + low + k]
            if high + k < {length}:
                work[row + high + k] = work[row + high - 1 - k]


@compiled
def load(state, begin, periodic, work):
    sites = state.shape[1]
    for i in range({size}):
        row = work[8 + i * {stride} :]
        low, high = max(-begin, 0), min(sites - begin, {length})
        source, target = state[i, begin + low :], row[low:high]
        for j in range(len(target)):
            target[j] = source[j]
        for k in range({length} - high + low):
            j = k if k < low else high + k - low
            site = (begin + j) % (sites if periodic else 2 * sites)
            row[j] = state[i, min(site, 2 * sites - 1 - site)]


@compiled
def store(work, begin, result, report):
    # Nonnegative floats order like their bits, with NaN on top, and a maximum of integers vectorizes.
    bits = work.view(np.int64)
    for i in range({size}):
        target = result[i, begin : begin + {core}]
        new = {layout.offset(_STAGE + 1, 0) + margin} + i * {stride}
        errors = {layout.offset(_STAGE, 0) + margin} + i * {stride}
        values, value_bits, error_bits = work[new:], bits[new:], bits[errors:]
        worst, largest = report[{size}], report[i]
        for j in range(len(target)):
            target[j] = 0.0 if abs(values[j]) < {tableau.NEGLIGIBLE!r} else values[j]
        for j in range(len(target)):
            worst, largest = max(worst, error_bits[j]), max(largest, value_bits[j] & 0x7FFFFFFFFFFFFFFF)
        report[{size}], report[i] = worst, largest

"""
    body = emit.constants(structure.outputs[:size])
    body += [f"w{k}_{n} = weights[{k}, {n}]" for k, shifts in enumerate(taps) for n in range(len(shifts))]
    body += [f"floor{i} = floors[{i}] + 1e-260" for i in range(size)]
    for stage, row in enumerate([*tableau.COUPLING, tableau.ERROR]):
        body += [f"a{stage}_{s} = step * {float(row[s])!r}" for s in range(stage + 1)]
    tile = [
        f"begin = tile * {core} - {margin}",
        "low, high = -begin, state.shape[1] - begin",
        f"mirror = not periodic and (low > 0 or high < {length})",
        "load(state, begin, periodic, work)",
        *(line for stage in range(_STAGES) for line in _stage(structure, layout, taps, stage)),
        f"store(work, begin + {margin}, result, report)",
    ]
    tiles = f"for tile in range(chunk * {_TILES}, min((chunk + 1) * {_TILES}, -(-state.shape[1] // {core}))):"
    body += threads.shared_loop([tiles, *emit.indented(tile)])
    arguments = f"state, result, step, tol, floors, constants, weights, periodic, {threads.ARGUMENTS}"
    return emit.function(arguments, body, helpers)


class FusedChain:
    def __init__(self, system: System, chain: Chain, state: Array, radius: int) -> None:
        layout = _Layout(system.size, radius)
        stencils = [chain.weights(link) for link in system.links]
        kernel = generated(_source(system.structure, radius, tuple(range(k, k + len(w)) for k, w in stencils)))
        weights = np.zeros((len(stencils) + 1, 2 * radius + 1))
        for row, (_, values) in zip(weights, stencils, strict=False):
            row[: len(values)] = values
        self._fixed = system.constants, weights, chain.ends == "periodic"
        self.state, self._result = state.copy(), np.empty_like(state)
        chunks = -(-chain.sites // (layout.core * _TILES))
        self._team = threads.Team(kernel, chunks, state.size, layout.total, system.size + 1)
        self._maxima = np.zeros(system.size + 1)

    def restart(self, state: Array) -> None:
        self.state[:] = state

    def attempt(self, time: float, step: float, tolerance: Tolerance) -> float:
        self._maxima = self._team.run((self.state, self._result, step, tolerance.tol, tolerance.floors, *self._fixed))
        return float(self._maxima[len(self.state)])

    def accept(self, time: float, step: float) -> Array:
        self.state, self._result = self._result, self.state
        return self._maxima[: len(self.state)]

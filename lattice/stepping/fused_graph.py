"""Runge-Kutta stages on a large graph, each in one generated kernel.

For a block of nodes at a time it sums the fluxes of all species in one pass over the edges, evaluates the reaction,
and forms the next stage while the block is still in the cache. A node's sum has a fixed order, so results do not depend
on the number of threads.
"""

import functools

import numpy as np

from lattice.spaces.graph import LEVEL, Graph
from lattice.stepping import tableau, threads
from lattice.stepping.tolerance import Tolerance
from waves.arrays import Array
from waves.kernels import emit
from waves.kernels.cache import generated
from waves.language.structure import Structure
from waves.system import System

# Nodes in a block, and blocks that a thread claims at a time.
_BLOCK, _BLOCKS = 256, 16
# On fewer nodes a run is over before this kernel would have compiled.
_FEWEST_NODES = 5000

_HELPERS = f"""
@compiled
def carried(near, far, power):
    gap = far - near
    if power < 2.0:
        return gap * (math.hypot(gap, {LEVEL!r} * (abs(near) + abs(far))) + 1e-300) ** (power - 2.0)
    return gap if power == 2.0 else gap * abs(gap) ** (power - 2.0)


@compiled
def finish(rate, begin, i, stage, old, now, slopes, weights, tol, floor, out, report):
    # Adds the earlier slopes to this stage's, for the next state or, after the last stage, for the error.
    if stage < 6:
        kept = slopes[stage, i, begin:]
        for j in range(len(rate)):
            kept[j] = rate[j]
    weight = weights[stage]
    for j in range(len(rate)):
        rate[j] *= weight
    for earlier in range(stage):
        slope, weight = slopes[earlier, i, begin:], weights[earlier]
        for j in range(len(rate)):
            rate[j] += weight * slope[j]
    before, after, target = old[i, begin:], now[i, begin:], out[i, begin:]
    if stage < 6:
        for j in range(len(rate)):
            value = before[j] + rate[j]
            target[j] = 0.0 if abs(value) < {tableau.NEGLIGIBLE!r} else value
        return
    for j in range(len(rate)):
        rate[j] = abs(rate[j] / (tol * (abs(before[j]) + abs(after[j])) + floor))
    # Nonnegative floats order like their bits, with NaN on top, and a maximum of integers vectorizes.
    errors, values, worst, largest = rate.view(np.int64), after.view(np.int64), report[len(old)], report[i]
    for j in range(len(rate)):
        worst, largest = max(worst, errors[j]), max(largest, values[j] & 0x7FFFFFFFFFFFFFFF)
    report[len(old)], report[i] = worst, largest

"""


def suits(system: System, graph: Graph) -> bool:
    """Whether every link is a Laplacian or p-Laplacian of a species, now."""
    plain = all(link.operator.diffusive and not link.lag and link.source in range(system.size) for link in system.links)
    return plain and bool(system.links) and graph.sites >= _FEWEST_NODES


@functools.lru_cache(maxsize=32)
def _source(structure: Structure) -> str:
    size, sources = structure.size, [link.source or 0 for link in structure.links]
    links, rates_at = range(len(sources)), size + len(sources)

    def edges(term: str) -> list[str]:
        lines = ["node, other, w = np.uint64(rows[edge]), columns[edge], strengths[edge]"]
        for k, i in enumerate(sources):
            lines.append(f"near, far = work[node + np.uint64({i * _BLOCK})], u{i}[other]")
            lines.append(f"work[node + np.uint64({(size + k) * _BLOCK})] += w * {term.format(k=k)}")
        return emit.indented(["for edge in range(pointers[block], pointers[block + 1]):", *emit.indented(lines)])

    lines, rates = emit.values(structure.outputs[:size], lambda field: f"work[j + {field * _BLOCK}]")
    stores = [f"work[j + {(rates_at + i) * _BLOCK}] = {rate}" for i, rate in enumerate(rates)]
    block = [
        f"begin = block * {_BLOCK}",
        f"count = min({_BLOCK}, now.shape[1] - begin)",
        f"for i in range({size}):",
        f"    source, target = now[i, begin:], work[i * {_BLOCK} :]",
        "    for j in range(count):",
        "        target[j] = source[j]",
        f"for j in range({size * _BLOCK}, {rates_at * _BLOCK}):",
        "    work[j] = 0.0",
        f"if {' and '.join(f'p{k} == 2.0' for k in links)}:",
        *edges("(far - near)"),
        f"elif {' and '.join(f'p{k} == 3.0' for k in links)}:",
        *edges("((far - near) * abs(far - near))"),
        "else:",
        *edges("carried(near, far, p{k})"),
        f"for j in range({_BLOCK}):",
        *emit.indented(lines + stores),
        f"for i in range({size}):",
        f"    rate = work[({rates_at} + i) * {_BLOCK} :][:count]",
        "    finish(rate, begin, i, stage, old, now, slopes, weights, tol, floors[i] + 1e-260, out, report)",
    ]
    body = [
        *emit.constants(structure.outputs[:size]),
        *(f"p{k} = powers[{k}]" for k in links),
        *(f"u{i} = now[{i}]" for i in range(size)),
    ]
    blocks = f"for block in range(chunk * {_BLOCKS}, min((chunk + 1) * {_BLOCKS}, len(pointers) - 1)):"
    body += threads.shared_loop([blocks, *emit.indented(block)])
    arguments = (
        "stage, old, now, out, slopes, weights, tol, floors, constants, powers, pointers, rows, columns, strengths"
    )
    return emit.function(f"{arguments}, {threads.ARGUMENTS}", body, _HELPERS)


@functools.lru_cache(maxsize=1)
def _blocked_edges(graph: Graph) -> tuple[Array, ...]:
    """Each block's edges in one run: every node's first edge, then every second one, and so on.

    One flat loop has no branch to mispredict at each node, and its sums do not wait for each other.
    """
    pointers, columns, weights = graph.neighbors
    rows = np.repeat(np.arange(graph.sites), np.diff(pointers))
    rank = np.arange(len(rows)) - pointers[rows]
    order = np.argsort(rows // _BLOCK * graph.sites + rank, kind="stable")
    return (
        np.append(pointers[:-1:_BLOCK], pointers[-1]),
        (rows[order] % _BLOCK).astype(np.uint8),
        columns[order],
        weights[order],
    )


class FusedGraph:
    def __init__(self, system: System, graph: Graph, state: Array) -> None:
        powers = np.array([link.operator.value or 2.0 for link in system.links])
        self._fixed = system.constants, powers, *_blocked_edges(graph)
        self.state, self._stages = state.copy(), [np.empty_like(state), np.empty_like(state)]
        self._slopes = np.empty((6, *state.shape))
        chunks, workspace = -(-graph.sites // (_BLOCK * _BLOCKS)), (system.rows + system.size) * _BLOCK
        self._team = threads.Team(generated(_source(system.structure)), chunks, state.size, workspace, system.size + 1)
        self._maxima = np.zeros(system.size + 1)

    def restart(self, state: Array) -> None:
        self.state[:] = state

    def attempt(self, time: float, step: float, tolerance: Tolerance) -> float:
        now = self.state
        for stage, weights in enumerate([*tableau.COUPLING, tableau.ERROR]):
            out = self._stages[stage % 2]
            arguments = stage, self.state, now, out, self._slopes, step * weights, tolerance.tol, tolerance.floors
            self._maxima, now = self._team.run((*arguments, *self._fixed)), out
        return float(self._maxima[len(self.state)])

    def accept(self, time: float, step: float) -> Array:
        self.state, self._stages[1] = self._stages[1], self.state
        return self._maxima[: len(self.state)]

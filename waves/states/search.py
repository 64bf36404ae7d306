"""Finding constant states without a guess and in any units.

Each rate is split into its gains P and its losses N. In the logarithms of the species, log(P/N) = 0 is nearly linear,
so Newton's method converges from starts that are many decades off. Each pattern of absent species is searched apart.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from waves.arrays import Array
from waves.language.expression import NUMPY, Node, fold
from waves.system import System

# Starts for each species that is present, spread over this many e-folds either side of 1.
_STARTS, _SPREAD = 24, 16.0
_MOST_PATTERNS = 256
#: The search stops here, since a periodic reaction has no last equilibrium.
MOST_STATES = 500
# A rate this small beside its gains and losses is zero.
_BALANCED = 1e-9
# Species beyond exp(+-_ESCAPED) are on their way to zero or infinity.
_ESCAPED = 90.0


def gains_and_losses(system: System, states: Array) -> tuple[Array, Array]:
    """P, N >= 0 with rates = P - N, each of the shape of ``states``."""

    def split(value: Any) -> tuple[Any, Any]:
        return np.maximum(value, 0.0), np.maximum(-value, 0.0)

    def rule(item: Node, args: list[tuple[Any, Any]]) -> tuple[Any, Any]:
        if not args:
            leaf = states if item.kind == "field" else system.parameters
            return split(item.label if item.kind == "number" else leaf[item.label])
        (p, n), (q, m) = args[0], args[-1]
        if item.kind == "add":
            return p + q, n + m
        if item.kind == "sub":
            return p + m, n + q
        if item.kind == "neg":
            return n, p
        if item.kind == "log":
            # The logarithm of a ratio near 1 is a difference too.
            gain, loss = split(np.log(p - n))
            return gain + 1, loss + 1
        if item.kind in ("mul", "div"):
            q, m = (q, m) if item.kind == "mul" else split(np.divide(1.0, q - m))
            return p * q + n * m, p * m + n * q
        # A function inherits the cancellation in its arguments, so that its own zeros show as balances too.
        function, values = NUMPY[item.kind], [a - b for a, b in args]
        value, shared = function(*values), np.minimum(p + n, 1) if item.kind in ("sin", "cos", "tan") else 0.0
        for k, (a, b) in enumerate(args):
            moved = [v + 1e-4 * np.minimum(a, b) * (j == k and item.args[k].varies) for j, v in enumerate(values)]
            shared = shared + np.nan_to_num(1e4 * np.abs(function(*moved) - value))
        gain, loss = split(value)
        return gain + shared, loss + shared

    result = np.empty((2, *states.shape))
    with np.errstate(all="ignore"):
        for row, pair in enumerate(fold(system.structure.kinetics, rule)):
            result[0, row], result[1, row] = pair
    return result[0], result[1]


def balanced(system: System, states: Array) -> Array:
    """Which of the states are equilibria."""
    gains, losses = gains_and_losses(system, states)
    with np.errstate(invalid="ignore"):
        return (np.abs(gains - losses) <= _BALANCED * (gains + losses)).all(axis=0) & np.isfinite(gains).all(axis=0)


def polished(system: System, state: Array, free: Array | None = None) -> tuple[Array, Array]:
    """Newton's method on the species that are ``free`` (default: not zero). Returns the state and its error."""
    state = state.copy()
    free = state != 0 if free is None else free
    error = np.zeros(system.size)
    previous = np.inf
    for _ in range(60 if free.any() else 0):
        fields, rates = system.uniform(state[:, None])
        scale = np.where(state != 0, np.abs(state), np.abs(state).max() or 1.0)[free]
        matrix = system.jacobians(fields)[0][:, free] * scale
        if not (np.isfinite(matrix).all() and np.isfinite(rates).all()):
            break
        rows = np.abs(matrix).sum(axis=1)
        rows[rows == 0] = 1.0
        inverse = np.linalg.pinv(matrix / rows[:, None], rcond=1e-13)
        step = inverse @ (rates[:, 0] / rows)
        size = np.abs(step).max()
        error[free] = scale * (2 * np.abs(step) + 4e-16 * np.abs(inverse).sum(axis=1) + 4e-16)
        if size >= previous and size < 1e-6:
            break
        state[free] -= scale * step / max(1.0, 2 * size)
        if size < 1e-15:
            break
        previous = size
    return state, error


def _log_balance(system: System, signs: Array, logs: Array) -> Array:
    gains, losses = gains_and_losses(system, signs * np.exp(logs))
    with np.errstate(all="ignore"):
        return np.where(gains == losses, 0.0, np.log(gains) - np.log(losses))


def _descend(system: System, signs: Array, logs: Array) -> Array:
    """Damped Gauss-Newton from each column of ``logs``; returns the states that it reaches."""
    size, found = system.size, []
    probes = 1e-7 * np.eye(size, size + 1, 1)[:, :, None]
    for iteration in range(70):
        if logs.shape[1] == 0:
            break
        values = _log_balance(system, np.tile(signs, size + 1), (logs[:, None] + probes).reshape(size, -1))
        values = values.reshape(size, size + 1, -1)
        alive = np.isfinite(values).all(axis=(0, 1)) & (np.abs(logs) < _ESCAPED).all(axis=0)
        signs, logs, values = signs[:, alive], logs[:, alive], values[:, :, alive]
        matrices = ((values[:, 1:] - values[:, :1]) / 1e-7).transpose(2, 0, 1)
        residual = values[:, 0].T
        worst = np.abs(residual).max(axis=1)
        damping = (1e-14 + 1e-3 * np.minimum(worst, 1) ** 2)[:, None, None] * np.eye(size)
        normal = matrices.mT @ matrices
        normal += damping * np.maximum(np.abs(normal).max(axis=(1, 2)), 1)[:, None, None]
        steps = np.linalg.solve(normal, matrices.mT @ residual[:, :, None])[:, :, 0]
        longest = np.abs(steps).max(axis=1)
        # The bound shrinks so that a start cannot cycle for ever across a root.
        logs = logs - (steps / np.maximum(1, longest / (6 * 0.93**iteration))[:, None]).T
        done = (worst < 1e-11) & (longest < 1e-3)
        found.append((signs * np.exp(logs))[:, done])
        going = ~done & (longest > 1e-13)
        signs, logs = signs[:, going], logs[:, going]
    return np.hstack([np.empty((size, 0)), *found])


def _patterns(system: System, fixed: Array, signed: bool) -> Iterator[Array]:
    """Signs (0 for absent) that an equilibrium could have, judged at sample points."""
    rng = np.random.default_rng(0)
    samples = np.exp(rng.uniform(-_SPREAD, _SPREAD, (system.size, 48)) * np.linspace(0, 1, 48))
    choices = [(np.sign(v),) if np.isfinite(v) else (0.0, 1.0, -1.0) if signed else (0.0, 1.0) for v in fixed]
    if np.prod([float(len(choice)) for choice in choices]) <= _MOST_PATTERNS:
        patterns = np.array(list(itertools.product(*choices)))
    else:
        patterns = _closed_patterns(system, fixed)
    gains, losses = gains_and_losses(system, (patterns.T[:, :, None] * samples[:, None]).reshape(system.size, -1))
    fed, drained = (np.nan_to_num(a).reshape(system.size, len(patterns), -1).any(axis=2) for a in (gains, losses))
    return iter(patterns[np.equal(fed, drained).all(axis=0)])


def _closed_patterns(system: System, fixed: Array) -> Array:
    """For many species: sets of present species that feed no absent one, smallest first, and the full set."""

    def closed(present: Array) -> tuple[float, ...]:
        for _ in range(system.size):
            gains, losses = gains_and_losses(system, present[:, None] * np.linspace(0.3, 0.7, system.size)[:, None])
            grown = np.maximum(present, np.nan_to_num(gains - losses)[:, 0] > 0)
            if (grown == present).all():
                break
            present = grown
        return tuple(present)

    found = [closed(np.nan_to_num(fixed) != 0.0)]
    for pattern in found:
        for extra in np.eye(system.size):
            if len(found) < _MOST_PATTERNS and (wider := closed(np.maximum(pattern, extra))) not in found:
                found.append(wider)
    return np.array([*found, np.ones(system.size)], dtype=float)


def _among(state: Array, states: list[Array]) -> bool:
    return bool(states) and bool((np.abs(state - np.array(states)) <= 1e-6 * np.abs(state)).all(axis=1).any())


def on_continuum(system: System, state: Array) -> bool:
    """Whether other equilibria with the same species present lie arbitrarily near."""
    free = state != 0
    if not free.any():
        return False
    matrix = system.jacobians(system.uniform(state[:, None])[0])[0][:, free] * np.abs(state[free])
    gains, losses = gains_and_losses(system, state[:, None])
    matrix = np.nan_to_num(matrix) / np.where(gains + losses > 0, gains + losses, np.inf)
    _, singular, directions = np.linalg.svd(matrix)
    if singular[-1] > 1e-9:
        return False
    moved = state.copy()
    moved[free] *= 1 + 1e-2 * directions[-1]
    moved = polished(system, moved)[0]
    return bool(balanced(system, moved[:, None])[0] and np.abs(moved[free] / state[free] - 1).max() > 3e-3)


def constant_states(system: System, signed: bool = False, fixed: Array | None = None) -> list[Array]:
    """All nonnegative equilibria, or those of any sign, in ascending order; one member for each continuum.

    Entries of ``fixed`` that are 0 keep that species absent; NaN leaves it open.
    """
    rng = np.random.default_rng(0)
    patterns = list(_patterns(system, np.full(system.size, np.nan) if fixed is None else fixed, signed))
    if not patterns:
        return []
    signs = np.hstack([np.repeat(p[:, None], _STARTS * max(int(np.count_nonzero(p)), 1), axis=1) for p in patterns])
    # Half the starts are all of one size, as species in one unit are.
    common, own = rng.uniform(-_SPREAD, _SPREAD, signs.shape[1]), rng.uniform(-1, 1, signs.shape)
    logs = common * rng.random(signs.shape[1]) + own * np.where(np.arange(signs.shape[1]) % 2, 3.0, _SPREAD)
    logs[:, :: _STARTS // 2] = 0.0
    states: list[Array] = []
    for _ in range(4):
        reached = _descend(system, signs, logs)
        before = len(states)
        states = _merged(system, states, reached)
        if len(states) in (before, MOST_STATES):
            break
        # Roots hide beside each other, so look again around those found, at every distance.
        centers = np.repeat(np.array(states[before:]).T, 2 * _STARTS, axis=1)
        signs = np.sign(centers)
        spread = np.geomspace(1e-3, 6, centers.shape[1])[rng.permutation(centers.shape[1])]
        logs = np.log(np.abs(centers) + (centers == 0)) + spread * rng.standard_normal(centers.shape)
    return sorted(states, key=lambda state: tuple(float(f"{value:.9g}") for value in state))


def _merged(system: System, known: list[Array], reached: Array) -> list[Array]:
    with np.errstate(divide="ignore"):
        logs = np.where(reached == 0, 0.0, np.log(np.abs(reached)))
    _, first = np.unique(np.vstack([np.round(logs, 5), np.sign(reached)]), axis=1, return_index=True)
    first = first[np.argsort(np.abs(logs[:, first]).sum(axis=0), kind="stable")]
    states = list(known)
    continua = {tuple(np.sign(state)) for state in known if on_continuum(system, state)}
    for rough in reached.T[first]:
        if tuple(np.sign(rough)) in continua or len(states) >= MOST_STATES:
            continue
        state, error = polished(system, rough)
        # A start that crept toward a state with fewer species has an error as large as its value.
        if (error > 1e-3 * np.abs(state)).any() or not balanced(system, state[:, None])[0]:
            continue
        if (np.sign(state) == np.sign(rough)).all() and not _among(state, states):
            states.append(state)
            if on_continuum(system, state):
                continua.add(tuple(np.sign(state)))
    return states

"""A wave on a grid, at any stage of the iteration."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from waves.arrays import Array
from waves.fronts import mesh
from waves.fronts.frame import Frame
from waves.fronts.problem import Problem
from waves.fronts.tails import FlatTail, Tail
from waves.operators.stencil import interpolation


@dataclass(frozen=True, eq=False)
class Front:
    """``values`` (species, nodes) deviate from the state ahead. Nodes before ``first`` take theirs from the tail."""

    problem: Problem
    frame: Frame
    first: int
    values: Array
    tail: Tail
    unknowns: Array

    @classmethod
    def on(cls, problem: Problem, grid: Array, values: Array, tail: Tail, unknowns: Array, order: int) -> "Front":
        """The front with these values on ``grid``, and as many nodes of the tail as the operators reach."""
        spacing, system = grid[1] - grid[0], problem.system
        # Only the terms of the linearization ahead see the tail. To the others it is as good as zero.
        terms = problem.ends.ahead.linear.terms
        first = 1
        if not isinstance(tail, FlatTail):
            spans = (sum(link.reach(tail.speed(unknowns), tail.steepest) for link in term.links) for term in terms)
            reach = 1.1 * max(spans, default=0.0)
            first = int(reach / spacing) + max(len(system.structure.stages) - 1, 1) * (order // 2 + 2)
        nodes = np.concatenate([grid[0] - spacing * np.arange(first, 0, -1), grid])
        exponents = {link: tail.steepest for term in terms for link in term.links}
        frame = Frame(system, problem.ahead, nodes, order, exponents, tail.lifts)
        padded = np.hstack([np.zeros((len(values), first)), values])
        front = cls(problem, frame, first, padded, tail, unknowns).updated(padded, unknowns)
        if problem.creeping:
            frame.direct_from = front.middle
        return front

    @property
    def nodes(self) -> Array:
        return self.frame.nodes

    @property
    def grid(self) -> Array:
        """The nodes whose values are unknown."""
        return self.frame.nodes[self.first :]

    @cached_property
    def speed(self) -> float:
        return self.tail.speed(self.unknowns)

    @cached_property
    def sizes(self) -> Array:
        return self.problem.sizes(self.values)

    @cached_property
    def scales(self) -> Array:
        return self.scales_for(self.values)

    def scales_for(self, values: Array) -> Array:
        return mesh.envelope(values, self.sizes, self.problem.invaders, self.problem.jump == 0, self.tail.floor)

    @cached_property
    def middle(self) -> int:
        """The node at which the lead species first gets halfway."""
        height = np.abs(self.values[self.problem.lead])
        above = max(int(np.argmax(height >= 0.5 * height.max())), self.first + 1)
        return above - int(height[above] + height[above - 1] > height.max())

    @property
    def position(self) -> float:
        return float(self.nodes[self.middle])

    def updated(self, values: Array, unknowns: Array) -> "Front":
        """With other values, which it takes over, and the tail's part of them renewed."""
        values[:, : self.first] = self.tail.values(unknowns, self.nodes[: self.first + 1])[:, :-1]
        return replace(self, values=values, unknowns=unknowns)

    def __call__(self, xi: Array) -> Array:
        """The deviation at ascending points."""
        outside = int(np.searchsorted(xi, self.grid[0]))
        inside = interpolation(self.nodes, xi[outside:], self.frame.order) @ self.values
        return np.hstack([self.tail.values(self.unknowns, xi[:outside]), inside]) if outside else inside

    def moved_to(self, grid: Array, order: int) -> "Front":
        return Front.on(self.problem, grid, self(grid), self.tail, self.unknowns, order)

    def with_tail(self, tail: Tail, unknowns: Array, left: float | None = None) -> "Front":
        """With another tail, and the grid cut at ``left``."""
        kept = self.first + (0 if left is None else int(np.searchsorted(self.grid, left)))
        return Front.on(self.problem, self.nodes[kept:], self.values[:, kept:], tail, unknowns, self.frame.order)

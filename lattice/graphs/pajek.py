"""Pajek files. networkx parses them, but it skips an edge or weight that it cannot read, so lines are checked here."""

import re
import shlex
from typing import Any

from lattice.graphs.edges import MOST_NODES
from lattice.tables import PLAIN_NUMBER, is_plain_number
from waves import limits

#: A line's number in the file, and its text.
Line = tuple[int, str]
# What may follow the two vertices: a weight, then settings such as "c Blue" or a time span in brackets.
_AFTER_VERTICES = re.compile(rf"({PLAIN_NUMBER}( [^\d.,+-].*)?|[a-z]{{1,4}}[12]? .+|\[.*)?", re.I)


def parse(text: str) -> Any:
    """The networkx graph. A ValueError says what is wrong with the text."""
    import networkx

    sections: list[list[Line]] = []
    for number, line in enumerate(map(str.strip, text.splitlines()), start=1):
        if line.lower().startswith("*vertices") or (sections and line.startswith("*")):
            sections.append([(number, line)])
        elif sections and line and not line.startswith("%"):
            sections[-1].append((number, line))
    if not sections:
        raise ValueError("it has no line *Vertices")
    vertices = _vertices(sections[0])
    edges = _edges([section for section in sections[1:] if len(section) > 1], len(vertices))
    graph = networkx.parse_pajek([f"*vertices {len(vertices)}", *vertices, *edges])
    if len(graph) != len(vertices):
        raise ValueError("two vertices share a label, or an edge names a vertex that does not exist")
    return graph


def _vertices(section: list[Line]) -> list[str]:
    """networkx needs every vertex listed, which Pajek itself does not."""
    (number, head), *lines = section
    if not (declared := re.match(r"\S+\s+(\d+)(\s|$)", head)):
        raise ValueError(f"line {number} must give the number of vertices")
    count = int(declared[1])
    limits.require_within("nodes", count, MOST_NODES // 10)
    listed: dict[int, str] = {}
    for number, line in lines:
        key, *label = line.split(maxsplit=1)
        if not (key.isdecimal() and 1 <= int(key) <= count) or int(key) in listed:
            raise ValueError(f"line {number} must begin with a new vertex number from 1 to {count}, not '{key}'")
        listed[int(key)] = label[0] if label else key
    return [f"{k} {listed.get(k, k)}" for k in range(1, count + 1)]


def _edges(sections: list[list[Line]], count: int) -> list[str]:
    if not sections:
        return []
    (_, head), *lines = sections[0]
    kind = head.split()[0].lower()
    if len(sections) > 1 or kind not in ("*edges", "*arcs", "*matrix"):
        raise ValueError("give the edges in one section, *Edges, *Arcs or *Matrix")
    if kind == "*matrix":
        return ["*arcs", *_arcs(lines, count)]
    for number, line in lines:
        cells = shlex.split(line) if '"' in line else line.split()
        if len(cells) < 2 or not _AFTER_VERTICES.fullmatch(" ".join(cells[2:])):
            raise ValueError(f"line {number} must have two vertices, and any weight written like 1500.5: '{line}'")
    return [kind, *(line for _, line in lines)]


def _arcs(rows: list[Line], count: int) -> list[str]:
    """A matrix's entries as arcs, since networkx takes only whole numbers from a matrix."""
    if len(rows) != count:
        raise ValueError(f"the matrix has {len(rows)} rows for {count} vertices")
    arcs: list[str] = []
    for source, (number, line) in enumerate(rows, start=1):
        cells = line.split()
        if len(cells) != count or not all(map(is_plain_number, cells)):
            raise ValueError(f"line {number} must have {count} numbers, written like 1500.5")
        arcs += (f"{source} {target} {cell}" for target, cell in enumerate(cells, start=1) if float(cell))
    return arcs

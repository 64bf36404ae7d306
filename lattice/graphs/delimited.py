"""Edge lists and adjacency tables in delimited text."""

import itertools
import re
import unicodedata
from array import array

import numpy as np

from lattice.graphs.edges import MOST_EDGES, WEIGHT_NAMES, Edges, choose_weight
from lattice.tables import Table, is_number
from waves import limits

_SOURCE = re.compile(r"(source|src|from|origin|start|tail|head|(node|vertex|id|v|n)[ _]?[1a]$|[ui]$)[\w .]*", re.I)
_TARGET = re.compile(
    r"(target|tgt|dst|to(?![a-z])|tonode|dest|end|head|tail|(node|vertex|id|v|n)[ _]?[2b]$|[vj]$)[\w .]*", re.I
)
_FRACTION = re.compile(r"[.,]\d*[1-9]")
_SAMPLE = 500


def read_delimited(table: Table, edge_weight: str | None) -> Edges:
    if table.width < 2:
        raise table.error(table.start, "an edge list needs two columns of nodes, separated by commas, tabs or spaces.")
    rows = list(itertools.islice(table.rows(skip_first=True), max(_SAMPLE, table.width + 1)))
    sample = [cells for _, cells in rows]
    # A title can look like a full row; then the header that follows gives it away.
    if (
        sample
        and not _node_columns(table.first, sample)
        and len(sample[0][0]) > 3
        and _node_columns(sample[0], sample[1:])
    ):
        (table.start, table.first), sample = rows[0], sample[1:]
    return _adjacency(table, sample) or _edge_list(table, sample, edge_weight)


def _adjacency(table: Table, sample: list[list[str]]) -> Edges | None:
    """The table as a square matrix, if it is one: with names on both sides, on top only, or nowhere."""
    first, width = table.first, table.width
    numeric = all(is_number(cell) for cells in sample for cell in cells)
    # R leaves the corner out of the header, which the reader pads on the right.
    top = first[:-1] if not first[-1] else first[1:]
    # The rows' spelling stands where the header differs from it in letter case alone.
    spelled = {cells[0].casefold(): cells[0] for cells in sample}
    top = [spelled.get(name.casefold(), name) for name in top] if len(spelled) == len(sample) else top
    named = sorted(set(top)) == sorted(cells[0] for cells in sample) and not (first[-1] and is_number(first[0]))
    mistyped = not first[0] and len(sample) == width - 1 and any(cells[0] in ("", *top) for cells in sample)
    if len(sample) == len(set(top)) == width - 1 and named and (width > 3 or "" in first):
        names, labelled, headed = top, True, True
    elif len(sample) == width and numeric and not any(map(is_number, first)) and _node_columns(first, sample) is None:
        names, labelled, headed = first, False, True
    elif len(sample) == width - 1 and numeric and all(map(is_number, first)):
        grid = [first, *sample]
        hollow = all(table.number(table.start, grid[k][k], "a weight") == 0 for k in range(width))
        if width <= 3 and not hollow:
            return None
        names, labelled, headed = [str(k + 1) for k in range(width)], False, False
    elif mistyped or any(
        len({cell for cell in first if not is_number(cell)} & set(column)) > 2 for column in zip(*sample, strict=True)
    ):
        raise table.error(
            table.start,
            "this looks like an adjacency table, but its first column and its header do not name the same nodes.",
        )
    else:
        return None
    matrix = np.zeros((len(names), len(names)))
    for index, (line, cells) in enumerate(table.rows(skip_first=headed)):
        row = names.index(cells[0]) if labelled else index
        matrix[row] = [table.number(line, cell, "a weight") if cell else 0.0 for cell in cells[labelled:]]
    table.require_unambiguous()
    sources, targets = np.nonzero(matrix)
    # One triangle alone is an undirected graph written once.
    directed = bool((sources < targets).any() and (sources > targets).any())
    return Edges(names, sources, targets, matrix[sources, targets], directed, "the table's entries", [])


def _node_columns(first: list[str], sample: list[list[str]]) -> tuple[int, int] | None:
    """The columns of the two nodes, if the first row names them."""
    sources = [k for k, cell in enumerate(first) if _SOURCE.fullmatch(cell)]
    targets = [k for k, cell in enumerate(first) if _TARGET.fullmatch(cell) and k not in sources[:1]]
    if not (sources and targets):
        return None
    seen = {cells[k] for cells in sample for k in (sources[0], targets[0])}
    return None if seen & {first[sources[0]], first[targets[0]]} else (sources[0], targets[0])


def _edge_list(table: Table, sample: list[list[str]], edge_weight: str | None) -> Edges:
    first = table.first
    # A column counts as numbers if most of it is, so that one bad cell is reported and not silently ignored.
    numbers = [k for k in range(table.width) if 2 * sum(is_number(cells[k]) for cells in sample) >= max(len(sample), 1)]
    columns = _node_columns(first, sample)
    headed = columns is not None or any(not is_number(first[k]) for k in numbers if k > 1)
    headed |= {0, 1} <= set(numbers) and not (is_number(first[0]) or is_number(first[1]))
    a, b = columns or ((1, 2) if headed and not first[0] and table.width > 2 else (0, 1))
    if weighty := [first[k] for k in (a, b) if k in numbers and first[k].casefold() in WEIGHT_NAMES and not columns]:
        raise table.error(
            table.start, f"'{weighty[0]}' stands where a column of nodes belongs. Name two columns source and target."
        )
    numbers = numbers if headed or sample else [k for k in range(table.width) if is_number(first[k])]
    titles = {first[k] if headed else f"column {k + 1}": k for k in range(table.width) if k not in (a, b) and first[k]}
    if edge_weight is not None and not headed and edge_weight.isdecimal():
        edge_weight = f"column {edge_weight}"
    numeric = [title for title, k in titles.items() if k in numbers and title.casefold() not in ("id", "index", "edge")]
    chosen, notes = choose_weight(numeric, [title for title in titles if title not in numeric], edge_weight)
    seen = {cells[k] for cells in sample for k in (a, b)}
    if not headed and len(sample) > 3 and not seen & {first[a], first[b]} and not is_number(first[a]):
        notes.append(f"The first row, {first[a]} and {first[b]}, is read as an edge. Name a header source,target.")
    fractional = [k for k in (a, b) if k in numbers and any(_FRACTION.search(cells[k]) for cells in sample)]
    if len(fractional) == 1 and not columns:
        notes.append(f"The numbers in column {fractional[0] + 1} are read as names of nodes, not as weights.")
    index: dict[str, int] = {}
    sources, targets, weights = array("q"), array("q"), array("d")
    for line, cells in table.rows(skip_first=headed):
        if not (cells[a] and cells[b]):
            raise table.error(line, "an edge needs the names of two nodes.")
        sources.append(index.setdefault(cells[a], len(index)))
        targets.append(index.setdefault(cells[b], len(index)))
        weights.append(1.0 if chosen is None else table.number(line, cells[titles[chosen]], "the weight"))
        if len(weights) > MOST_EDGES:
            limits.require_within("edges", len(weights), MOST_EDGES)
    table.require_unambiguous()
    notes += _lookalikes(list(index))
    return Edges(list(index), np.array(sources), np.array(targets), np.array(weights), None, chosen or "none", notes)


def _lookalikes(names: list[str]) -> list[str]:
    """A note on the first two names that may be one node, typed in two ways."""
    spellings: dict[str, str] = {}
    for name in names:
        other = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if other != name:
            return [f"'{other}' and '{name}' are read as two nodes. If they are one, spell them alike."]
    return []

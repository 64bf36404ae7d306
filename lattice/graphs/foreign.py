"""Graphs that other libraries hold or read: networkx objects and formats, and matrices."""

import io
import numbers
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from lattice.graphs import matrix_market, pajek
from lattice.graphs.edges import MOST_NODES, Edges, choose_weight
from lattice.tables import FILE_BYTES, is_plain_number, read_text
from waves import limits
from waves.errors import InputError, WavesError
from waves.language.source import read_bytes

FORMATS = {
    ".graphml": "GraphML",
    ".xml": "GraphML",
    ".gml": "GML",
    ".net": "Pajek",
    ".paj": "Pajek",
    ".pajek": "Pajek",
    ".mtx": "Matrix Market",
}


def from_networkx(graph: Any, edge_weight: str | None, labelled: bool = False) -> Edges:
    """With ``labelled``, nodes take the name or label that a file gives them beside their ids."""
    names = [str(node) for node in graph]
    for key in ("name", "label") if labelled else ():
        given = [str(data[key]) for _, data in graph.nodes(data=True) if key in data]
        if len(set(given)) == len(names):
            names = given
            break
    if len(set(names)) < len(names):
        raise InputError("Two nodes have names that read the same as text. Rename one.")
    edges = list(graph.edges(data=True))
    defaults = graph.graph.get("edge_default", {})
    keys = dict.fromkeys(str(key) for data in [defaults, *(data for _, _, data in edges)] for key in data)
    numeric = [key for key in keys if key != "id" and all(_is_weight(data[key]) for _, _, data in edges if key in data)]
    chosen, notes = choose_weight(numeric, [key for key in keys if key not in numeric], edge_weight)
    values = [data.get(chosen, defaults.get(chosen)) for _, _, data in edges]
    if chosen is not None and (missing := values.count(None)):
        notes.append(f"{missing} edges have no '{chosen}' and get weight 1.")
    for (source, target, _), value in zip(edges, values, strict=True):
        if value is not None and not _is_weight(value):
            raise InputError(
                f"The edge between '{source}' and '{target}' has '{chosen}' = {value!r}, which is no number."
            )
    index = {node: k for k, node in enumerate(graph)}
    pairs = np.array([(index[source], index[target]) for source, target, _ in edges], dtype=np.int64).reshape(-1, 2)
    weights = np.array([1.0 if value is None else float(value) for value in values])
    return Edges(names, pairs[:, 0], pairs[:, 1], weights, graph.is_directed(), chosen or "none", notes)


def _is_weight(value: Any) -> bool:
    if isinstance(value, str):
        return is_plain_number(value)
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def from_matrix(matrix: Any, first: int = 0) -> Edges:
    """A square array or SciPy sparse matrix of weights, with nodes numbered from ``first``."""
    from scipy import sparse

    try:
        entries = sparse.coo_array(matrix)
    except (TypeError, ValueError):
        raise InputError("A graph is a file, a generator's name, a networkx graph or a square matrix.") from None
    if entries.ndim != 2 or entries.shape[0] != entries.shape[1] or np.iscomplexobj(entries.data):
        raise InputError(f"An adjacency matrix must be square and real; this one has shape {entries.shape}.")
    limits.require_within("nodes", entries.shape[0], MOST_NODES)
    kept = entries.data != 0
    names = [str(k + first) for k in range(entries.shape[0])]
    return Edges(
        names, entries.row[kept], entries.col[kept], entries.data[kept].astype(float), True, "the matrix's entries", []
    )


def read_format(path: Path, edge_weight: str | None, encoding: str | None) -> Edges:
    kind = FORMATS[path.suffix.lower()]
    try:
        if kind == "Matrix Market":
            matrix, notes = matrix_market.parse(read_text(path, encoding))
            return from_matrix(matrix, first=1)._replace(notes=notes)
        import networkx

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="networkx")
            if kind == "GraphML":
                graph = networkx.read_graphml(io.BytesIO(_xml(path, encoding)))
            elif kind == "GML":
                graph = networkx.parse_gml(_gml(read_text(path, encoding)), label=None)
            else:
                graph = pajek.parse(read_text(path, encoding))
        return from_networkx(graph, edge_weight, labelled=True)
    except WavesError:
        raise
    except Exception as problem:  # The readers raise many kinds of error on a malformed file.
        cause = str(problem)[:200].rstrip(".") or type(problem).__name__
        raise InputError(f"{path} is not valid {kind}: {cause}.") from None


def _gml(text: str) -> str:
    """The text as networkx must see it. It would read 1e-05 as the number 1 and a key e."""

    def real(found: re.Match[str]) -> str:
        digits, exponent = found.groups()
        return found[0] if digits is None else f"{digits}{'' if '.' in digits else '.'}e{exponent}"

    text = re.sub(r'"[^"]*"|#.*|(?<![\w.])(\d+(?:\.\d*)?|\.\d+)[eEdD]([+-]?\d+)', real, text)
    # As a multigraph, so that a repeated edge reaches the check that names it.
    return re.sub(r"\bgraph\s*\[(?![^\[]*multigraph)", "graph [ multigraph 1", text, count=1)


def _xml(path: Path, encoding: str | None) -> bytes:
    data = read_bytes(path, FILE_BYTES)
    if encoding is None and re.match(rb"<\?xml[^>]*encoding=.(?!utf)", data, re.I):
        return data
    return re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path, encoding)).encode()

"""One way in for every kind of graph."""

from pathlib import Path
from typing import Any

from lattice.graphs import foreign, generators
from lattice.graphs.delimited import read_delimited
from lattice.graphs.edges import SYMMETRIZE, Edges, symmetric
from lattice.spaces.graph import Graph
from lattice.tables import Table
from waves import catalog
from waves.errors import InputError, require_choice


def load_graph(
    source: Any,
    *,
    edge_weight: str | None = None,
    symmetrize: str | None = None,
    seed: int = 0,
    encoding: str | None = None,
) -> Graph:
    """A graph from a file, a generator such as "ring:100", a networkx graph, or a square (sparse) matrix.

    ``edge_weight`` names the column or attribute of the weights, or is "none" for weights of 1. Directed or repeated
    edges need ``symmetrize``: "sum", "mean" or "max".
    """
    if isinstance(source, Graph):
        return source
    if symmetrize is not None:
        require_choice("way to symmetrize", symmetrize, SYMMETRIZE)
    edges = _edges(source, edge_weight, seed, encoding)
    if edge_weight is not None and edge_weight.lower() == "none":
        edges = edges._replace(weights=0 * edges.weights + 1, edge_weight="none")
    elif edge_weight is not None and edges.edge_weight.casefold() not in (
        edge_weight.casefold(),
        f"column {edge_weight}",
    ):
        raise InputError(f"This graph has no column or attribute '{edge_weight}' to take weights from.")
    return symmetric(edges, symmetrize)


def _edges(source: Any, edge_weight: str | None, seed: int, encoding: str | None) -> Edges:
    if hasattr(source, "is_directed"):
        return foreign.from_networkx(source, edge_weight)
    if not isinstance(source, str | Path):
        return foreign.from_matrix(source)
    if isinstance(source, str) and source.partition(":")[0] in generators.USAGE:
        return generators.generate(source, seed)
    path = catalog.graph_file(source) or Path(source)
    if catalog.looks_like_name(path):
        raise InputError(
            f"No file or generator is named '{source}'. Generators: {'; '.join(generators.USAGE.values())}."
        )
    if path.suffix.lower() in foreign.FORMATS:
        return foreign.read_format(path, edge_weight, encoding)
    return read_delimited(Table(path, encoding), edge_weight)

"""Who talks to whom, and with what weight."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from dualwire.common.specs import parse_spec
from dualwire.topologies import measures
from dualwire.topologies.families import FAMILIES, family_edges

_RING_BELOW = 8


@dataclass(frozen=True, kw_only=True)
class Graph:
    """A connected, undirected graph of agents with lazy Metropolis weights W.

    `weights[i]` holds w_ij in the order of `neighbours[i]`, which ascends. `gap` is 1 minus the second largest
    eigenvalue of W. `description` is the value of --topology that gives this graph again with the same seed.
    """

    size: int
    edges: tuple[tuple[int, int], ...]
    neighbours: tuple[tuple[int, ...], ...]
    weights: tuple[tuple[float, ...], ...]
    self_weights: tuple[float, ...]
    smallest_eigenvalue: float
    gap: float
    diameter: int
    description: str


def build_graph(topology: Any, names: Sequence[str], seed: int) -> Graph:
    """The graph for a family's text, a file's path, a `networkx.Graph`, or None for the default."""
    size = len(names)
    if topology is None:
        topology = "ring" if size < _RING_BELOW else "regular:degree=4"
    family, given = parse_spec("--topology", topology, FAMILIES)
    return _weigh(size, family_edges(family, given, size, seed), topology)


def _weigh(size: int, edges: measures.Edges, description: str) -> Graph:
    neighbours = measures.adjacency(size, edges)
    weights = tuple(
        tuple(measures.lazy_metropolis(len(row), len(neighbours[j])) for j in row) for row in neighbours
    )
    smallest_eigenvalue, gap = measures.spectrum(size, edges)
    return Graph(
        size=size,
        edges=tuple(edges),
        neighbours=tuple(map(tuple, neighbours)),
        weights=weights,
        self_weights=tuple(1 - math.fsum(row) for row in weights),
        smallest_eigenvalue=smallest_eigenvalue,
        gap=gap,
        diameter=measures.diameter(size, edges),
        description=description,
    )

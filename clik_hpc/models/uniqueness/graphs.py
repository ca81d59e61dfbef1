"""Questions about directed graphs whose vertices are numbered from 0."""

from collections.abc import Sequence
from graphlib import TopologicalSorter
from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

Edges = Sequence[tuple[int, ...]]


def is_connected(size: int, edges: Edges) -> bool:
    """Whether the graph is in one piece, if directions are ignored."""
    return not _components(size, edges, "weak").any()


def closed_classes(size: int, edges: Edges) -> list[np.ndarray]:
    """The smallest sets of vertices that no edge leaves."""
    labels = _components(size, edges, "strong")
    left = {labels[start] for start, end in edges if labels[start] != labels[end]}
    return [np.flatnonzero(labels == label) for label in sorted(set(labels) - left)]


def is_one_way_street(vertices: Sequence[int], edges: Edges) -> bool:
    """Whether these vertices can be put in a row in which each has a path to the next."""
    labels = _components(max(vertices) + 1, edges, "strong")
    before: dict[int, set[int]] = {labels[vertex]: set() for vertex in vertices}
    for start, end in edges:
        before[labels[end]] |= {labels[start]} - {labels[end]}
    return all(
        first in before[second] for first, second in pairwise(TopologicalSorter(before).static_order())
    )


def _components(size: int, edges: Edges, connection: str) -> np.ndarray:
    starts, ends = np.array(edges, dtype=np.int32).reshape(-1, 2).T
    graph = coo_array((np.ones(len(starts)), (starts, ends)), (size, size))
    return connected_components(graph, connection=connection)[1]

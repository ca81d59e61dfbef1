"""Dropping the channels of an MPO that are combinations of others.

Tensors are weights[left, element, right] over orthonormal local elements, of which 0 is the identity.
Channels are kept or dropped but never rotated, so entries stay sparse.
"""

from collections import defaultdict
from itertools import chain
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from clik_hpc.models.compile.automaton import END, START, Paths
from clik_hpc.models.compile.local_basis import Charge

ROUNDING = 1e-13
_TINY = 1e-150
"""The least size of a left part: its square is still a number."""
_MANY = 64
"""Channels. For fewer, dense algebra is quicker than looking for zeros and blocks."""
_NARROW = 6
"""Channels, START and END among them. Of so few, even squared, it is not worth dropping any."""


def drop_to_numerical_rank(tensors: list[np.ndarray], charges: list[list[Charge]]) -> None:
    """Drop each channel whose right part, or left part, is a combination of others' up to rounding."""
    if max(map(len, charges)) <= _NARROW or not any(weights[2:, :, 2:].any() for weights in tensors):
        return  # too few channels to matter, or none that reaches beyond the next site
    for _ in ("from the right", "from the left"):
        _drop_from_the_right(tensors, charges)
        tensors[:] = map(_reversed, tensors[::-1])
        charges.reverse()


def _reversed(weights: np.ndarray) -> np.ndarray:
    """Read from the other end, where a term is complete in the channel in which it began."""
    left, right = (np.array([END, START, *range(2, count)]) for count in weights.shape[::2])
    return np.ascontiguousarray(weights[left][:, :, right].T)


def _drop_from_the_right(tensors: list[np.ndarray], charges: list[list[Charge]]) -> None:
    """One sweep.

    Smoothly decaying couplings give right parts that are independent term by term, and nearly parallel as
    operators. So they are compared in an orthonormal basis: column k of `root` is channel k's right part.
    Rounding is relative to the largest of the channels that overlap, so a weak term of its own kind stays.
    """
    root, left_sizes = np.eye(tensors[-1].shape[2], dtype=complex), _left_sizes(tensors)
    for bond in range(len(tensors) - 1, 0, -1):
        weights, left = tensors[bond], left_sizes[bond]
        vectors = (_flat(weights) @ root.T).reshape(len(weights), -1).T
        blocks = _blocks(vectors, END, np.arange(2, len(weights)))
        if any(len(block) > 1 for block in blocks):
            units, sizes = np.ones(len(weights)), left * np.linalg.norm(vectors, axis=0)
            for block in blocks:
                units[block] = (sizes[block].max() or 1) / left[block]
            kept, scales, carry = independent(vectors, charges[bond], END, np.ones(len(weights), bool), units)
            if len(kept) < len(weights):
                tensors[bond], vectors = weights[kept] / scales[:, None, None], vectors[:, kept] / scales
                tensors[bond - 1] = carried_left(tensors[bond - 1], carry)
                charges[bond] = [charges[bond][k] for k in kept]
                blocks = _blocks(vectors, END, np.arange(2, len(kept)))
        root = np.eye(vectors.shape[1], dtype=complex)
        root[END, 2:], vectors[END] = vectors[END, 2:], 0
        for block in blocks:
            own = vectors[:, block]
            triangle = np.linalg.qr(own[own.any(axis=1)], mode="r")
            root[np.ix_(block, block)] = np.pad(triangle, ((0, len(block) - len(triangle)), (0, 0)))


def _left_sizes(tensors: list[np.ndarray]) -> list[np.ndarray]:
    """For each bond, the norm that each channel's left part would have if its terms were orthogonal."""
    sizes = [np.eye(len(tensors[0]))[START]]
    for weights in tensors:
        sizes.append(np.maximum(np.sqrt(sizes[-1] ** 2 @ (np.abs(weights) ** 2).sum(axis=1)), _TINY))
    return sizes


def narrowed(paths: Paths) -> Paths:
    """A jump with the fewest channels, since the dissipator has the square of their number."""
    if all(len({START, END, *(edge[1] for edge in edges)}) <= _NARROW for edges in paths.values()):
        return paths
    bonds, words, tensors = [{START: START, END: END}], [], []
    for edges in paths.values():
        bonds.append({c: k for k, c in enumerate(dict.fromkeys([START, END, *(edge[1] for edge in edges)]))})
        words.append({word: k for k, word in enumerate(dict.fromkeys([(), *(edge[2] for edge in edges)]))})
        weights = np.zeros((len(bonds[-2]), len(words[-1]), len(bonds[-1])), dtype=complex)
        weights[[START, END], 0, [START, END]] = 1
        for left, right, word, value in edges:
            weights[bonds[-2][left], words[-1][word], bonds[-1][right]] += value
        tensors.append(weights)
    drop_to_numerical_rank(tensors, [[()] * len(bond) for bond in bonds])
    narrow: Paths = {}
    stride = max(map(len, bonds))  # a channel's number is its bond's own

    def channel(bond: int, k: int) -> int:
        return k if k in (START, END) else bond * stride + k

    for bond, (site, weights, listed) in enumerate(zip(paths, tensors, map(list, words), strict=True)):
        weights[[START, END], 0, [START, END]] = 0
        narrow[site] = [
            (channel(bond, left), channel(bond + 1, right), listed[word], complex(weights[left, word, right]))
            for left, word, right in np.argwhere(weights).tolist()
        ]
    return narrow


def carried_left(weights: np.ndarray, carry: np.ndarray) -> np.ndarray:
    """weights @ carry.T, with what cancels set to zero."""
    flat = _flat(weights)
    product = without_rounding(flat @ carry.T, abs(flat) @ np.abs(carry.T))
    return product.reshape(*weights.shape[:2], len(carry))


def _flat(weights: np.ndarray) -> Any:
    """With the right channel as its columns; sparse if it is large."""
    flat = weights.reshape(-1, weights.shape[2])
    return scipy.sparse.csr_array(flat) if weights.shape[2] > _MANY else flat


def _blocks(vectors: np.ndarray, unit_row: int, columns: np.ndarray) -> list[np.ndarray]:
    """`columns`, in groups that share no row but `unit_row`."""
    pattern = vectors[:, columns] != 0
    pattern[unit_row] = False
    shared = pattern[pattern.sum(axis=1) > 1]
    if not len(shared):
        return list(columns[:, None])
    rows, members = np.nonzero(shared)  # each is linked to the first in its row
    links = scipy.sparse.coo_array(
        (np.ones(len(rows)), (shared.argmax(axis=1)[rows], members)), (len(columns),) * 2
    )
    count, labels = connected_components(links, directed=False)
    return [columns[labels == label] for label in range(count)]


def independent(
    vectors: np.ndarray,
    charges: list[Charge],
    identity: int,
    preferred: np.ndarray,
    units: np.ndarray | None = None,
) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Columns `kept`, with vectors = (vectors[:, kept] / scales) @ carry.

    START and END always stay. The column `identity`, a unit vector, may serve in the others' expansions.
    Rounding is relative to each column's norm, or to its entry in `units`.
    """
    norms = np.linalg.norm(vectors, axis=0) if units is None else units
    norms[[START, END]] = 1
    unit_row = int(np.flatnonzero(vectors[:, identity])[0])
    groups = defaultdict(list)
    for column in np.flatnonzero(norms)[2:]:
        groups[charges[column]].append(column)
    kept, blocks = [START, END], []
    alike = (np.array(members) for _, members in sorted(groups.items()))
    split = (_blocks(vectors, unit_row, group) if len(group) > _MANY else [group] for group in alike)
    for group in chain.from_iterable(split):
        block = vectors[:, group] / norms[group]
        along_identity = block[unit_row].copy()
        block[unit_row] = 0
        pivots, expansion = _interpolate(block[block.any(axis=1)], np.where(preferred[group], 1, 0.03))
        rest = along_identity - along_identity[pivots] @ expansion
        blocks.append((len(kept), group, expansion, np.where(np.abs(rest) > ROUNDING, rest, 0)))
        kept += group[pivots].tolist()
    carry = np.zeros((len(kept), len(charges)), dtype=complex)
    carry[START, START] = carry[END, END] = 1
    for first, group, expansion, rest in blocks:
        carry[first : first + len(expansion), group] = expansion * norms[group]
        carry[identity, group] = rest * norms[group]
    return kept, norms[kept], carry


def _interpolate(block: np.ndarray, priority: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """block = block[:, pivots] @ expansion, for columns of size 1 at most."""
    if not len(block):
        return np.zeros(0, dtype=int), np.zeros((0, len(priority)))
    triangle, order = scipy.linalg.qr(block * priority, mode="r", pivoting=True)
    triangle = triangle[: len(order)] / priority[order]
    rank = int(np.append(np.abs(np.diag(triangle)) > ROUNDING, False).argmin())
    expansion = np.zeros((rank, len(order)), dtype=complex)
    if rank:
        expansion[:, order] = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
        expansion[np.abs(expansion) < 0.1 * ROUNDING] = 0
        expansion[:, order[:rank]] = np.eye(rank)
    return order[:rank], expansion


def without_rounding(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) > 0.1 * ROUNDING * sizes, values, 0)

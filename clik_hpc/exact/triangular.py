"""The eigenvalues of a block-triangular matrix, from its diagonal blocks alone.

Under pure loss, or in a cascade, weight flows one way only. Ordered by the strongly connected components of
its graph, the matrix A is then block upper triangular, and its eigenvalues are those of the components. A
value that several components share is often an exceptional point of high order. Rounding would move that by
the n-th root of ε in the whole matrix, but moves it only by ε in each component.

With the components' own right and left modes R and Y at λ, where Y†R = 1, the modes X of A solve

    (A − λ + σ R Y†) X = σ R,

for any σ ≠ 0, by back substitution. Where λ is defective, X is left with a residual (A − λ) X.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import splu

from clik_hpc.exact.blocks import SymmetryBlock
from clik_hpc.exact.clusters import MOST_VECTORS, Cluster, Distance, find_clusters

_SMALL = 32  # components up to this size are handled many at once
_DEFECTIVE = 100  # errors of the eigenvalue: a larger residual of a mode is no rounding
_NEAR = 1e6  # roundings: a component with a value this near to a wanted one is examined too


@dataclass(frozen=True, eq=False)
class _Part:
    """An eigenvalue of the one component that begins at the row `start`."""

    start: int
    cluster: Cluster


def find_by_components(
    block: SymmetryBlock, distance: Distance, count: int, tick: Callable[[], None]
) -> list[Cluster]:
    """The `count` best-ranked distinct values. Of those that tie, the lowest frequencies come first."""
    order = np.argsort(block.components, kind="stable")
    matrix = csr_array(block.matrix[order][:, order])
    starts, noise = np.append(0, np.cumsum(np.bincount(block.components))), block.rounding.normwise
    dense = _diagonal_blocks(matrix, starts)
    ranks = distance(_eigenvalues(dense, starts, tick))
    known: dict[bytes, list[Cluster]] = {}  # many components are alike

    def parts_of(component: int) -> list[_Part]:
        if (key := dense[component].tobytes()) not in known:
            tick()
            known[key] = find_clusters(dense[component], noise, distance, count)
        return [_Part(starts[component], cluster) for cluster in known[key]]

    taken = 2 * count
    while True:
        edge = np.sort(ranks)[taken] if taken < len(ranks) else np.inf
        examined = np.unique(block.components[order][ranks <= edge + _NEAR * noise])
        parts = [part for component in examined for part in parts_of(component)]
        values = _best_values(parts, distance, count, edge)
        if len(values) == count or edge == np.inf:
            break
        taken *= 4
    clusters = []
    for shared in values:
        lower = [part for part in shared if part.cluster.value.imag < -part.cluster.error]
        upper = [part for part in shared if part.cluster.value.imag >= -part.cluster.error]
        # In a real matrix, the values below the real axis repeat those above it.
        for group in filter(None, [upper] if np.isrealobj(matrix) else [upper, lower]):
            tick()
            clusters.append(_whole_cluster(matrix, starts, group, np.argsort(order), block))
    return clusters


def _diagonal_blocks(matrix: csr_array, starts: np.ndarray) -> list[np.ndarray]:
    sizes, entries = np.diff(starts), matrix.tocoo()
    component, offsets = np.repeat(np.arange(len(sizes)), sizes), np.append(0, np.cumsum(sizes**2))
    inside = component[entries.row] == component[entries.col]
    rows, columns = entries.row[inside], entries.col[inside]
    own, flat = component[rows], np.zeros(offsets[-1], matrix.dtype)
    flat[offsets[own] + (rows - starts[own]) * sizes[own] + columns - starts[own]] = entries.data[inside]
    return [flat[at : at + size**2].reshape(size, size) for at, size in zip(offsets, sizes, strict=False)]


def _eigenvalues(dense: list[np.ndarray], starts: np.ndarray, tick: Callable[[], None]) -> np.ndarray:
    """Each component's eigenvalues, in the places of its rows."""
    values, sizes = np.zeros(starts[-1], complex), np.diff(starts)
    for size in np.unique(sizes):
        tick()
        alike = np.flatnonzero(sizes == size)
        values[starts[alike, None] + np.arange(size)] = np.linalg.eigvals([dense[k] for k in alike])
    return values


def _best_values(parts: list[_Part], distance: Distance, count: int, edge: float) -> list[list[_Part]]:
    """For each of the first `count` distinct values up to `edge`, the parts at it or at its conjugate."""
    values = np.array([complex(part.cluster.value.real, abs(part.cluster.value.imag)) for part in parts])
    ranks, errors = distance(values), np.array([part.cluster.error for part in parts])
    remaining, found = np.ones(len(parts), bool), list[list[_Part]]()
    while len(found) < count and (remaining & (ranks - errors <= edge)).any():
        best = np.where(remaining, ranks, np.inf).argmin()
        tied = remaining & (ranks - ranks[best] <= errors + errors[best])
        seed = np.where(tied, values.imag, np.inf).argmin()
        same = remaining & (np.abs(values - values[seed]) <= errors + errors[seed])
        found.append([parts[k] for k in np.flatnonzero(same)])
        remaining &= ~same
    return found


def _whole_cluster(
    matrix: csr_array, starts: np.ndarray, parts: list[_Part], back: np.ndarray, block: SymmetryBlock
) -> Cluster:
    """The value that `parts` share, with the modes of the whole matrix. `back` restores the block's order."""
    size, own = matrix.shape[0], [part.cluster for part in parts]
    value = complex(np.average([c.value for c in own], weights=[c.multiplicity for c in own]))
    spread, error = max(abs(c.value - value) for c in own), max(c.error for c in own)
    right = _placed(parts, [c.right for c in own], size)
    dual = _placed(parts, [c.left @ np.linalg.pinv(c.right.conj().T @ c.left) for c in own], size)
    shifted = matrix - value * eye_array(size)
    regular = csr_array(shifted + block.rounding.norm * (right @ dual.conj().T))
    # Nothing lies downstream of the first mode, or upstream of the last, so these two are eigenvectors.
    choice = np.eye(right.shape[1], min(right.shape[1], MOST_VECTORS))
    left_choice = choice[::-1].copy()
    if len(choice) > MOST_VECTORS:  # random mixtures show a defect wherever it is
        choice[:, 1:] = left_choice[:, 1:] = np.random.default_rng(0).normal(size=choice[:, 1:].shape)
    rights = _back_substitute(regular, starts, right @ choice)
    flipped = csr_array(regular.conj().T)[::-1, ::-1]
    lefts = _back_substitute(flipped, size - starts[::-1], (dual @ left_choice)[::-1])[::-1]
    rights, lefts = (side / np.abs(side).max(axis=0) for side in (rights, lefts))
    misfit = float((np.linalg.norm(shifted @ rights, axis=0) / np.linalg.norm(rights, axis=0)).max())
    defective = misfit > _DEFECTIVE * (error + spread) or any(c.exceptional for c in own)
    return Cluster(
        value=value,
        spread=spread,
        coupling=max(misfit, *(c.coupling for c in own)) if defective else 0.0,
        right=np.linalg.qr(rights[back])[0],
        left=np.linalg.qr(lefts[back])[0],
        residual=block.rounding.normwise,
        misfit=0.0 if defective else misfit,
        component_error=error,
        left_out=len(choice) - choice.shape[1],
    )


def _placed(parts: list[_Part], columns: list[np.ndarray], size: int) -> csr_array:
    """Each component's columns side by side, in that component's rows."""
    heights = [len(own) for own in columns for _ in range(own.shape[1])]
    rows = [np.tile(p.start + np.arange(len(c)), c.shape[1]) for p, c in zip(parts, columns, strict=True)]
    places = np.concatenate(rows), np.repeat(np.arange(len(heights)), heights)
    return csr_array((np.concatenate([own.T.ravel() for own in columns]), places), (size, len(heights)))


def _back_substitute(matrix: csr_array, starts: np.ndarray, source: np.ndarray) -> np.ndarray:
    """Solves a block upper triangular system: a large component densely, and a run of small ones at once."""
    large = np.flatnonzero(np.diff(starts) > _SMALL)
    cuts = np.unique([0, *starts[large], *starts[large + 1], starts[-1]])
    dense, solution = set(starts[large]), np.zeros(source.shape, complex)
    for first, last in reversed(list(pairwise(cuts))):
        rows = matrix[first:last]
        if (rest := source[first:last] - rows @ solution).any():
            own = rows[:, first:last]
            if first in dense:
                solution[first:last] = np.linalg.solve(own.toarray(), rest)
            else:
                solution[first:last] = splu(own.tocsc(), permc_spec="NATURAL").solve(rest)
    return solution

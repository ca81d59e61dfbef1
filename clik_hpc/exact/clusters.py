"""Eigenvalues of a dense matrix, in groups that a perturbation of known size cannot tell apart.

A repeated or defective eigenvalue is one group, whose mean is well conditioned even if no member is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import ztrsen

MOST_VECTORS = 64
"""Of one eigenvalue in one block. Further modes are counted, and not kept."""
_FEW = 4  # a group of up to twice this many values grows by its nearest neighbours only

Distance = Callable[[np.ndarray], np.ndarray]
"""Ranks eigenvalues, the wanted ones lowest. A value and its conjugate rank alike."""


@dataclass(frozen=True, eq=False)
class Cluster:
    value: complex
    spread: float
    """The farthest member's distance from `value`."""
    coupling: float
    """The size of the nilpotent part: zero for a value that is only repeated."""
    right: np.ndarray
    left: np.ndarray
    """Orthonormal bases of the invariant subspaces. The first column of each is an eigenvector."""
    residual: float
    entrywise_error: float | None = None
    """Where it is known: a sharper error than the condition number times the residual."""
    component_error: float | None = None
    """In a block-triangular matrix: the value's error within the diagonal blocks that hold it."""
    misfit: float = 0.0
    """There, the residual of the whole matrix's modes, beyond `residual`."""
    left_out: int = 0
    """How many further modes there are, beyond the columns."""
    counted: bool = True
    """Whether `multiplicity` is known to be all. Otherwise it is a lower bound."""

    @property
    def multiplicity(self) -> int:
        return self.right.shape[1] + self.left_out

    @cached_property
    def condition(self) -> float:
        """The norm of the spectral projector."""
        return float(1 / max(scipy.linalg.svdvals(self.left.conj().T @ self.right).min(), 1e-30))

    @property
    def error(self) -> float:
        sharper = self.entrywise_error or self.component_error
        return (sharper or self.condition * self.residual) + 2 * self.spread

    @property
    def may_be_zero(self) -> bool:
        return abs(self.value) <= self.error

    def overlaps(self, other: "Cluster") -> bool:
        return abs(self.value - other.value) <= self.error + other.error

    @property
    def exceptional(self) -> bool:
        return self.coupling > 5 * self.error


def find_clusters(matrix: np.ndarray, noise: float, distance: Distance, count: int) -> list[Cluster]:
    """The `count` best-ranked distinct values with their conjugates, and all that tie with the last."""
    triangle, vectors = scipy.linalg.schur(matrix)
    if np.isrealobj(triangle):
        triangle, vectors = scipy.linalg.rsf2csf(triangle, vectors)
    schur = np.asfortranarray(triangle, dtype=complex), np.asfortranarray(vectors, dtype=complex)
    values = np.diag(triangle)
    ranks = distance(values)
    found: list[tuple[np.ndarray, Cluster]] = []
    reach = -np.inf
    for seed in np.argsort(ranks):
        if any(members[seed] for members, _ in found):
            continue
        if ranks[seed] > reach and count_distinct([cluster for _, cluster in found]) >= count:
            break
        members = np.abs(values - values[seed]) <= 10 * noise
        while True:
            for other, _ in found:
                members |= other & (other & members).any()
            cluster = _cluster(*schur, members, noise)
            apart = np.where(members, np.inf, np.abs(values[:, None] - values[members]).min(axis=1))
            if apart.min() > 4 * cluster.condition * noise:
                break
            # Each turn reorders the whole Schur form, so a large group takes in many at once.
            next_nearest = np.sort(apart[~members])[: max(members.sum() // 2 - _FEW, 0) + 1]
            members |= apart <= max(1.5 * apart.min(), next_nearest[-1])
        found = [entry for entry in found if not (entry[0] & members).any()] + [(members, cluster)]
        reach = max(reach, ranks[seed] + 4 * cluster.error)
    return [cluster for _, cluster in found]


def count_distinct(clusters: list[Cluster]) -> int:
    values = np.array([complex(cluster.value.real, abs(cluster.value.imag)) for cluster in clusters])
    errors = np.array([cluster.error for cluster in clusters])
    same = np.abs(values[:, None] - values) <= errors[:, None] + errors
    return int(np.sum(~np.tril(same, -1).any(axis=1)))


def _cluster(triangle: np.ndarray, vectors: np.ndarray, members: np.ndarray, noise: float) -> Cluster:
    size = int(members.sum())
    first, right = ztrsen(members, triangle, vectors, job="N")[:2]
    left = ztrsen(~members, triangle, vectors, job="N")[1]
    own = first[:size, :size]
    mean = complex(np.trace(own) / size)
    return Cluster(
        value=mean,
        spread=float(np.abs(np.diag(own) - mean).max()),
        coupling=float(np.abs(np.triu(own, 1)).max()),
        right=right[:, :size].copy(),
        left=left[:, ::-1][:, :size].copy(),
        residual=noise,
    )

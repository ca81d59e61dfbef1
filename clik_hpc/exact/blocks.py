"""A sector's matrix, made real by ρ → ρ† and split by the mirror."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

NORMWISE = 4e-15  # the backward error of building and diagonalising a matrix, relative to its norm
_ENTRYWISE = 2 * np.finfo(float).eps  # four roundings: of a rate, a product, a sum, and their use
_CANCELLED = 8  # entrywise roundings: a smaller entry is what is left of terms that cancel
_MOST_OPERATIONS, _MOST_ENTRIES = 1e11, 3e7  # of LU factors: about half a minute, and a gigabyte


@dataclass(frozen=True, eq=False)
class Rounding:
    """How far a sector's matrix, as it is held and used, may lie from the true one."""

    norm: float
    term_sizes: Callable[[], csr_array]
    """Builds S, where S_ij is the sum of the moduli of the terms in A_ij."""
    faintest: float = math.inf
    """The smallest entry that is not rounding itself."""

    @property
    def normwise(self) -> float:
        """A bound on ‖δA‖."""
        return NORMWISE * self.norm

    @cached_property
    def entrywise(self) -> csr_array:
        """A bound on each |δA_ij|."""
        return _ENTRYWISE * self.term_sizes()


@dataclass(frozen=True, eq=False)
class SymmetryBlock:
    """B = D⁻¹ E† A E D, with an isometry E into the sector and a positive diagonal D."""

    matrix: csr_array
    embedding: csr_array
    scales: np.ndarray
    mirror: int | None
    rounding: Rounding
    trace: np.ndarray | None
    """The left mode at 0, in the block that holds the steady state."""

    def __len__(self) -> int:
        return len(self.scales)

    def right_in_sector(self, columns: np.ndarray) -> np.ndarray:
        return self.embedding @ (self.scales[:, None] * columns)

    def left_in_sector(self, columns: np.ndarray) -> np.ndarray:
        return self.embedding @ (columns / self.scales[:, None])

    def rescaled(self, factors: np.ndarray) -> "SymmetryBlock":
        matrix = csr_array(diags_array(1 / factors) @ self.matrix @ diags_array(factors))
        return replace(
            self,
            matrix=matrix,
            rounding=replace(self.rounding, norm=max(self.rounding.norm, sparse_norm(matrix))),
            scales=self.scales * factors,
            trace=None if self.trace is None else self.trace * factors,
        )

    @cached_property
    def components(self) -> np.ndarray:
        """Each row's strongly connected component, numbered so that the matrix is block upper triangular."""
        count, labels = connected_components(self.matrix != 0, connection="strong")
        return count - 1 - labels  # Pearce's algorithm finishes the components in topological order

    @cached_property
    def factorisable(self) -> bool:
        """Whether LU factors are affordable."""
        return math.isfinite(factorisation_work(self.matrix))


def factorisation_work(matrix: csr_array) -> float:
    """The operations of LU factors, judged by the rows' widths in a banded order; inf if out of reach."""
    sizes = abs(matrix)
    pattern = csr_array(sizes + sizes.T + eye_array(matrix.shape[0]))
    place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    widths = (place - np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])).astype(float)
    work = float(widths @ widths)
    return work if work <= _MOST_OPERATIONS and widths.sum() <= _MOST_ENTRIES else math.inf


def sparse_norm(matrix: csr_array) -> float:
    """A bound: ‖A‖² ≤ ‖A‖₁ ‖A‖∞."""
    return math.sqrt(abs(matrix).sum(axis=0).max() * abs(matrix).sum(axis=1).max())


def without_residue(matrix: csr_array, term_sizes: csr_array) -> csr_array:
    """Sets to 0 the entries in which terms cancel up to rounding.

    In a cascade, the Hamiltonian cancels the way back that the jumps open. Rounding must not leave it ajar.
    """
    return csr_array(matrix.multiply(abs(matrix) > _CANCELLED * _ENTRYWISE * term_sizes))


def split(
    matrix: csr_array,
    rounding: Rounding,
    trace: np.ndarray | None,
    adjoint: np.ndarray | None,
    mirror: np.ndarray | None,
) -> Iterator[SymmetryBlock]:
    """The even block first. `adjoint` and `mirror` give each basis state's image, if they are symmetries."""
    size = matrix.shape[0]
    if (np.abs(matrix.data) <= rounding.normwise).any():
        matrix = without_residue(matrix, rounding.entrywise / _ENTRYWISE)
    rounding = replace(rounding, faintest=np.abs(matrix.data[matrix.data != 0]).min(initial=math.inf))
    embedding = identity = eye_array(size, format="csr")
    if adjoint is not None:
        # A Hermitian ρ is told by the real matrix Re ρ + Im ρ, on which the generator is real.
        swap = identity[adjoint]
        matrix = matrix.real + matrix.imag @ swap
        embedding = (0.5 + 0.5j) * identity + (0.5 - 0.5j) * swap
    if mirror is None:
        yield SymmetryBlock(matrix, embedding, np.ones(size), None, rounding, trace)
        return
    own = np.arange(size)
    for sign in (1, -1):
        chosen = np.flatnonzero(own <= mirror if sign == 1 else own < mirror)
        if len(chosen):
            norms = np.where(mirror[chosen] == chosen, 0.5, np.sqrt(0.5))
            half = csr_array((identity + sign * identity[mirror])[:, chosen].multiply(norms))
            part = csr_array(half.T) @ (matrix @ half)
            left = trace @ half if trace is not None and sign == 1 else None
            yield SymmetryBlock(part, embedding @ half, np.ones(len(chosen)), sign, rounding, left)

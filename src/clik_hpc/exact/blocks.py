"""A sector's matrix, made real by ρ → ρ† and split by the mirror."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

_NORMWISE = 4e-15  # the backward error of building and diagonalising a matrix, relative to its norm
_ENTRYWISE = 2 * np.finfo(float).eps  # four roundings: of a rate, a product, a sum, and their use
_MOST_OPERATIONS, _MOST_ENTRIES = 1e11, 3e7  # of LU factors: about half a minute, and a gigabyte


@dataclass(frozen=True, eq=False)
class Rounding:
    """How far a sector's matrix, as it is held and used, may lie from the true one."""

    norm: float
    term_sizes: Callable[[], csr_array]
    """Builds S, where S_ij is the sum of the moduli of the terms in A_ij."""

    @property
    def normwise(self) -> float:
        """A bound on ‖δA‖."""
        return _NORMWISE * self.norm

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
    def factorisable(self) -> bool:
        """Whether LU factors are affordable, judged by the rows' widths in a banded order."""
        sizes = abs(self.matrix)
        pattern = csr_array(sizes + sizes.T + eye_array(len(self)))
        place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
        widths = (place - np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])).astype(float)
        return bool(widths @ widths <= _MOST_OPERATIONS and widths.sum() <= _MOST_ENTRIES)


def sparse_norm(matrix: csr_array) -> float:
    """A bound: ‖A‖² ≤ ‖A‖₁ ‖A‖∞."""
    return math.sqrt(abs(matrix).sum(axis=0).max() * abs(matrix).sum(axis=1).max())


def split(
    matrix: csr_array,
    rounding: Rounding,
    trace: np.ndarray | None,
    adjoint: np.ndarray | None,
    mirror: np.ndarray | None,
) -> Iterator[SymmetryBlock]:
    """The even block first. `adjoint` and `mirror` give each basis state's image, if they are symmetries."""
    size = matrix.shape[0]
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

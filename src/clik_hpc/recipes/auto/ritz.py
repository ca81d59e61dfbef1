"""Rayleigh-Ritz in the right and in the left space of one symmetry block."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from clik_hpc.krylov.gram import orthonormaliser
from clik_hpc.krylov.span import Span


@dataclass(frozen=True, eq=False)
class Space:
    """The traceless part of a span, which holds every mode but the steady state."""

    span: Span
    gram: np.ndarray
    generator: np.ndarray
    """The elements of 𝓛 for the right space, and of 𝓛† for the left."""
    basis: np.ndarray
    """Orthonormal and traceless columns, over the span's vectors."""
    traceful: np.ndarray | None
    """The vector of trace 1 that is orthogonal to `basis`."""

    @classmethod
    def of(
        cls,
        span: Span,
        gram: np.ndarray,
        generator: np.ndarray,
        traces: np.ndarray | None,
        used: np.ndarray,
        noise: float,
    ) -> "Space":
        """`used` are the span's vectors to draw on; directions of weight below `noise` are left out."""
        columns = orthonormaliser(gram[np.ix_(used, used)], noise)
        basis = np.zeros((len(gram), columns.shape[1]), gram.dtype)
        basis[used] = columns
        if traces is None or not (row := traces @ basis).any():
            return cls(span, gram, generator, basis, None)
        traceful = basis @ row.conj() / np.vdot(row, row)
        return cls(span, gram, generator, basis @ scipy.linalg.null_space(row[None]), traceful)

    @cached_property
    def matrix(self) -> np.ndarray:
        return self.basis.conj().T @ self.generator @ self.basis

    @cached_property
    def ritz(self) -> tuple[np.ndarray, np.ndarray]:
        """Values, slowest first, and unit vectors in the coordinates of `basis`."""
        values, vectors = np.linalg.eig(self.matrix)
        order = np.lexsort((-values.imag, -values.real))
        return values[order].astype(complex), vectors[:, order].astype(complex)

    def coordinates(self, vector: np.ndarray) -> np.ndarray:
        return self.basis.conj().T @ self.gram @ vector

    def norm(self, vector: np.ndarray) -> float:
        return float(np.sqrt(abs(np.vdot(vector, self.gram @ vector))))

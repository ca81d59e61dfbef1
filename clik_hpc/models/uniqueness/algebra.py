"""The algebra that a few small matrices generate: all sums of their products."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

_INDEPENDENT = 1e-6
"""A matrix of norm 1 that lies farther from a span is outside it."""
_MEMBER = 1e-11
"""A matrix of norm 1 that lies nearer to a span is inside it."""
_MARGIN = 1e4
"""A new direction must exceed the estimated rounding of the earlier ones by this factor."""


class Algebra:
    """An orthonormal basis of the algebra. A direction that could be rounding is left out, which is safe."""

    def __init__(self, generators: Sequence[np.ndarray]) -> None:
        self._size = size = len(generators[0])
        factors = np.array([generator / np.linalg.norm(generator, 2) for generator in generators])
        self._basis = newest = np.eye(size, dtype=complex).reshape(1, -1) / np.sqrt(size)
        rounding = 1e-15
        while len(newest) and not self.is_full:
            products = (factors[:, None] @ newest.reshape(-1, size, size)).reshape(-1, size**2)
            _, lengths, directions = np.linalg.svd(self._outside(products), full_matrices=False)
            clear = lengths > max(_INDEPENDENT, _MARGIN * rounding)
            rounding *= 2 / lengths[clear].min(initial=1)
            newest = directions[clear]
            self._basis = np.concatenate([self._basis, newest])

    @property
    def is_full(self) -> bool:
        """Whether it holds every matrix."""
        return len(self._basis) >= self._size**2

    @cached_property
    def funnels(self) -> bool:
        """Whether the products A†B of its members span every matrix.

        Then no two of its invariant subspaces are orthogonal, since ⟨w|A†B|v⟩ would vanish between them.
        """
        if self.is_full:
            return True
        # Generic members stand in for all pairs, of which there may be size⁴.
        weights = np.random.default_rng(0).normal(size=(2, 2 * self._size**2, len(self._basis)))
        left, right = (weights @ self._basis).reshape(2, -1, self._size, self._size)
        lengths = np.linalg.svd((left.conj().mT @ right).reshape(len(left), -1), compute_uv=False)
        return bool(lengths[-1] > 1e3 * _INDEPENDENT * lengths[0])

    def __contains__(self, matrix: np.ndarray) -> bool:
        return bool(np.linalg.norm(self._outside(matrix.ravel())) <= _MEMBER * np.linalg.norm(matrix))

    def _outside(self, vectors: np.ndarray) -> np.ndarray:
        for _ in range(2):  # the second pass removes the rounding of the first
            vectors = vectors - (vectors @ self._basis.conj().T) @ self._basis
        return vectors


def kill_only(matrices: Sequence[np.ndarray], level: int) -> bool:
    """Whether this level is the only state that all the matrices annihilate."""
    stack = np.concatenate([matrix / np.abs(matrix).max() for matrix in matrices])
    lengths = np.linalg.svd(np.delete(stack, level, axis=1), compute_uv=False)
    return not stack[:, level].any() and bool(np.all(lengths > _INDEPENDENT))


def lead_to_one_level(matrices: Sequence[np.ndarray]) -> bool:
    """Whether those that only lower the level take every state to the first; or those that only raise it.

    This needs no algebra, so it serves a boson of any size.
    """
    lowering = [matrix for matrix in matrices if not np.tril(matrix).any()]
    raising = [matrix for matrix in matrices if not np.triu(matrix).any()]
    return any(own and kill_only(own, level) for own, level in ((lowering, 0), (raising, -1)))

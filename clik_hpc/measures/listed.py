"""A state as a vector in a basis, which has one row of fused levels for each entry."""

from collections.abc import Sequence
from math import isqrt

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from clik_hpc.measures.entanglement import Parities, odd_levels, string_trace
from clik_hpc.models.generator import Covector


def covector_in_basis(covector: Covector, trace: Sequence[np.ndarray], basis: np.ndarray) -> np.ndarray:
    total = np.zeros(len(basis), complex)
    for coefficient, vectors in covector:
        rows, heads = np.arange(len(basis)), np.full((len(basis), 1), coefficient, complex)
        for j, background in enumerate(trace):
            factor, levels = vectors.get(j, background), basis[rows, j]
            if factor.ndim == 1:
                kept = factor[levels] != 0
                heads = heads[kept] * factor[levels[kept], None]
            else:
                kept = np.count_nonzero(factor, axis=(0, 2))[levels] > 0
                heads = _through(heads[kept], factor, levels[kept])
            rows = rows[kept]
        total[rows] += heads[:, 0]
    return total


def _through(heads: np.ndarray, tensor: np.ndarray, levels: np.ndarray) -> np.ndarray:
    grown = np.empty((len(heads), tensor.shape[2]), complex)
    for level in np.unique(levels):
        grown[levels == level] = heads[levels == level] @ tensor[:, level]
    return grown


class ListedDensity:
    """The `Density` of exact diagonalisation."""

    def __init__(self, vector: np.ndarray, basis: np.ndarray, trace: Sequence[np.ndarray]) -> None:
        self._basis, self._trace = basis, trace
        self._vector = vector / (covector_in_basis([(1, {})], trace, basis) @ vector)

    def expect(self, covector: Covector) -> complex:
        return complex(covector_in_basis(covector, self._trace, self._basis) @ self._vector)

    def levels(self, site: int) -> int:
        return isqrt(len(self._trace[site]))

    def _traced(self, sites: tuple[int, ...], parities: Parities) -> tuple[np.ndarray, np.ndarray]:
        """The levels on these sites of each entry that counts, and what it adds to their state."""
        basis, values, odd = self._basis, self._vector, np.zeros(len(self._basis), int)
        for j, trace in enumerate(self._trace):
            levels = basis[:, j]
            if j in sites:
                odd = odd ^ odd_levels(parities.get(j), len(trace))[levels]
                continue
            factors = np.array([trace, string_trace(parities.get(j), trace)])[odd, levels]
            basis, values, odd = (each[factors != 0] for each in (basis, values * factors, odd))
        return basis[odd == 0][:, sites], values[odd == 0]

    def reduced(self, sites: tuple[int, ...], parities: Parities) -> np.ndarray:
        levels, values = self._traced(sites, parities)
        state = np.zeros([len(self._trace[site]) for site in sites], complex)
        np.add.at(state, tuple(levels.T), values)
        return state

    def purity(self, sites: tuple[int, ...], parities: Parities) -> float:
        levels, values = self._traced(sites, parities)
        entries = _numbered(levels)
        return float(sum(np.sum(np.bincount(entries, part) ** 2) for part in (values.real, values.imag)))

    def schmidt_weights(self, site: int) -> np.ndarray:
        is_hierarchy = [np.count_nonzero(trace) == 1 for trace in self._trace]
        kept = (self._vector != 0) & ~self._basis[:, is_hierarchy].any(axis=1)
        rows, columns = (_numbered(half) for half in np.split(self._basis[kept], [site + 1], axis=1))
        matrix, height = csr_array((self._vector[kept], (rows, columns))), rows.max() + 1
        # Conserved numbers make it a sum of dense blocks.
        links = csr_array((np.ones(len(rows)), (rows, height + columns)), (sum(matrix.shape),) * 2)
        count, block = connected_components(links, directed=False)
        blocks = (matrix[block[:height] == k][:, block[height:] == k].toarray() for k in range(count))
        weights = np.concatenate([np.linalg.svd(each, compute_uv=False) ** 2 for each in blocks])
        return weights / weights.sum()


def _numbered(rows: np.ndarray) -> np.ndarray:
    """A number for each row, which equal rows share."""
    numbers = np.zeros(len(rows), np.int64)
    for levels in rows.T:
        numbers = np.unique(numbers * (int(levels.max()) + 1) + levels, return_inverse=True)[1]
    return numbers

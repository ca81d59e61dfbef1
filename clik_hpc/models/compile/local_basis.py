"""An orthonormal basis of the operators met on one kind of site, each of one definite charge."""

from collections.abc import Callable

import numpy as np

from clik_hpc.models.algebra.sites import Site, Word

Charge = tuple[int, ...]
NEGLIGIBLE = 1e-14


class LocalBasis:
    """Grows as words are expanded in it. Element 0 is the identity, and ⟨A, B⟩ = Tr A†B / d."""

    def __init__(self, site: Site, charges: np.ndarray, reduce: Callable[[np.ndarray], np.ndarray]) -> None:
        self._site = site
        self._changes = reduce(charges[:, None] - charges[None])
        self._expansions: dict[Word, list[tuple[int, complex]]] = {}
        self.matrices = [np.eye(site.dimension, dtype=complex)]
        self.charges: list[Charge] = [(0,) * charges.shape[1]]

    def expand(self, word: Word) -> list[tuple[int, complex]]:
        if word not in self._expansions:
            matrix = self._site.matrix(word)
            present = np.abs(matrix) > NEGLIGIBLE * np.abs(matrix).max()
            self._expansions[word] = [
                term
                for charge in sorted(set(map(tuple, self._changes[present].tolist())))
                for term in self._expand_part(matrix * (self._changes == charge).all(axis=2), charge)
            ]
        return self._expansions[word]

    def _expand_part(self, part: np.ndarray, charge: Charge) -> list[tuple[int, complex]]:
        size = self._norm(part)
        weights = {k: 0j for k, other in enumerate(self.charges) if other == charge}
        for _ in range(2):  # the second pass removes the rounding of the first
            for k in weights:
                weight = complex(np.vdot(self.matrices[k], part)) / self._site.dimension
                if abs(weight) > 1e-17 * size:
                    weights[k] += weight
                    part = part - weight * self.matrices[k]
        if (rest := self._norm(part)) > NEGLIGIBLE * size:
            weights[len(self.matrices)] = rest
            self.matrices.append(part / rest)
            self.charges.append(charge)
        return [(k, weight) for k, weight in weights.items() if abs(weight) > 0.1 * NEGLIGIBLE * size]

    def _norm(self, matrix: np.ndarray) -> float:
        return float(np.linalg.norm(matrix) / np.sqrt(self._site.dimension))

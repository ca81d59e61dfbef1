"""States in the basis of exact diagonalisation: one row of fused levels for each basis state."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from clik_hpc.mps.tensors.state import MPS


class Amplitudes:
    """An MPS's entries on a basis. Each distinct half of a row is contracted once."""

    def __init__(self, basis: np.ndarray) -> None:
        self._middle = basis.shape[1] // 2
        self._left, self._rows = _tree(basis[:, : self._middle])
        self._right, self._columns = _tree(basis[:, self._middle :][:, ::-1])

    def __call__(self, state: "MPS") -> np.ndarray:
        return self.of_arrays([tensor.to_dense() for tensor in state.tensors])

    def of_arrays(self, tensors: Sequence[np.ndarray]) -> np.ndarray:
        """Of dense tensors (left, level, right)."""
        left = _walk(self._left, tensors[: self._middle])
        right = _walk(self._right, [tensor.T for tensor in tensors[self._middle :][::-1]])
        return (left @ right.T)[self._rows, self._columns]


def _tree(rows: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """For each site the distinct prefixes as (parent, level), and each row's last node."""
    layers, nodes = [], np.zeros(len(rows), np.int64)
    for levels in rows.T.astype(np.int64):
        width = levels.max() + 1
        distinct, nodes = np.unique(nodes * width + levels, return_inverse=True)
        layers.append(np.array(np.divmod(distinct, width)))
    return layers, nodes


def _walk(layers: list[np.ndarray], tensors: Sequence[np.ndarray]) -> np.ndarray:
    heads = np.ones((1, 1), complex)
    for (parents, levels), dense in zip(layers, tensors, strict=True):
        grown = np.empty((len(parents), dense.shape[2]), complex)
        for level in np.unique(levels):
            grown[levels == level] = heads[parents[levels == level]] @ dense[:, level]
        heads = grown
    return heads

"""Our tensors as labelled blocks, for sites on which each state has a charge of its own."""

from collections.abc import Iterator

import numpy as np

from clik_hpc.mps.algorithms.canonical import reversed_canonical
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor


def right_canonical(state: MPS) -> MPS:
    return reversed_canonical(state)[0].flipped()


def bond_charges(state: MPS) -> list[list[tuple[int, ...]]]:
    return [[*map(tuple, state.group.unpack(bond[0]).tolist())] for bond in state.bonds]


def blocks(tensor: Tensor) -> Iterator[tuple[int, int, int, np.ndarray]]:
    """The left sector, the site's state, the right sector, and the block of shape (left, 1, right)."""
    for b, s in np.argwhere(tensor.table[0, :, :-1] >= 0).tolist():
        start, end = tensor.table[1, b, s : s + 2]
        yield (
            int(tensor.table[0, b, s]),
            s,
            b,
            tensor.data[start:end].reshape(-1, 1, tensor.right[1, b]).copy(),
        )

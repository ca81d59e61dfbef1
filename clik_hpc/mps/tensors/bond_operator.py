"""The effective operator on a bond matrix C, Σ_w L_w C R_wᵀ, for TDVP's backward substep."""

import numpy as np

from clik_hpc.mps.kernels import thin
from clik_hpc.mps.kernels.compiled import kernel, shared, taken
from clik_hpc.mps.kernels.simd import MOST_LANES
from clik_hpc.mps.tensors.environment import Environment
from clik_hpc.mps.tensors.operator import Action
from clik_hpc.mps.tensors.tensor import Tensor


def bond_action(before: Environment, after: Environment, matrix: Tensor) -> Action:
    shape = (matrix.table, matrix.left, matrix.right)
    stacked, sectors, places = _stacked(before.table, before.data, *shape)
    half = np.empty(sectors[-1, 1], stacked.dtype)

    def act(vector: np.ndarray, out: np.ndarray) -> None:
        shared(_from_left, len(half) // 8, stacked, sectors, matrix.table, matrix.right, vector, half)
        shared(_from_right, len(half) // 8, after.table, after.data, places, *shape, half, out)

    return act


@kernel
def _stacked(
    before: np.ndarray, data: np.ndarray, table: np.ndarray, left: np.ndarray, right: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All L_w that act on one block of C, one above the other.

    Also, for each block, where they and their product begin; and where L_w C lies for each bra sector, or −1.
    """
    channels, block = before.shape[2] - 1, np.full(left.shape[1] + 1, -1, np.int64)
    for b in range(right.shape[1]):
        if table[0, b, 0] >= 0:
            block[table[0, b, 0]] = b
    sectors = np.zeros((right.shape[1] + 1, 2), np.int64)
    places = np.full((left.shape[1], channels), -1, np.int64)
    for a in range(left.shape[1]):
        for w in range(channels):
            b = block[before[0, a, w]]
            if block[a] >= 0 and b >= 0:
                sectors[b + 1, 0] += left[1, a] * table[0, b, 1]
                sectors[b + 1, 1] += left[1, a] * right[1, b]
    for b in range(right.shape[1]):
        sectors[b + 1, 0] += sectors[b, 0]
        sectors[b + 1, 1] += sectors[b, 1]
    stacked, free = np.empty(sectors[-1, 0], data.dtype), sectors.copy()
    for a in range(left.shape[1]):
        for w in range(channels):
            b = block[before[0, a, w]]
            if block[a] >= 0 and b >= 0:
                places[a, w], inner = free[b, 1], table[0, b, 1]
                for i in range(left[1, a]):
                    source = before[1, a, -1] + i * before[0, a, -1] + before[1, a, w]
                    for j in range(inner):
                        stacked[free[b, 0] + i * inner + j] = data[source + j]
                free[b, 0] += left[1, a] * inner
                free[b, 1] += left[1, a] * right[1, b]
    return stacked, sectors, places


@kernel
def _from_left(
    counter: np.ndarray,
    stacked: np.ndarray,
    sectors: np.ndarray,
    table: np.ndarray,
    right: np.ndarray,
    vector: np.ndarray,
    half: np.ndarray,
) -> None:
    block = np.zeros((table[1, :, 1] - table[1, :, 0]).max() + MOST_LANES, vector.dtype)
    for b in range(right.shape[1]):
        if taken(counter, b):
            continue
        inner, columns = table[0, b, 1], right[1, b]
        for i in range(inner * columns):
            block[i] = vector[table[1, b, 0] + i]
        shape = ((sectors[b + 1, 1] - sectors[b, 1]) // columns, columns, inner)
        thin.times(shape, stacked[sectors[b, 0] :], inner, block, half[sectors[b, 1] :])


@kernel
def _from_right(
    counter: np.ndarray,
    after: np.ndarray,
    data: np.ndarray,
    places: np.ndarray,
    table: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    half: np.ndarray,
    out: np.ndarray,
) -> None:
    """All L_w C side by side take one product with R."""
    x = np.empty(left[1].max() * after[0, :, -1].max(), half.dtype)
    for b in range(right.shape[1]):
        a = table[0, b, 0]
        if a < 0 or taken(counter, b):
            continue
        rows, width = left[1, a], after[0, b, -1]
        for w in range(after.shape[2] - 1):
            k, place = after[0, b, w], places[a, w]
            for i in range(rows if k >= 0 else 0):
                for j in range(right[1, k]):
                    x[i * width + after[1, b, w] + j] = half[place + i * right[1, k] + j] if place >= 0 else 0
        thin.times_transpose((rows, right[1, b], width), x, data[after[1, b, -1] :], out[table[1, b, 0] :])

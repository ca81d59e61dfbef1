"""Bond bases: isometries that span all of a tensor, or its weightiest directions."""

from typing import NamedTuple

import numpy as np

from clik_hpc.mps.kernels.blas import (
    ADJOINT,
    PLAIN,
    gemm,
    hermitian_eigen,
    householder_columns,
    polish_columns,
)
from clik_hpc.mps.kernels.compiled import kernel, shared, taken
from clik_hpc.mps.tensors.charges import find
from clik_hpc.mps.tensors.tensor import Tensor

_RESOLUTION = 1e-14  # of a Gram matrix's eigenvalues, relative to its largest
_NOISE = 1e-26  # the weight that rounding leaves after a projection, relative to that before
_NO_BOND = np.zeros((2, 0), np.int64)


class Extension(NamedTuple):
    basis: Tensor
    discarded: float
    """The weight left outside the basis."""
    saturated: bool
    """Whether directions above the floor were left out for want of room."""


def span(tensor: Tensor) -> Tensor:
    """An isometry that spans `tensor` exactly."""
    ranks = np.minimum(tensor.right[1], tensor.table[0, :, -1])
    bond = np.array((tensor.right[0], ranks)).compress(ranks > 0, axis=1)
    out = Tensor.zeros(tensor.left, tensor.leg, bond)
    shared(_span, len(out.data), tensor.table, tensor.right, tensor.data.copy(), out.table, bond, out.data)
    return out


def extend(basis: Tensor | None, tensor: Tensor, most: int, floor: float) -> Extension:
    """Add to `basis` up to `most` leading singular vectors of the rest of `tensor`, of weights above `floor`.

    The vectors come from Gram matrices, which is several times faster than an SVD of each block. A second
    pass over what the first left resolves weights that lie below their precision.
    """
    first = _extend_once(basis or Tensor.zeros(tensor.left, tensor.leg, _NO_BOND), tensor, most, floor)
    if floor >= _RESOLUTION or first.saturated:
        return first
    used = first.basis.right[1].sum() - (basis.right[1].sum() if basis else 0)
    return _extend_once(first.basis, tensor, most - used, floor)


def _extend_once(basis: Tensor, tensor: Tensor, most: int, floor: float) -> Extension:
    rest, vectors = np.empty_like(tensor.data), np.empty((tensor.right[1] ** 2).sum(), np.complex128)
    weights = np.zeros(tensor.right[1].sum())
    held = (basis.table, basis.right, basis.data)
    shared(_weigh, len(rest), *held, tensor.table, tensor.right, tensor.data, rest, vectors, weights)
    bond, discarded, saturated = _choose(basis.right, tensor.right, weights, most, floor)
    out = Tensor.zeros(tensor.left, tensor.leg, bond)
    shared(
        _append,
        len(rest),
        *held,
        tensor.table,
        tensor.right,
        rest,
        vectors,
        weights,
        out.table,
        bond,
        out.data,
    )
    return Extension(out, discarded, saturated)


@kernel
def _span(
    counter: np.ndarray,
    table: np.ndarray,
    right: np.ndarray,
    data: np.ndarray,
    out_table: np.ndarray,
    bond: np.ndarray,
    out: np.ndarray,
) -> None:
    for new in range(bond.shape[1]):
        if taken(counter, new):
            continue
        b = find(right, bond[0, new])
        rows, columns, rank = table[0, b, -1], right[1, b], bond[1, new]
        matrix, target = data[table[1, b, 0] :], out[out_table[1, new, 0] :]
        householder_columns(matrix, rows, columns)
        for i in range(rows):
            for j in range(rank):
                target[i * rank + j] = matrix[i * columns + j]


@kernel
def _project_out(
    held: np.ndarray, rank: int, matrix: np.ndarray, rows: int, columns: int, stride: int
) -> None:
    overlaps = np.empty(rank * columns, np.complex128)
    gemm((ADJOINT, PLAIN), (rank, columns, rows), held, matrix, overlaps, (rank, stride, columns), 1 + 0j, 0j)
    gemm(
        (PLAIN, PLAIN),
        (rows, columns, rank),
        held,
        overlaps,
        matrix,
        (rank, columns, stride),
        -1 + 0j,
        1 + 0j,
    )


@kernel
def _offsets(bond: np.ndarray, sector: int) -> tuple[int, int]:
    """Where a sector's weights, and its square matrix of vectors, begin."""
    linear, square = 0, 0
    for b in range(sector):
        linear += bond[1, b]
        square += bond[1, b] ** 2
    return linear, square


@kernel
def _weigh(
    counter: np.ndarray,
    basis_table: np.ndarray,
    basis_right: np.ndarray,
    basis: np.ndarray,
    table: np.ndarray,
    right: np.ndarray,
    data: np.ndarray,
    rest: np.ndarray,
    vectors: np.ndarray,
    weights: np.ndarray,
) -> None:
    """`rest` is `data` without the basis. Find each of its sectors' rising weights; unresolved ones are 0."""
    for b in range(right.shape[1]):
        if taken(counter, b):
            continue
        rows, n = table[0, b, -1], right[1, b]
        matrix = rest[table[1, b, 0] : table[1, b, -1]]
        before = 0.0
        for i, z in enumerate(data[table[1, b, 0] : table[1, b, -1]]):
            matrix[i] = z
            before += z.real**2 + z.imag**2
        old = find(basis_right, right[0, b])
        rank = basis_right[1, old] if old >= 0 else 0
        if rows <= rank or before == 0:
            continue
        if rank > 0:
            _project_out(basis[basis_table[1, old, 0] :], rank, matrix, rows, n, n)
        linear, square = _offsets(right, b)
        gram, values = vectors[square:], weights[linear : linear + n]
        gemm((ADJOINT, PLAIN), (n, n, rows), matrix, matrix, gram, (n, n, n), 1 + 0j, 0j)
        hermitian_eigen(gram, n, values)
        resolved = max(_RESOLUTION * values[n - 1], _NOISE * before)
        for j in range(n):
            if values[j] <= resolved or n - j > rows - rank:
                values[j] = 0.0


@kernel
def _choose(
    held: np.ndarray, right: np.ndarray, weights: np.ndarray, most: int, floor: float
) -> tuple[np.ndarray, float, bool]:
    """The bond that holds `held` and the weightiest directions."""
    counts = np.zeros(right.shape[1], np.int64)
    ends = np.cumsum(right[1])
    saturated = False
    for count in range(max(most, 0) + 1):
        best, weight = -1, floor
        for b in range(len(counts)):
            if counts[b] < right[1, b] and weights[ends[b] - 1 - counts[b]] > weight:
                best, weight = b, weights[ends[b] - 1 - counts[b]]
        if best < 0:
            break
        if count >= most:
            saturated = True
        else:
            counts[best] += 1
    discarded = 0.0
    for b in range(len(counts)):
        for j in range(ends[b] - right[1, b], ends[b] - counts[b]):
            discarded += weights[j]
    merged = np.zeros((held.shape[1] + len(counts), 2), np.int64)
    old, b, count = 0, 0, 0
    while old < held.shape[1] or b < len(counts):
        from_held = b == len(counts) or (old < held.shape[1] and held[0, old] <= right[0, b])
        key = held[0, old] if from_held else right[0, b]
        merged[count, 0] = key
        if from_held:
            merged[count, 1] = held[1, old]
            old += 1
        if b < len(counts) and right[0, b] == key:
            merged[count, 1] += counts[b]
            b += 1
        if merged[count, 1] > 0:
            count += 1
    bond = np.empty((2, count), np.int64)
    for b in range(count):
        bond[0, b], bond[1, b] = merged[b, 0], merged[b, 1]
    return bond, discarded, saturated


@kernel
def _append(
    counter: np.ndarray,
    basis_table: np.ndarray,
    basis_right: np.ndarray,
    basis: np.ndarray,
    table: np.ndarray,
    right: np.ndarray,
    rest: np.ndarray,
    vectors: np.ndarray,
    weights: np.ndarray,
    out_table: np.ndarray,
    bond: np.ndarray,
    out: np.ndarray,
) -> None:
    for new in range(bond.shape[1]):
        if taken(counter, new):
            continue
        rows, width = out_table[0, new, -1], bond[1, new]
        target = out[out_table[1, new, 0] :]
        old = find(basis_right, bond[0, new])
        rank = basis_right[1, old] if old >= 0 else 0
        held = basis[basis_table[1, old, 0] if old >= 0 else 0 :]
        for i in range(rows):
            for j in range(rank):
                target[i * width + j] = held[i * rank + j]
        added = width - rank
        if added == 0:
            continue
        b = find(right, bond[0, new])
        n = right[1, b]
        linear, square = _offsets(right, b)
        leading, fresh = vectors[square + (n - added) * n :], target[rank:]
        for j in range(added):
            scale = 1 / np.sqrt(weights[linear + n - added + j])
            for i in range(n):
                leading[j * n + i] *= scale
        gemm(
            (PLAIN, ADJOINT),
            (rows, added, n),
            rest[table[1, b, 0] :],
            leading,
            fresh,
            (n, n, width),
            1 + 0j,
            0j,
        )
        if rank > 0:
            _project_out(held, rank, fresh, rows, added, width)
        polish_columns(fresh, rows, added, width)

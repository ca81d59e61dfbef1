"""One block-sparse site tensor, in one buffer, and the products that need no operator.

For each sector b of the right bond the buffer holds one row-major matrix, whose rows run over (s, left
index). Its rows for one s are a contiguous block. A matrix between two bonds is a tensor with d = 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clik_hpc.mps.kernels.blas import ADJOINT, PLAIN, TRANSPOSED, gemm
from clik_hpc.mps.kernels.compiled import kernel, shared, taken
from clik_hpc.mps.tensors.charges import add, find, first_indices


class Leg(NamedTuple):
    """A physical leg."""

    keys: np.ndarray
    """Shape (2, d): each state's key, and its negative."""
    opposite: np.ndarray
    """`keys` of the flipped chain."""
    rule: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray, rule: np.ndarray) -> "Leg":
        return cls(np.ascontiguousarray(keys), np.ascontiguousarray(keys[::-1]), rule)

    def flipped(self) -> "Leg":
        return Leg(self.opposite, self.keys, self.rule)


NO_LEG = Leg.of(np.zeros((2, 1), np.int64), np.zeros(4, np.int64))


class Tensor(NamedTuple):
    left: np.ndarray
    leg: Leg
    right: np.ndarray
    table: np.ndarray
    """[0, b, s]: the block's left sector, or −1. [1, b, s]: its offset. At s = d: b's rows, and its end."""
    data: np.ndarray

    @classmethod
    def zeros(cls, left: np.ndarray, leg: Leg, right: np.ndarray) -> "Tensor":
        table, size = layout(left, leg.keys, right, leg.rule)
        return cls(left, leg, right, table, np.zeros(size, np.complex128))

    @classmethod
    def one(cls, bond: np.ndarray) -> "Tensor":
        """The 1 × 1 matrix on an outer bond."""
        return cls.zeros(bond, NO_LEG, bond).holding(np.ones(1, np.complex128))

    def holding(self, data: np.ndarray) -> "Tensor":
        return Tensor(self.left, self.leg, self.right, self.table, data)

    def flipped(self) -> "Tensor":
        """The same tensor in the flipped chain; of a matrix, the transpose."""
        out = Tensor.zeros(self.right, self.leg.flipped(), self.left)
        _transpose_blocks(self.table, self.right, self.data, out.table, out.right, out.data)
        return out

    def times(self, matrix: "Tensor") -> "Tensor":
        """Σ_r self[l, s, r] matrix[r', r], with the new right bond r'."""
        out = Tensor.zeros(self.left, self.leg, matrix.left)
        arrays = (
            self.table,
            self.right,
            self.data,
            matrix.table,
            matrix.data,
            out.table,
            out.right,
            out.data,
        )
        shared(_times, len(self.data), *arrays)
        return out

    def in_basis(self, basis: "Tensor") -> "Tensor":
        """The matrix Σ_{l,s} conj(basis[l, s, r']) self[l, s, r]."""
        out = Tensor.zeros(basis.right, NO_LEG, self.right)
        arrays = (
            self.table,
            self.right,
            self.data,
            basis.table,
            basis.right,
            basis.data,
            out.table,
            out.data,
        )
        shared(_in_basis, len(self.data), *arrays)
        return out

    def after(self, matrix: "Tensor") -> "Tensor":
        """For a tensor of the flipped chain: Σ_l matrix[l', l] self[r, s, l], in the unflipped chain."""
        return self.times(matrix).flipped()

    def relabelled(
        self, left: np.ndarray, leg: Leg, right: np.ndarray, sectors: np.ndarray, order: np.ndarray
    ) -> "Tensor":
        """The same numbers between new bonds. Right sector b was `sectors[b]`, and state s `order[s]`."""
        out = Tensor.zeros(left, leg, right)
        _copy_blocks(self.table, self.data, sectors, order, out.table, out.data)
        return out

    def to_dense(self) -> np.ndarray:
        """Shape (left, d, right), with each bond's sectors in order."""
        dense = np.zeros((self.left[1].sum(), self.leg.keys.shape[1], self.right[1].sum()), np.complex128)
        dense.reshape(-1)[self.dense_positions()] = self.data
        return dense

    def dense_positions(self) -> np.ndarray:
        """Where each number of the buffer lies in the flattened dense tensor."""
        return _dense_positions(self.table, self.left, self.right, len(self.data))


def side_by_side(tensors: Sequence[Tensor]) -> Tensor:
    """Tensors with one left bond, joined along their right bonds."""
    if len(tensors) == 1:
        return tensors[0]
    keys, sizes = np.concatenate([tensor.right for tensor in tensors], axis=1)
    distinct, position = np.unique(keys, return_inverse=True)
    bond = np.array([distinct, np.bincount(position, sizes)], np.int64)
    out, filled = Tensor.zeros(tensors[0].left, tensors[0].leg, bond), np.zeros(len(distinct), np.int64)
    for tensor in tensors:
        shared(
            _place,
            len(tensor.data),
            tensor.table,
            tensor.right,
            tensor.data,
            out.table,
            bond,
            filled,
            out.data,
        )
    return out


@kernel
def _place(
    counter: np.ndarray,
    table: np.ndarray,
    right: np.ndarray,
    data: np.ndarray,
    out_table: np.ndarray,
    bond: np.ndarray,
    filled: np.ndarray,
    out: np.ndarray,
) -> None:
    for b in range(right.shape[1]):
        if taken(counter, b):
            continue
        new = find(bond, right[0, b])
        n, width = right[1, b], bond[1, new]
        for i in range(table[0, b, -1]):
            for j in range(n):
                out[out_table[1, new, 0] + i * width + filled[new] + j] = data[table[1, b, 0] + i * n + j]
        filled[new] += n


@kernel
def layout(left: np.ndarray, keys: np.ndarray, right: np.ndarray, rule: np.ndarray) -> tuple[np.ndarray, int]:
    d = keys.shape[1]
    table = np.empty((2, right.shape[1], d + 1), np.int64)
    offset = 0
    for b in range(right.shape[1]):
        rows = 0
        for s in range(d):
            a = find(left, add(right[0, b], keys[1, s], rule))
            table[0, b, s] = a
            table[1, b, s] = offset + rows * right[1, b]
            if a >= 0:
                rows += left[1, a]
        offset += rows * right[1, b]
        table[0, b, d] = rows
        table[1, b, d] = offset
    return table, offset


@kernel
def _transpose_blocks(
    table: np.ndarray, right: np.ndarray, data: np.ndarray, new: np.ndarray, left: np.ndarray, out: np.ndarray
) -> None:
    for b in range(table.shape[1]):
        for s in range(table.shape[2] - 1):
            a = table[0, b, s]
            if a >= 0:
                rows, columns = left[1, a], right[1, b]
                source, target = data[table[1, b, s] :], out[new[1, a, s] :]
                for j in range(columns):
                    for i in range(rows):
                        target[j * rows + i] = source[i * columns + j]


@kernel
def _copy_blocks(
    table: np.ndarray,
    data: np.ndarray,
    sectors: np.ndarray,
    order: np.ndarray,
    new: np.ndarray,
    out: np.ndarray,
) -> None:
    for b in range(new.shape[1]):
        for s in range(new.shape[2] - 1):
            source, target = table[1, sectors[b], order[s]], new[1, b, s]
            for i in range(new[1, b, s + 1] - target):
                out[target + i] = data[source + i]


@kernel
def _times(
    counter: np.ndarray,
    table: np.ndarray,
    right: np.ndarray,
    data: np.ndarray,
    matrix_table: np.ndarray,
    matrix: np.ndarray,
    out_table: np.ndarray,
    out_right: np.ndarray,
    out: np.ndarray,
) -> None:
    for b in range(right.shape[1]):
        if taken(counter, b):
            continue
        new = matrix_table[0, b, 0]
        if new >= 0:
            m, n, k = table[0, b, -1], out_right[1, new], right[1, b]
            x, y, z = data[table[1, b, 0] :], matrix[matrix_table[1, b, 0] :], out[out_table[1, new, 0] :]
            gemm((PLAIN, TRANSPOSED), (m, n, k), x, y, z, (k, k, n), 1 + 0j, 0j)


@kernel
def _in_basis(
    counter: np.ndarray,
    table: np.ndarray,
    right: np.ndarray,
    data: np.ndarray,
    basis_table: np.ndarray,
    basis_right: np.ndarray,
    basis: np.ndarray,
    out_table: np.ndarray,
    out: np.ndarray,
) -> None:
    for b in range(right.shape[1]):
        if taken(counter, b):
            continue
        new = out_table[0, b, 0]
        if new >= 0:
            m, n, k = basis_right[1, new], right[1, b], table[0, b, -1]
            x, y, z = basis[basis_table[1, new, 0] :], data[table[1, b, 0] :], out[out_table[1, b, 0] :]
            gemm((ADJOINT, PLAIN), (m, n, k), x, y, z, (m, n, n), 1 + 0j, 0j)


@kernel
def _dense_positions(table: np.ndarray, left: np.ndarray, right: np.ndarray, size: int) -> np.ndarray:
    d = table.shape[2] - 1
    rows, columns = first_indices(left), first_indices(right)
    positions = np.empty(size, np.int64)
    at = 0
    for b in range(table.shape[1]):
        for s in range(d):
            a = table[0, b, s]
            if a >= 0:
                for i in range(rows[a], rows[a + 1]):
                    for j in range(columns[b], columns[b + 1]):
                        positions[at] = (i * d + s) * columns[-1] + j
                        at += 1
    return positions

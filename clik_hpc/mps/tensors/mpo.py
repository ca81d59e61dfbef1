"""Matrix product operators with abelian charges, as lists of non-zero entries."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class MPOTensor:
    """W[left[k], right[k]][row[k], column[k]] = value[k]. Indices are int64, values complex128."""

    left: np.ndarray
    right: np.ndarray
    row: np.ndarray
    column: np.ndarray
    value: np.ndarray


@dataclass(frozen=True, eq=False)
class MPO:
    """A charge-conserving sum of terms, in triangular form.

    Each of the L + 1 bonds, the two outer ones too, has at least two channels. Channel 0 means "no term
    has begun" and the last one "a term is complete"; both are neutral, and every tensor carries each
    through with the identity. The operator is the path from channel 0 on the left to the last on the right.
    """

    moduli: tuple[int, ...]
    """One for each charge: 0 for U(1), n for Z_n. May be empty."""
    site_charges: tuple[np.ndarray, ...]
    """For each site, shape (d, charges)."""
    channel_charges: tuple[np.ndarray, ...]
    """For each bond, shape (channels, charges): row charge minus column charge, summed to its left."""
    tensors: tuple[MPOTensor, ...]

    def __len__(self) -> int:
        return len(self.tensors)

    @property
    def bond_dimension(self) -> int:
        return max(len(channels) for channels in self.channel_charges)

    def adjoint(self) -> "MPO":
        tensors = tuple(MPOTensor(w.left, w.right, w.column, w.row, w.value.conj()) for w in self.tensors)
        return MPO(self.moduli, self.site_charges, tuple(-q for q in self.channel_charges), tensors)

    def to_arrays(self) -> list[np.ndarray]:
        """Dense tensors (left, right, row, column), the outer bonds cut down to the operator's channel."""
        arrays = []
        for j, w in enumerate(self.tensors):
            d = len(self.site_charges[j])
            array = np.zeros(
                (len(self.channel_charges[j]), len(self.channel_charges[j + 1]), d, d), np.complex128
            )
            np.add.at(array, (w.left, w.right, w.row, w.column), w.value)
            arrays.append(array)
        arrays[0] = arrays[0][:1]
        arrays[-1] = arrays[-1][:, -1:]
        return arrays

    def after(self, first: "MPO") -> "MPO":
        """The product of this operator and `first`, which acts first."""
        tensors = []
        for j, (outer, inner) in enumerate(zip(self.tensors, first.tensors, strict=True)):
            by_row = np.argsort(inner.row)
            begin, end = (
                np.searchsorted(inner.row[by_row], outer.column, side) for side in ("left", "right")
            )
            a = np.repeat(np.arange(len(begin)), end - begin)
            b = by_row[np.arange(len(a)) + np.repeat(end - np.cumsum(end - begin), end - begin)]
            left = outer.left[a] * len(first.channel_charges[j]) + inner.left[b]
            right = outer.right[a] * len(first.channel_charges[j + 1]) + inner.right[b]
            tensors.append(
                MPOTensor(left, right, outer.row[a], inner.column[b], outer.value[a] * inner.value[b])
            )
        channels = tuple(
            (p[:, None] + q).reshape(len(p) * len(q), len(self.moduli))
            for p, q in zip(self.channel_charges, first.channel_charges, strict=True)
        )
        return MPO(self.moduli, self.site_charges, channels, tuple(tensors))

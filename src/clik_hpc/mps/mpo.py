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

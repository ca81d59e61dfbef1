"""The local gauge G = ⊗_j G_j, with G_j x = g ∘ (U† x U) for an operator x on site j.

The unitary U chooses the site's basis, and g gives each element |a⟩⟨b| in that basis a positive weight.
𝓛 and G𝓛G⁻¹ have the same eigenvalues, charges and bond dimensions, but their modes truncate differently.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from clik_hpc.mps.algorithms.basis import span
from clik_hpc.mps.algorithms.canonical import reversed_canonical
from clik_hpc.mps.tensors.mpo import MPO, MPOTensor
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor

_ROUNDING = 1e-15  # of a local operator's largest entry: what a rotation leaves where an entry is 0


class SiteGauge(NamedTuple):
    """G_j on one site. Without a basis it is diagonal."""

    logarithms: np.ndarray
    """ln g for each fused level."""
    basis: np.ndarray | None = None
    """U, whose columns are the new kets. It joins only kets of equal charge."""

    @property
    def rotation(self) -> np.ndarray:
        """x → U† x U, as a matrix on the fused levels."""
        u = self.basis
        return np.eye(len(self.logarithms)) if u is None else np.kron(u.conj().T, u.T)

    def on_vector(self, vector: np.ndarray, power: int) -> np.ndarray:
        """G_j v for a right vector (`power` 1), and G_j^−† v for a left one (−1)."""
        turned = vector if self.basis is None else self.rotation @ vector
        return turned * np.exp(power * self.logarithms)


def gauged(mpo: MPO, gauge: Sequence[SiteGauge]) -> MPO:
    """G A G⁻¹."""
    tensors = []
    for w, site in zip(mpo.tensors, gauge, strict=True):
        w, x = w if site.basis is None else rotated(w, site.rotation), site.logarithms
        tensors.append(MPOTensor(w.left, w.right, w.row, w.column, w.value * np.exp(x[w.row] - x[w.column])))
    return MPO(mpo.moduli, mpo.site_charges, mpo.channel_charges, tuple(tensors))


def rotated(w: MPOTensor, rotation: np.ndarray) -> MPOTensor:
    """R W R†, for a unitary R on the fused levels."""
    channels, pair = np.unique([w.left, w.right], axis=1, return_inverse=True)
    operators = np.zeros((channels.shape[1], *rotation.shape), np.complex128)
    np.add.at(operators, (pair.ravel(), w.row, w.column), w.value)
    # The identity's part is kept apart, so that the channels which only pass through stay exact.
    constants = operators[:, :1, :1] * np.eye(len(rotation))
    operators = rotation @ (operators - constants) @ rotation.conj().T + constants
    sizes = np.abs(operators)
    pair, row, column = np.nonzero(sizes > _ROUNDING * sizes.max(axis=(1, 2), keepdims=True))
    return MPOTensor(channels[0, pair], channels[1, pair], row, column, operators[pair, row, column])


def regauged(state: MPS, old: Sequence[SiteGauge], new: Sequence[SiteGauge], power: int) -> MPS:
    """G_new G_old⁻¹ |r⟩ for a right state (`power` 1), and the inverse adjoint map for a left one (−1)."""
    tensors = []
    for tensor, a, b in zip(state.tensors, old, new, strict=True):
        before, after = -power * a.logarithms, power * b.logarithms
        if np.array_equal(a.basis, b.basis):  # type: ignore[arg-type]
            tensors.append(tensor.holding(tensor.data * np.exp(before + after)[_levels(tensor)]))
        else:
            matrix = np.exp(after)[:, None] * (b.rotation @ a.rotation.conj().T) * np.exp(before)
            tensors.append(on_levels(matrix, tensor))
    return MPS.of(state.group, tensors)


def on_levels(matrix: np.ndarray, tensor: Tensor) -> Tensor:
    """The tensor with a matrix on its physical leg. Levels of one charge have blocks of one shape."""
    data, charges = np.empty_like(tensor.data), tensor.leg.keys[0]
    for levels in (np.flatnonzero(charges == charge) for charge in np.unique(charges)):
        for offsets in tensor.table[1]:
            places = offsets[levels, None] + np.arange(offsets[levels[0] + 1] - offsets[levels[0]])
            data[places] = matrix[np.ix_(levels, levels)] @ tensor.data[places]
    return tensor.holding(data)


def centres(state: MPS) -> Iterator[Tensor]:
    """Each site's tensor in the canonical form around that site, with norm 1."""
    *ahead, last = reversed_canonical(state)[0].tensors
    centre = last.flipped()
    for following in ahead[::-1]:
        yield centre
        centre = following.after(centre.in_basis(span(centre)))
    yield centre


def level_weights(state: MPS) -> list[np.ndarray]:
    """P_j(s) = ⟨ψ| (|s⟩⟨s|)_j |ψ⟩ / ⟨ψ|ψ⟩, for each site j."""
    return [np.bincount(_levels(c), np.abs(c.data) ** 2, c.leg.keys.shape[1]) for c in centres(state)]


def _levels(tensor: Tensor) -> np.ndarray:
    """The local level of each number in the buffer."""
    levels = np.tile(np.arange(tensor.leg.keys.shape[1]), tensor.table.shape[1])
    return np.repeat(levels, np.diff(tensor.table[1], axis=1).ravel())

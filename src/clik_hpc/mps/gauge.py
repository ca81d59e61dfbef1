"""The local gauge G = ⊗_j diag(g_j), with a positive g_j for each level of each site.

𝓛 and G𝓛G⁻¹ have the same eigenvalues, charges and bond dimensions, but their modes truncate differently.
Functions take ln g, since over a long chain G spans many orders of magnitude.
"""

from collections.abc import Sequence

import numpy as np

from clik_hpc.mps.basis import span
from clik_hpc.mps.canonical import reversed_canonical
from clik_hpc.mps.mpo import MPO, MPOTensor
from clik_hpc.mps.state import MPS
from clik_hpc.mps.tensor import Tensor


def gauged(mpo: MPO, logarithms: Sequence[np.ndarray]) -> MPO:
    """G A G⁻¹."""
    tensors = tuple(
        MPOTensor(w.left, w.right, w.row, w.column, w.value * np.exp(x[w.row] - x[w.column]))
        for w, x in zip(mpo.tensors, logarithms, strict=True)
    )
    return MPO(mpo.moduli, mpo.site_charges, mpo.channel_charges, tensors)


def rescaled(state: MPS, logarithms: Sequence[np.ndarray]) -> MPS:
    """G|ψ⟩. Entries are only multiplied, so each keeps its relative precision."""
    pairs = zip(state.tensors, logarithms, strict=True)
    return MPS.of(state.group, (t.holding(t.data * np.exp(x)[_levels(t)]) for t, x in pairs))


def level_weights(state: MPS) -> list[np.ndarray]:
    """P_j(s) = ⟨ψ| (|s⟩⟨s|)_j |ψ⟩ / ⟨ψ|ψ⟩, for each site j."""
    *ahead, last = reversed_canonical(state)[0].tensors
    centre, weights = last.flipped(), []
    for following in [*ahead[::-1], None]:
        weights.append(np.bincount(_levels(centre), np.abs(centre.data) ** 2, centre.leg.keys.shape[1]))
        if following is not None:
            centre = following.after(centre.in_basis(span(centre)))
    return weights


def _levels(tensor: Tensor) -> np.ndarray:
    """The local level of each number in the buffer."""
    levels = np.tile(np.arange(tensor.leg.keys.shape[1]), tensor.table.shape[1])
    return np.repeat(levels, np.diff(tensor.table[1], axis=1).ravel())

"""Proofs that every mode of a block decays faster than a given rate, so that the block need not be searched.

Entries between strongly connected components change no eigenvalue, and are left out. For what remains, B,
the comparison matrix M has M_ii = Re B_ii and M_ij = |B_ij|. By Gershgorin's theorem for diag(x)⁻¹ B diag(x),

    Re λ ≤ max_i (M x)_i / x_i    for every positive vector x.

The same bound holds with the Hermitian part (B + B†) / 2 in place of B, in which the Hamiltonian cancels.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from clik_hpc.exact.blocks import SymmetryBlock

_LARGEST_SOLVED = 2000  # up to this dimension, LU factors cost far less than the search that they may save


def decays_faster(block: SymmetryBlock, rate: float) -> bool:
    """Whether Re λ < −rate is proved for every eigenvalue."""
    edge, entries = -rate - 10 * block.rounding.normwise, block.matrix.tocoo()
    if block.matrix.diagonal().real.max() >= edge:
        return False
    inside = block.components[entries.row] == block.components[entries.col]
    own = csr_array((entries.data[inside], (entries.row[inside], entries.col[inside])), entries.shape)
    return any(_is_below(_comparison(each), edge) for each in ((own + own.conj().T) / 2, own))


def _comparison(matrix: csr_array) -> csr_array:
    diagonal = matrix.diagonal()
    return csr_array(abs(matrix - diags_array(diagonal)) + diags_array(diagonal.real))


def _is_below(comparison: csr_array, edge: float) -> bool:
    """Tries x = 1, and then the x that solves (edge − M) x = 1, which succeeds if any x does."""
    size = comparison.shape[0]
    excess, trial = csr_array(edge * eye_array(size) - comparison), np.ones(size)
    if (excess @ trial).min() <= 0 and size <= _LARGEST_SOLVED:
        try:
            # Solved twice more, x nears the Perron vector, so that no row is lost in the others' rounding.
            factors = splu(excess.tocsc(), diag_pivot_thresh=0)
            for _ in range(3):
                trial = factors.solve(trial / np.abs(trial).max())
        except RuntimeError:  # singular: an eigenvalue of M lies at the edge
            return False
    return bool(trial.min() > 0 and (excess @ trial).min() > 0)

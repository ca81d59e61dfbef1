"""The diagonal of the effective operator on a site, which preconditions the eigensolver."""

import numpy as np

from clik_hpc.mps.kernels.compiled import kernel, shared, taken
from clik_hpc.mps.solvers.sweep import Centre
from clik_hpc.mps.tensors.charges import first_indices
from clik_hpc.mps.tensors.environment import Environment
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.tensor import Tensor


def effective_diagonal(mpo: MPO, centre: Centre, shape: Tensor) -> np.ndarray:
    """D[a, s, b] = Σ_ww' E[a, w, a] W[w, w'][s, s] F[b, w', b], laid out as the tensor `shape`."""
    w = mpo.tensors[centre.site]
    own = np.flatnonzero(w.row == w.column)
    own = own[np.argsort(w.row[own], kind="stable")]
    channels = (w.right[own], w.left[own]) if centre.backward else (w.left[own], w.right[own])
    starts = np.searchsorted(w.row[own], np.arange(shape.leg.keys.shape[1] + 1))
    sides = map(_of_environment, centre.environments)
    out = np.zeros(len(shape.data), np.complex128)
    shared(
        _fill, len(out), shape.table, shape.left, shape.right, *sides, *channels, w.value[own], starts, out
    )
    return out


def _of_environment(environment: Environment) -> np.ndarray:
    return _diagonals(environment.table, environment.bra, environment.data)


@kernel
def _diagonals(table: np.ndarray, bond: np.ndarray, data: np.ndarray) -> np.ndarray:
    """Shape (channels, χ); zero for a charged channel."""
    out, first = np.zeros((table.shape[2] - 1, bond[1].sum()), np.complex128), 0
    for a in range(bond.shape[1]):
        for w in range(len(out)):
            for i in range(bond[1, a] if table[0, a, w] == a else 0):
                out[w, first + i] = data[table[1, a, -1] + i * table[0, a, -1] + table[1, a, w] + i]
        first += bond[1, a]
    return out


@kernel
def _fill(
    counter: np.ndarray,
    table: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    entering: np.ndarray,
    leaving: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    out: np.ndarray,
) -> None:
    rows, columns = first_indices(left), first_indices(right)
    for b in range(table.shape[1]):
        if taken(counter, b):
            continue
        for s in range(table.shape[2] - 1):
            a, n = table[0, b, s], right[1, b]
            for e in range(starts[s], starts[s + 1] if a >= 0 else 0):
                for i in range(left[1, a]):
                    factor = values[e] * before[entering[e], rows[a] + i]
                    for j in range(n):
                        out[table[1, b, s] + i * n + j] += factor * after[leaving[e], columns[b] + j]

"""One step of Arnoldi's method, for the exponential and for GMRES: A V_k = V_{k+1} H."""

import numpy as np

from clik_hpc.mps.kernels.blas import remove_overlaps
from clik_hpc.mps.kernels.compiled import kernel


@kernel
def length(vector: np.ndarray) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += vector[i].real ** 2 + vector[i].imag ** 2
    return np.sqrt(total)


@kernel
def orthonormalise(basis: np.ndarray, hessenberg: np.ndarray, count: int) -> bool:
    """Finish basis vector `count`; true if the space is invariant. Vector 0 must have norm 1."""
    vector, overlaps = basis[count], np.empty(count, basis.dtype)
    before = size = length(vector)
    for _ in range(2):
        remove_overlaps(basis, count, vector, overlaps)
        for i in range(count):
            hessenberg[i, count - 1] += overlaps[i]
        size = length(vector)
        if size > 0.05 * before:  # else cancellation has cost digits, which a second pass restores
            break
    if not size > (1e-14 if basis.itemsize == 16 else 1e-7) * before:
        return True
    hessenberg[count, count - 1] = size
    for i in range(len(vector)):
        vector[i] *= 1 / size
    return False

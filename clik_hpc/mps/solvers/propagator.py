"""Exact evolution in complete bond bases."""

from functools import lru_cache

import numpy as np
import scipy.linalg

from clik_hpc.mps.algorithms.complete_basis import complete_basis
from clik_hpc.mps.algorithms.norms import local_scale
from clik_hpc.mps.solvers.exponential import Exponential
from clik_hpc.mps.tensors.mpo import MPO

_LARGEST_MATRIX = 1100


def propagate(
    mpo: MPO, charge: tuple[int, ...], vector: np.ndarray, z: complex, tolerance: float
) -> tuple[np.ndarray, float]:
    """exp(zA) applied to a unit vector of a `CompleteBasis`: the normalised result, and its log norm.

    Arnoldi's work grows with z. Under weak damping, squaring a small dense propagator is far quicker.
    """
    log_norm, size = 0.0, len(vector)
    turns = abs(z) * local_scale(mpo, charge) * len(mpo)
    if z.imag == 0 and size <= _LARGEST_MATRIX and turns > 10 + size**2 / 4000:
        powers = _powers(mpo, charge)
        steps, z = divmod(z.real, powers.step)
        for k in range(int(steps).bit_length()):
            if int(steps) >> k & 1:
                matrix, log_scale = powers[k]
                vector = matrix @ vector
                norm = np.linalg.norm(vector)
                vector, log_norm = vector / norm, log_norm + log_scale + np.log(norm)
    vector, growth = Exponential(tolerance)(complete_basis(mpo, charge).effective_operator(), vector, z)
    return vector, log_norm + growth


class _Powers:
    """exp(2^k · step · A), each scaled to norm 1, and the log of its norm."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.step = 4 / np.linalg.norm(matrix, 1)
        self._known = [(scipy.linalg.expm(self.step * matrix), 0.0)]

    def __getitem__(self, k: int) -> tuple[np.ndarray, float]:
        while (count := len(self._known)) <= k:
            matrix, log_scale = self._known[count - 1]
            square = matrix @ matrix
            norm = np.linalg.norm(square)
            self._known[count : count + 1] = [
                (square / norm, 2 * log_scale + np.log(norm))
            ]  # safe in threads
        return self._known[k]


@lru_cache(maxsize=4)
def _powers(mpo: MPO, charge: tuple[int, ...]) -> _Powers:
    basis = complete_basis(mpo, charge)
    act, images = basis.effective_operator(), np.empty((basis.dimension,) * 2, np.complex128)
    for unit, image in zip(np.eye(basis.dimension, dtype=np.complex128), images, strict=True):
        act(unit, image)
    return _Powers(images.T)

"""exp(τA) v by the Arnoldi method, for any A."""

import numpy as np
from numpy.typing import DTypeLike

from clik_hpc.mps.kernels.compiled import kernel
from clik_hpc.mps.solvers.arnoldi import length, orthonormalise
from clik_hpc.mps.tensors.operator import Action

_MOST_VECTORS = 30


class Exponential:
    """Holds the tolerance, relative to the result, and counts the products with A, made in `dtype`."""

    def __init__(self, tolerance: float, dtype: DTypeLike = np.complex128) -> None:
        self.tolerance, self._dtype = tolerance, dtype
        self.products = 0
        self.most = 0
        """The most products that one call has needed."""
        self.spread = 0.0
        """‖(A − ⟨A⟩) v‖ in the last call."""
        self._usual = 1

    def __call__(self, act: Action, vector: np.ndarray, tau: complex) -> tuple[np.ndarray, float]:
        """The normalised result, and the logarithm of its norm. `vector` must have norm 1."""
        basis = np.empty((_MOST_VECTORS + 1, len(vector)), self._dtype)
        log_norm, remaining, part, before = 0.0, 1.0, 1.0, self.products
        while remaining > 0:
            hessenberg = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS + 1), np.complex128)
            basis[0] = vector
            part = min(remaining, 1.1 * part)
            for count in range(1, _MOST_VECTORS + 1):
                act(basis[count - 1], basis[count])
                self.products += 1
                exhausted = orthonormalise(basis, hessenberg, count)
                if count == 1:  # beyond this, no space of that many vectors could be accurate
                    self.spread = abs(hessenberg[1, 0])
                    part = min(part, 10 * _MOST_VECTORS / max(abs(tau) * self.spread, 1))
                if exhausted or count >= self._usual - 1:  # the small exponential is not free
                    weights, growth = _small_exponential(hessenberg, count, tau * part)
                    if exhausted or abs(weights[count]) <= self.tolerance:
                        break
            else:
                while abs(weights[count]) > self.tolerance:
                    part *= 0.7
                    weights, growth = _small_exponential(hessenberg, count, tau * part)
            self._usual = count if count > self._usual - 1 else count - 1
            vector = (weights.astype(self._dtype) @ basis[: count + 1]).astype(np.complex128, copy=False)
            norm = np.sqrt(np.vdot(vector, vector).real)
            if not 0 < norm < np.inf:
                raise FloatingPointError("the evolution overflowed: lower the time step or the angle")
            vector /= norm
            log_norm += growth + np.log(norm)
            remaining -= part
        self.most = max(self.most, self.products - before)
        return vector, log_norm


@kernel
def _small_exponential(hessenberg: np.ndarray, count: int, tau: complex) -> tuple[np.ndarray, float]:
    """exp(τH) e₀, normalised, and its log norm. The last entry, of the next vector, estimates the error."""
    n = count + 1
    shift = 0j
    for i in range(count):
        shift += tau * hessenberg[i, i] / count
    matrix = np.zeros((n, n), np.complex128)
    bound = 0.0
    for j in range(count):
        column = 0.0
        for i in range(j + 2):
            matrix[i, j] = tau * hessenberg[i, j] - (shift if i == j else 0)
            column += abs(matrix[i, j].real) + abs(matrix[i, j].imag)
        bound = max(bound, column)
    pieces = int(min(bound, 1e7) / 6) + 1
    weights, term, following = (
        np.zeros(n, np.complex128),
        np.empty(n, np.complex128),
        np.empty(n, np.complex128),
    )
    weights[0] = 1
    growth = shift.real
    for _ in range(pieces):
        for i in range(n):
            term[i] = weights[i]
        for order in range(1, 60):
            for i in range(n):
                total = 0j
                for j in range(max(i - 1, 0), n):
                    total += matrix[i, j] * term[j]
                following[i] = total * (1 / (order * pieces))
            term, following = following, term
            for i in range(n):
                weights[i] += term[i]
            if length(term) < 1e-16:
                break
        size = length(weights)
        growth += np.log(size)
        for i in range(n):
            weights[i] *= 1 / size
    for i in range(n):
        weights[i] *= np.exp(1j * shift.imag)
    return weights, growth

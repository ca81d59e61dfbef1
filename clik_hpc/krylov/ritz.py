"""Rayleigh-Ritz: the eigenvalues of a generator within the span of some states."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment

from clik_hpc.krylov.gram import orthonormaliser

_SELF_ADJOINT = 1e-10  # |⟨l|r⟩| and |⟨l|r†⟩| agree this well if a side is its own adjoint, up to a phase


@dataclass(frozen=True, eq=False)
class RitzPairs:
    """Slowest first. Vectors are columns of norm 1, as coefficients of the span's states."""

    values: np.ndarray
    right: np.ndarray
    left: np.ndarray
    cosines: np.ndarray
    """|⟨left|right⟩| of each pair."""


def rayleigh_ritz(
    gram: np.ndarray, generator: np.ndarray, columns: np.ndarray, threshold: float
) -> RitzPairs:
    """Solve (V†𝓛V) y = λ (V†V) y, for V = states · `columns`, without weights below `threshold`."""
    basis = columns @ orthonormaliser(columns.conj().T @ gram @ columns, threshold)
    if not basis.size:
        return RitzPairs(np.zeros(0, complex), basis, basis, np.zeros(0))
    values, left, right = scipy.linalg.eig(basis.conj().T @ generator @ basis, left=True)
    order = np.lexsort((-values.imag, -values.real))
    cosines = np.abs((left.conj() * right).sum(axis=0))
    return RitzPairs(values[order], basis @ right[:, order], basis @ left[:, order], cosines[order])


def two_sided_values(generator: np.ndarray, overlaps: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Solve (W†𝓛V) y = λ (W†V) y, and return the λ that belongs to each of the values `near`.

    The error of λ is the product of the errors of V and W. Where the two do not overlap, `near` is kept.
    """
    values = scipy.linalg.eigvals(generator, overlaps)
    values = values[np.isfinite(values)]
    rows, columns = linear_sum_assignment(np.abs(near[:, None] - values))
    found = near.astype(np.complex128)
    found[rows] = values[columns]
    return found


def conjugate_admixtures(
    generator: np.ndarray, overlaps: np.ndarray, near: complex
) -> tuple[complex, complex]:
    """The c and d for which r + c r† and l + d l† hold none of the conjugate mode; zeros for a real mode.

    `generator` is (⟨l|𝓛|r⟩, ⟨l|𝓛|r†⟩), and `overlaps` the same without 𝓛. Since 𝓛 commutes with the adjoint,
    these give the two-sided problem in the spans of r, r† and of l, l†. Its value nearest to `near` is meant.
    """
    if np.ptp(np.abs(overlaps)) <= _SELF_ADJOINT * np.abs(overlaps).max():
        return 0j, 0j
    pencil = (np.array([row, row[::-1].conj()]) for row in (generator, overlaps))
    values, left, right = scipy.linalg.eig(*pencil, left=True)
    if not np.isfinite(values).all() or np.ptp(values.imag) <= np.ptp(values.real):
        return 0j, 0j
    k = np.abs(values - near).argmin()
    return complex(right[1, k] / right[0, k]), complex(left[1, k] / left[0, k])


def complement(gram: np.ndarray, columns: np.ndarray, threshold: float) -> np.ndarray:
    """The projector Q = 1 − C (C†MC)⁻¹ C†M, which takes the directions C out of a vector of coefficients.

    Where C spans eigenvectors, Q𝓛Q has the remaining eigenvalues. This is Schur's deflation, which unlike an
    oblique one stays well conditioned for a non-normal 𝓛.
    """
    basis = columns @ orthonormaliser(columns.conj().T @ gram @ columns, threshold)
    return np.eye(len(gram)) - basis @ basis.conj().T @ gram

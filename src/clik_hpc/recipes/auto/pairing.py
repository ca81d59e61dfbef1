"""Two-sided refinement: the left space cancels the first-order error of the right space's modes.

Projecting two-sidedly on the whole spaces gives many spurious values under truncation. So one side leads
with a few Ritz vectors, and the other only supplies a partner for each.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment

from clik_hpc.recipes.auto.ritz import Space

_TRUSTED = 0.3  # a correction beyond this share of the decay rate is no small perturbation


@dataclass(frozen=True, eq=False)
class Pair:
    """An eigenvalue with unit vectors over the spans of the right and left spaces."""

    value: complex
    correction: float
    """The distance from the leading side's own Ritz value."""
    right: np.ndarray
    left: np.ndarray
    condition: float

    def exchanged(self) -> "Pair":
        """The same mode, if it was found for 𝓛†."""
        return Pair(self.value.conjugate(), self.correction, self.left, self.right, self.condition)

    def conjugate(self) -> "Pair":
        """The adjoint mode, in real spans."""
        return Pair(
            self.value.conjugate(), self.correction, self.right.conj(), self.left.conj(), self.condition
        )


def refine(lead: Space, other: Space, cross: np.ndarray, chosen: np.ndarray) -> list[Pair]:
    """Refine the Ritz values that the mask `chosen` marks; `cross` stacks ⟨other|lead⟩ and ⟨other|𝓛|lead⟩."""
    if not chosen.any():
        return []
    block, own = _invariant_subspace(lead, chosen)
    vectors = lead.basis @ block
    partners = _partners(other, other.basis.conj().T @ cross[0] @ vectors, own)
    overlap, generator = partners.conj().T @ cross @ vectors
    inverse = np.linalg.pinv(overlap, 1e-10)
    values, duals, rights = scipy.linalg.eig(own + inverse @ (generator - overlap @ own), left=True)
    plain, plain_duals, plain_rights = scipy.linalg.eig(own, left=True)
    pairs = []
    for i, j in zip(*linear_sum_assignment(np.sqrt(np.abs(values[:, None] - plain))), strict=True):
        value, right, dual = values[i], rights[:, i], duals[:, i]
        correction = abs(value - plain[j])
        if correction > max(_TRUSTED * abs(plain[j].real), 1e-3 * np.abs(values.real).mean()):
            value, right, dual = plain[j], plain_rights[:, j], plain_duals[:, j]
            correction = min(correction, abs(value))
        left = inverse.conj().T @ dual
        left = left / (np.linalg.norm(left) or 1)
        condition = 1 / max(abs(np.vdot(left, overlap @ right)), 1e-16)
        pairs.append(Pair(complex(value), float(correction), vectors @ right, partners @ left, condition))
    return pairs


def _invariant_subspace(space: Space, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Schur vectors, which stay independent at an exceptional point, and the generator in them."""
    values, real = space.ritz[0], np.isrealobj(space.matrix)

    def wanted(re: complex, im: float = 0.0) -> bool:
        return bool(chosen[np.abs(values - re - 1j * im).argmin()])

    try:
        _, vectors, count = scipy.linalg.schur(space.matrix, "real" if real else "complex", sort=wanted)
        block = vectors[:, :count]
    except np.linalg.LinAlgError:  # the selection parts values that are equal within rounding
        vectors = space.ritz[1][:, chosen]
        block = scipy.linalg.orth(np.hstack([vectors.real, vectors.imag]) if real else vectors, 1e-10)
    return block, block.conj().T @ space.matrix @ block


def _partners(other: Space, overlaps: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Block inverse iteration: what answers to the lead's values, whatever spurious ones `other` has."""
    if not other.basis.size:
        return other.basis
    shift = 1e-4 * np.abs(np.linalg.eigvals(own).real).mean() + 1e-10 * np.abs(own).max() or 1e-10
    solution = scipy.linalg.solve_sylvester(other.matrix, -own.conj().T - shift * np.eye(len(own)), overlaps)
    return other.basis @ np.linalg.qr(solution)[0]

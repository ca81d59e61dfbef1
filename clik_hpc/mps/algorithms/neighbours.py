"""A generator whose terms reach no further than the next site, as dense matrices:

𝓛 = Σ_j h_j + Σ_j Σ_c a_jc ⊗ b_jc.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.linalg

from clik_hpc.mps.tensors.mpo import MPO

_ROUNDING = 1e-14  # of a term's largest entry


class Coupling(NamedTuple):
    """Σ_c a_c ⊗ b_c on one bond."""

    first: np.ndarray
    second: np.ndarray
    """Both of shape (c, d, d)."""
    charges: np.ndarray
    """What each a_c adds, and each b_c takes away."""

    def flipped(self) -> "Coupling":
        return Coupling(self.second, self.first, -self.charges)


@dataclass(frozen=True, eq=False)
class Neighbours:
    moduli: tuple[int, ...]
    charges: Sequence[np.ndarray]
    """Of each site's levels."""
    sites: Sequence[np.ndarray]
    bonds: Sequence[Coupling]

    def __len__(self) -> int:
        return len(self.sites)

    def flipped(self) -> "Neighbours":
        bonds = [bond.flipped() for bond in self.bonds[::-1]]
        return Neighbours(self.moduli, self.charges[::-1], self.sites[::-1], bonds)

    def in_frames(self, frames: Sequence[tuple[np.ndarray, np.ndarray]], *, real: bool) -> "Neighbours":
        """G𝓛G⁻¹, from each site's G and G⁻¹, whose row 0 is the trace and whose column 0 is a state.

        The mean field of those states moves from the bonds to the sites. Then each term keeps the trace by
        itself. With `real`, all charges are parities, and the frames of Hermitian operators make 𝓛 real.
        """
        sites = [g @ h @ inverse for h, (g, inverse) in zip(self.sites, frames, strict=True)]
        bonds = []
        for j, bond in enumerate(self.bonds):
            a, b = (g @ x @ inverse for x, (g, inverse) in zip(bond[:2], frames[j : j + 2], strict=True))
            mean_a, mean_b = a[:, :1, :1].copy(), b[:, :1, :1].copy()
            a, b = a - mean_a * np.eye(a.shape[1]), b - mean_b * np.eye(b.shape[1])
            sites[j] = sites[j] + (mean_b * a).sum(axis=0)
            sites[j + 1] = sites[j + 1] + (mean_a * b).sum(axis=0)
            bonds.append(_real(a, b, bond.charges % 2) if real else Coupling(a, b, bond.charges))
        sites = [h - h[0, 0] * np.eye(len(h)) for h in sites]  # the constants add up to 0
        for h in sites:
            h[0] = 0
        return Neighbours(self.moduli, self.charges, [h.real if real else h for h in sites], bonds)


def _real(a: np.ndarray, b: np.ndarray, charges: np.ndarray) -> Coupling:
    """Re Σ a ⊗ b, in as few real terms as it needs."""
    a, b = np.concatenate([a.real, a.imag]), np.concatenate([b.real, -b.imag])
    charges = np.concatenate([charges, charges])
    parts = [Coupling(a[:0], b[:0], charges[:0])]
    for charge in np.unique(charges, axis=0):
        own = (charges == charge).all(axis=1)
        columns, rest = np.linalg.qr(a[own].reshape(own.sum(), -1).T)
        left, sizes, rows = np.linalg.svd(rest @ b[own].reshape(own.sum(), -1), full_matrices=False)
        kept = sizes > _ROUNDING * sizes[0]
        first = (columns @ left * sizes).T[kept].reshape(-1, *a.shape[1:])
        parts.append(Coupling(first, rows[kept].reshape(-1, *b.shape[1:]), charges[own][: kept.sum()]))
    return Coupling(*map(np.concatenate, zip(*parts, strict=True)))


def neighbours(mpo: MPO) -> Neighbours | None:
    """On the states of charge 0. None if a term reaches further."""
    passing = [
        {(int(a), int(b)) for a, b in np.unique([w.left, w.right], axis=1).T if a > 0 and b < len(after) - 1}
        for w, after in zip(mpo.tensors, mpo.channel_charges[1:], strict=True)
    ]
    if any(len(pairs) > 1 for pairs in passing):
        return None
    arrays = mpo.to_arrays()
    if any(passing[1:-1]) and not _shorten_string(mpo, arrays, passing):
        return None
    bonds = [
        _separated(left[0, 1:-1], right[1:-1, -1], charges)
        for left, right, charges in zip(arrays, arrays[1:], mpo.site_charges, strict=False)
    ]
    return Neighbours(mpo.moduli, mpo.site_charges, [array[0, -1].copy() for array in arrays], bonds)


def _separated(a: np.ndarray, b: np.ndarray, charges: np.ndarray) -> Coupling:
    """With the a_c in echelon form, so that X X + Y Y becomes σ⁺σ⁻ + σ⁻σ⁺.

    What cancels must do so here. A faint drive's frame would magnify the rounding of σ⁺σ⁺.
    """
    used = a.any(axis=(1, 2)) & b.any(axis=(1, 2))
    if not used.any():
        return Coupling(a[:0], b[:0], charges[:0])
    sizes = np.linalg.norm(a[used], axis=(1, 2))[:, None]
    first, second = a[used].reshape(len(sizes), -1) / sizes, b[used].reshape(len(sizes), -1) * sizes
    triangle, order = scipy.linalg.qr(first, mode="r", pivoting=True)
    pivots = order[: np.count_nonzero(np.abs(triangle.diagonal()) > _ROUNDING)]
    first, second = np.linalg.lstsq(first[:, pivots], first)[0], first[:, pivots].T @ second
    first, second = (x * (np.abs(x) > _ROUNDING * np.abs(x).max()) for x in (first, second))
    added = np.subtract(*charges[np.array(np.divmod(pivots, len(charges)))])
    return Coupling(first.reshape(-1, *a.shape[1:]), second.reshape(-1, *b.shape[1:]), added)


def _shorten_string(mpo: MPO, arrays: list[np.ndarray], passing: list[set[tuple[int, int]]]) -> bool:
    """A fermion's jump on the last site has the parity of all others as its string, which is that site's own.

    Returns whether that is the only long term. If so, `arrays` now hold it on the last site.
    """
    if not all(passing[1:-1]):
        return False
    lefts, rights = zip(*(min(pairs) for pairs in passing[1:-1]), strict=True)
    channels = [0, lefts[0], *rights]
    fed = any(arrays[j][0, channels[j + 1]].any() for j in range(1, len(mpo) - 1))
    ended = any(arrays[j][channels[j], -1].any() for j in range(2, len(mpo) - 1))
    if lefts[1:] != rights[:-1] or fed or ended:
        return False
    string = [array[a, b] for array, a, b in zip(arrays, channels, channels[1:], strict=False)]
    for counted in product(*((0,) if modulus % 2 else (0, 1) for modulus in mpo.moduli)):
        signs = [np.diag(1 - 2 * (charges @ np.array(counted, int) % 2)) for charges in mpo.site_charges]
        factors = [x[0, 0] * sign[0, 0] for x, sign in zip(string, signs, strict=False)]
        if all(
            np.allclose(x, c * s, 0, _ROUNDING * abs(c))
            for x, c, s in zip(string, factors, signs, strict=False)
        ):
            arrays[-1][0, -1] += np.prod(factors) * arrays[-1][channels[-1], -1] @ signs[-1]
            return True
    return False

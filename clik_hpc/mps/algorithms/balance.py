"""The gauge in which an MPO is most nearly normal.

A similarity keeps the eigenvalues, so it reduces Henrici's departure from normality, ‖A‖² − Σ|λ|², exactly as
far as it reduces the Frobenius norm. With x = ln g summed over the sites,

    F(x) = Σ_{s ≠ s'} √(p_s p_s') |A_ss'|² exp(2 x_s − 2 x_s')

is convex. The p_s are products of the sector's one-site weights, so that levels which it hardly holds do not
count. A generator with detailed balance comes out symmetric, at any length and bias.
"""

import numpy as np
import scipy.optimize

from clik_hpc.mps.tensors.mpo import MPO, MPOTensor
from clik_hpc.mps.tensors.sector import level_shares

_MOST_PAIRS = 3e6  # of MPO entries; beyond this, as for dense long-range terms, balancing takes minutes
_FEW_PAIRS = 2e5  # these take a second or two. Of more, those that hardly count are left out
_NEGLIGIBLE = 1e-7  # √(p_s p_s') of such an entry: it could not move a level before the search ends
_STIFFNESS = 1e-3
"""Over L², against x²: a one-way process would send x to infinity. A tilt is 10⁴ times stiffer."""
_RARE = 1e-4  # a level's weight below which it is left near x = 0
_ITERATIONS = 400


class _Site:
    """The entries of W* ⊗ W that join one row and column."""

    def __init__(self, w: MPOTensor, shares: np.ndarray, widths: list[int]) -> None:
        order = np.argsort(keys := w.row * len(shares) + w.column)
        begin, end = (np.searchsorted(keys[order], keys, side) for side in ("left", "right"))
        a = np.repeat(np.arange(len(keys)), end - begin)
        b = order[np.arange(len(a)) + np.repeat(end - np.cumsum(end - begin), end - begin)]
        self.row, self.column, self.sizes = w.row[a], w.column[a], [width**2 for width in widths]
        self.left, self.right = w.left[a] * widths[0] + w.left[b], w.right[a] * widths[1] + w.right[b]
        self.value = w.value[a].conj() * w.value[b] * np.sqrt(shares[self.row] * shares[self.column])

    def sum_diagonal(self) -> None:
        """It does not depend on x, so all levels' pairs between the same channels become one."""
        diagonal = self.row == self.column
        keys, place = np.unique((self.left * self.sizes[1] + self.right)[diagonal], return_inverse=True)
        sums = np.zeros(len(keys), np.complex128)
        np.add.at(sums, place, self.value[diagonal])
        summed = (0 * keys, 0 * keys, *np.divmod(keys, self.sizes[1]), sums)
        every = (self.row, self.column, self.left, self.right, self.value)
        self.row, self.column, self.left, self.right, self.value = (
            np.concatenate([old[~diagonal], new]) for old, new in zip(every, summed, strict=True)
        )


def balanced(mpo: MPO, charge: tuple[int, ...]) -> list[np.ndarray] | None:
    """ln g for each site; None where the MPO is too large."""
    shares, widths = level_shares(mpo, charge), [len(channels) for channels in mpo.channel_charges]
    many = sum(map(_pairs, mpo.tensors, shares)) > _FEW_PAIRS
    tensors = [*map(_without_rare_levels, mpo.tensors, shares)] if many else mpo.tensors
    if sum(map(_pairs, tensors, shares)) > _MOST_PAIRS:
        return None
    sites = [_Site(w, p, widths[j : j + 2]) for j, (w, p) in enumerate(zip(tensors, shares, strict=True))]
    for site in sites if many else ():
        site.sum_diagonal()
    ends = np.cumsum([len(p) for p in shares])[:-1]
    # In the variables y = x √p all levels are about equally stiff.
    scales = 1 / np.sqrt(np.concatenate(shares) + _RARE)
    diagonal = _norm(sites, [site.value * (site.row == site.column) for site in sites])[0]
    unit = (_norm(sites, [site.value for site in sites])[0] - diagonal) / len(sites)
    if not unit > 1e-10 * diagonal:
        return None

    def objective(y: np.ndarray) -> tuple[float, np.ndarray]:
        pairs = list(zip(sites, np.split(y * scales, ends), strict=True))
        total, parts = _norm(sites, [s.value * np.exp(2 * (x[s.row] - x[s.column])) for s, x in pairs])
        slopes = [
            2 * (np.bincount(s.row, part, len(x)) - np.bincount(s.column, part, len(x)))
            for (s, x), part in zip(pairs, parts, strict=True)
        ]
        stiffness = _STIFFNESS / len(sites) ** 2
        value = (total - diagonal) / unit + stiffness * y @ y
        return value, np.concatenate(slopes) * scales / unit + 2 * stiffness * y

    options = {"maxiter": _ITERATIONS, "ftol": 1e-9, "gtol": 1e-5}
    with np.errstate(over="ignore", invalid="ignore"):
        found = scipy.optimize.minimize(objective, 0 * scales, jac=True, method="L-BFGS-B", options=options)
    logarithms = np.split(found.x * scales, ends)
    return [*map(_continued, logarithms, tensors, mpo.tensors)] if many else logarithms


def _pairs(w: MPOTensor, shares: np.ndarray) -> int:
    counts = np.bincount(w.row * len(shares) + w.column)
    return int(counts @ counts)


def _without_rare_levels(w: MPOTensor, shares: np.ndarray) -> MPOTensor:
    """With a fixed number of bosons a site's levels grow as L², and those that hold any weight do not."""
    kept = np.sqrt(shares[w.row] * shares[w.column]) > _NEGLIGIBLE
    return MPOTensor(w.left[kept], w.right[kept], w.row[kept], w.column[kept], w.value[kept])


def _continued(x: np.ndarray, kept: MPOTensor, w: MPOTensor) -> np.ndarray:
    """A level that was left out takes the mean of its neighbours. A cliff in x would breed growing modes."""
    known, ends = np.zeros(len(x), bool), np.concatenate([[w.row, w.column], [w.column, w.row]], axis=1)
    known[kept.row[kept.row != kept.column]] = True
    while (reaching := known[ends[0]] & ~known[ends[1]]).any():
        source, target = ends[:, reaching]
        x[target] = np.bincount(target, x[source])[target] / np.bincount(target)[target]
        known[target] = True
    return x


def _norm(sites: list[_Site], values: list[np.ndarray]) -> tuple[float, list[np.ndarray]]:
    """The squared norm, and each pair of entries' share of it."""
    heads = [np.eye(1, sites[0].sizes[0], dtype=np.complex128)[0]]
    for site, value in zip(sites, values, strict=True):
        heads.append(np.zeros(site.sizes[1], np.complex128))
        np.add.at(heads[-1], site.right, heads[-2][site.left] * value)
    total, parts = heads.pop(), []
    tail = np.eye(1, len(total), len(total) - 1, dtype=np.complex128)[0]
    for site, value in zip(sites[::-1], values[::-1], strict=True):
        carried, tail = value * tail[site.right], np.zeros(site.sizes[0], np.complex128)
        np.add.at(tail, site.left, carried)
        parts.append((heads.pop()[site.left] * carried).real)
    return float(total[-1].real), parts[::-1]

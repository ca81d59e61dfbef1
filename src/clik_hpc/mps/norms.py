"""How large an MPO is: at most, and typically."""

from functools import lru_cache

import numpy as np
import scipy.sparse

from clik_hpc.mps.charges import group_of
from clik_hpc.mps.mpo import MPO
from clik_hpc.mps.sector import rooms

_MOST_PAIRS = 2_000_000
"""Of a bond's charge and a level. Beyond that, a sample of the charges gives the weights, to save memory."""


def norm_bound(mpo: MPO) -> float:
    """At least the largest singular value: the sum over terms of the products of their factors' norms."""
    weights = np.eye(len(mpo.channel_charges[0]))[0]
    for w, charges, channels in zip(mpo.tensors, mpo.site_charges, mpo.channel_charges[1:], strict=True):
        pairs, pair = np.unique(w.left * len(channels) + w.right, return_inverse=True)
        squares = np.ones(len(pairs))
        for index in (w.row, w.column):  # ‖A‖² ≤ ‖A‖₁ ‖A‖∞
            sums = np.zeros((len(pairs), len(charges)))
            np.add.at(sums, (pair, index), np.abs(w.value))
            squares *= sums.max(axis=1)
        left, right = np.divmod(pairs, len(channels))
        weights = np.bincount(right, weights[left] * np.sqrt(squares), len(channels))
    return float(weights[-1])


@lru_cache(maxsize=64)
def local_scale(mpo: MPO, charge: tuple[int, ...]) -> float:
    """The spread √((⟨A†A⟩ − |⟨A⟩|²) / L), averaged over product states with the sector's one-site weights."""
    group, found = group_of(mpo.moduli), rooms(mpo, charge)
    mean = np.eye(len(mpo.channel_charges[0]))[0] + 0j
    square = np.outer(mean, mean)
    for j, w in enumerate(mpo.tensors):
        before, after, channels = found[j], found[j + 1], len(mpo.channel_charges[j + 1])
        some = slice(None, None, 1 + len(before.keys) * len(mpo.site_charges[j]) // _MOST_PAIRS)
        reached = group.pack(group.unpack(before.keys[some])[:, None] + mpo.site_charges[j])
        where = np.minimum(np.searchsorted(after.keys, reached), len(after.keys) - 1)
        left_counts = before.left[some]
        weights = left_counts / left_counts.max() @ (after.right[where] * (after.keys[where] == reached))
        weights /= weights.sum()
        pairs, pair = np.unique(w.left * channels + w.right, return_inverse=True)
        left, right = np.divmod(pairs, channels)
        used, place = np.unique(w.row * len(weights) + w.column, return_inverse=True)  # of d⁴ possible
        entries = (w.value * np.sqrt(weights[w.column]), (pair, place))
        factors = scipy.sparse.csr_array(entries, (len(pairs), len(used)))
        products = (factors.conj() @ factors.T).toarray() * square[np.ix_(left, left)]
        collect = np.eye(channels)[right]
        square = collect.T @ products @ collect
        mean = (mean[w.left] * w.value * weights[w.column] * (w.row == w.column)) @ collect[pair]
    return float(np.sqrt(abs(square[-1, -1] - abs(mean[-1]) ** 2) / len(mpo)))

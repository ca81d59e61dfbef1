"""How large an MPO is: at most, and typically."""

from functools import lru_cache

import numpy as np
import scipy.sparse

from clik_hpc.mps.tensors.mpo import MPO, MPOTensor
from clik_hpc.mps.tensors.sector import level_shares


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
    mean = np.eye(len(mpo.channel_charges[0]))[0] + 0j
    square = np.outer(mean, mean)
    for j, (w, weights) in enumerate(zip(mpo.tensors, level_shares(mpo, charge), strict=True)):
        channels = len(mpo.channel_charges[j + 1])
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


def precision(mpo: MPO, charge: tuple[int, ...], tolerance: float) -> type:
    """Of the products with the generator. Single precision takes half the time and half the memory."""
    single = tolerance >= 2.9e-6 and 1e-10 < local_scale(mpo, charge) < 1e12
    return np.complex64 if single else np.complex128


@lru_cache(maxsize=32)
def without_frequency(mpo: MPO, charge: tuple[int, ...]) -> tuple[MPO, complex]:
    """A − c, and c = i ω·Q: the part of the one-site terms that only counts the sector's U(1) charges Q.

    It is a constant there, but in the MPO it would set the time step and swamp the rounding.
    """
    counted = np.array(mpo.moduli, np.int64) == 0
    rows, frequencies = [], []
    for j, (w, shares) in enumerate(zip(mpo.tensors, level_shares(mpo, charge), strict=True)):
        own = (w.left == 0) & (w.right == len(mpo.channel_charges[j + 1]) - 1) & (w.row == w.column)
        charges = mpo.site_charges[j][:, counted]
        rows.append((charges - shares @ charges) * np.sqrt(shares)[:, None])
        frequencies.append(np.bincount(w.row[own], w.value[own].imag, len(shares)) * np.sqrt(shares))
    omega = np.linalg.lstsq(np.concatenate(rows), np.concatenate(frequencies))[0]
    tensors = []
    for j, w in enumerate(mpo.tensors):
        levels, last = np.arange(len(mpo.site_charges[j])), len(mpo.channel_charges[j + 1]) - 1
        added = np.array([0 * levels, 0 * levels + last, levels, levels])
        entries, place = np.unique(
            np.hstack([[w.left, w.right, w.row, w.column], added]), axis=1, return_inverse=True
        )
        values = np.zeros(entries.shape[1], np.complex128)
        np.add.at(
            values, place.ravel(), np.concatenate([w.value, -1j * mpo.site_charges[j][:, counted] @ omega])
        )
        left, right, row, column = entries[:, values != 0]
        tensors.append(MPOTensor(left, right, row, column, values[values != 0]))
    reduced = MPO(mpo.moduli, mpo.site_charges, mpo.channel_charges, tuple(tensors))
    if local_scale(reduced, charge) >= 0.9 * local_scale(mpo, charge):
        return mpo, 0j
    return reduced, 1j * float(np.array(charge)[counted] @ omega)

"""Sums of MPOs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clik_hpc.mps.tensors.mpo import MPO, MPOTensor


def summed(terms: Sequence[tuple[complex, MPO]]) -> MPO:
    """Σ c A. The terms share the first and the last channel, and keep their others."""
    first = terms[0][1]
    inner = np.array([[len(charges) - 2 for charges in mpo.channel_charges] for _, mpo in terms])
    offsets, last = np.cumsum(inner, axis=0) - inner, inner.sum(axis=0) + 1

    def renumbered(channels: np.ndarray, k: int, bond: int) -> np.ndarray:
        return np.where(channels > inner[k, bond], last[bond], channels + offsets[k, bond] * (channels > 0))

    tensors = []
    for j in range(len(first)):
        parts = []
        for k, (factor, mpo) in enumerate(terms):
            w = mpo.tensors[j]
            left, right = renumbered(w.left, k, j), renumbered(w.right, k, j + 1)
            idle = (right == 0) | (left == last[j])
            value = np.where((right == last[j + 1]) & ~idle, factor, 1) * w.value
            parts.append([each[~idle | (k == 0)] for each in (left, right, w.row, w.column, value)])
        tensors.append(_merged(*map(np.concatenate, zip(*parts, strict=True))))
    channels = tuple(
        np.concatenate([own[:1], *(mpo.channel_charges[j][1:-1] for _, mpo in terms), own[-1:]])
        for j, own in enumerate(first.channel_charges)
    )
    return replace(first, channel_charges=channels, tensors=tuple(tensors))


def plus_constant(mpo: MPO, constant: complex) -> MPO:
    """A + c, for a neutral A."""
    w, levels, last = mpo.tensors[0], np.arange(len(mpo.site_charges[0])), len(mpo.channel_charges[1]) - 1
    added = 0 * levels, 0 * levels + last, levels, levels, np.full(len(levels), constant, np.complex128)
    entries = zip((w.left, w.right, w.row, w.column, w.value), added, strict=True)
    return replace(mpo, tensors=(_merged(*map(np.concatenate, entries)), *mpo.tensors[1:]))


def _merged(*entries: np.ndarray) -> MPOTensor:
    """The tensor of these indices and values, with one entry for each place."""
    (left, right, row, column), place = np.unique(entries[:4], axis=1, return_inverse=True)
    values = np.zeros(len(left), np.complex128)
    np.add.at(values, place.ravel(), entries[4])
    return MPOTensor(left, right, row, column, values)

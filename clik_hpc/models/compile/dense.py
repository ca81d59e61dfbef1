"""A matrix on all fused sites, in the form of an MPO that only spells out the places of its entries.

Left of a centre site, a channel names the rows and the columns so far; right of it, those still to come. The
centre holds the entries. Nothing is decomposed, so each entry keeps its precision.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clik_hpc.models.physics.symmetries import Symmetries
from clik_hpc.mps.tensors.mpo import MPO, MPOTensor


def with_matrix(mpo: MPO, matrix: np.ndarray, symmetries: Symmetries) -> MPO:
    """The sum of both. The matrix acts on ρ[ket, bra] of the whole chain, at the index ket · levels + bra."""
    levels = [site.ket.dimension for site in symmetries.sites]
    length, sizes = len(levels), [d**4 for d in levels]
    # For each site, a letter: its fused row and its fused column.
    by_site = matrix.reshape(levels * 4).transpose([k + n * length for k in range(length) for n in range(4)])
    changes = [(q[:, None] - q).reshape(len(q) ** 2, q.shape[1]) for q in mpo.site_charges]
    centre = min(range(length), key=lambda k: max(math.prod(sizes[:k]), math.prod(sizes[k + 1 :])))
    table = by_site.reshape(math.prod(sizes[:centre]), sizes[centre], -1)
    before, letters, after = np.nonzero(table)
    width = len(mpo.moduli)
    added = _charges(changes[:centre], width)[before] + changes[centre][letters]
    # What breaks a symmetry is rounding.
    is_kept = ~symmetries.reduced(added + _charges(changes[centre + 1 :], width)[after]).any(axis=1)
    before, letters, after = before[is_kept], letters[is_kept], after[is_kept]

    # At each bond, the words that name the new channels, by their number in the order of a Kronecker product.
    words = {centre: np.unique(before), centre + 1: np.unique(after)}
    for bond in range(centre, 0, -1):
        words[bond - 1] = np.unique(words[bond] // sizes[bond - 1])
    for bond in range(centre + 1, length):
        words[bond + 1] = np.unique(words[bond] % math.prod(sizes[bond + 1 :]))
    channels = list(mpo.channel_charges)
    for bond in range(1, length):
        every = _charges(changes[:bond], width) if bond <= centre else -_charges(changes[bond:], width)
        old = channels[bond]
        channels[bond] = np.vstack([old[:-1], symmetries.reduced(every[words[bond]]), old[-1:]])

    def channel(bond: int, word: np.ndarray) -> np.ndarray:
        if bond in (0, length):
            return np.full(len(word), 0 if bond == 0 else len(channels[bond]) - 1)
        return len(mpo.channel_charges[bond]) - 1 + np.searchsorted(words[bond], word)

    def moved(bond: int, old: np.ndarray) -> np.ndarray:
        return np.where(old == len(mpo.channel_charges[bond]) - 1, len(channels[bond]) - 1, old)

    tensors = []
    for k, w in enumerate(mpo.tensors):
        if k < centre:
            right = words[k + 1]
            left, letter = np.divmod(right, sizes[k])
        elif k > centre:
            left = words[k]
            letter, right = np.divmod(left, math.prod(sizes[k + 1 :]))
        else:
            left, letter, right = before, letters, after
        values = table[left, letter, right] if k == centre else np.ones(len(letter), dtype=complex)
        new = channel(k, left), channel(k + 1, right), *np.divmod(letter, levels[k] ** 2), values
        own = moved(k, w.left), moved(k + 1, w.right), w.row, w.column, w.value
        tensors.append(MPOTensor(*(np.concatenate(both) for both in zip(own, new, strict=True))))
    return replace(mpo, channel_charges=tuple(channels), tensors=tuple(tensors))


def _charges(changes: Sequence[np.ndarray], width: int) -> np.ndarray:
    """What each word on these sites adds to the charges."""
    total = np.zeros((1, width), dtype=np.int64)
    for own in changes:
        total = (total[:, None] + own).reshape(len(total) * len(own), width)
    return total

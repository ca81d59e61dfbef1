"""Which charges each bond can carry in a symmetry sector, and how many states lie on either side."""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from clik_hpc.mps.tensors.charges import group_of
from clik_hpc.mps.tensors.mpo import MPO

_LARGE_SITE = 4
"""Levels. With fewer, counting the ket and the bra apart saves nothing."""


class BondSpace(NamedTuple):
    """One bond's rising keys, and the dimensions (floats: they can be vast) to its left and right."""

    keys: np.ndarray
    left: np.ndarray
    right: np.ndarray


@dataclass(frozen=True)
class _Sites:
    """Equal for all operators on the same sites, such as one in several gauges. Counting them takes L²."""

    moduli: tuple[int, ...]
    content: tuple[tuple[int, bytes], ...]
    mpo: MPO = field(compare=False)


def _sites(mpo: MPO) -> _Sites:
    return _Sites(mpo.moduli, tuple((len(charges), charges.tobytes()) for charges in mpo.site_charges), mpo)


def bond_spaces(mpo: MPO, charge: tuple[int, ...]) -> tuple[BondSpace, ...]:
    """For each of the L + 1 bonds."""
    return _bond_spaces(_sites(mpo), charge)


@lru_cache(maxsize=64)
def _bond_spaces(sites: _Sites, charge: tuple[int, ...]) -> tuple[BondSpace, ...]:
    mpo = sites.mpo
    group, total = group_of(mpo.moduli), np.array(charge, np.int64)
    from_left = _count(mpo, list(mpo.site_charges), total)
    from_right = _count(mpo, list(mpo.site_charges[::-1]), total)[::-1]
    found = []
    for (keys, left), (rest, right) in zip(from_left, from_right, strict=True):
        both, i, j = np.intersect1d(keys, group.pack(total - group.unpack(rest)), return_indices=True)
        found.append(BondSpace(both, left[i], right[j]))
    if any(len(space.keys) == 0 for space in found):
        raise ValueError(f"no state of the chain has the charge {charge}")
    return tuple(found)


def dimension(mpo: MPO, charge: tuple[int, ...]) -> float:
    return float(bond_spaces(mpo, charge)[0].right[0])


def full_rank(mpo: MPO, charge: tuple[int, ...]) -> float:
    """The bond dimension that holds any state of the sector."""
    return float(max(np.minimum(space.left, space.right).sum() for space in bond_spaces(mpo, charge)))


_MOST_PAIRS = 2_000_000
"""Of a bond's charge and a level. Beyond that, a sample of the charges gives the shares, to save memory."""


def level_shares(mpo: MPO, charge: tuple[int, ...]) -> list[np.ndarray]:
    """For each site, the share of the sector's basis states that have it in each level."""
    return _level_shares(_sites(mpo), charge)


@lru_cache(maxsize=64)
def _level_shares(sites: _Sites, charge: tuple[int, ...]) -> list[np.ndarray]:
    mpo = sites.mpo
    group, shares = group_of(mpo.moduli), []
    for charges, (before, after) in zip(mpo.site_charges, pairwise(bond_spaces(mpo, charge)), strict=True):
        some = slice(None, None, 1 + len(before.keys) * len(charges) // _MOST_PAIRS)
        reached = group.pack(group.unpack(before.keys[some])[:, None] + charges)
        where = np.minimum(np.searchsorted(after.keys, reached), len(after.keys) - 1)
        counts = (
            before.left[some]
            / before.left[some].max()
            @ (after.right[where] * (after.keys[where] == reached))
        )
        shares.append(counts / counts.sum())
    return shares


def _count(mpo: MPO, sites: list[np.ndarray], total: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    group, cyclic = group_of(mpo.moduli), np.array(mpo.moduli, np.int64) > 0
    least, most = (sum(bound(charges, axis=0) for charges in sites) for bound in (np.min, np.max))
    keys, numbers = np.zeros(1, np.int64), np.ones(1)
    counts = [(keys, numbers)]
    for site in sites:
        for charges in _ket_and_bra(site):
            least, most = least - charges.min(axis=0), most - charges.max(axis=0)
            reached = group.unpack(keys)[:, None] + charges
            can_finish = (cyclic | ((reached + least <= total) & (reached + most >= total))).all(axis=-1)
            keys, position = np.unique(group.pack(reached[can_finish]), return_inverse=True)
            weights = np.broadcast_to(numbers[:, None], can_finish.shape)[can_finish]
            numbers = np.minimum(np.bincount(position, weights, len(keys)), 1e150)
        counts.append((keys, numbers))
    return counts


def _ket_and_bra(charges: np.ndarray) -> list[np.ndarray]:
    """A large fused site's d² charges as two lists of d whose sums they are, which are quicker to count."""
    d = math.isqrt(len(charges))
    if d < _LARGE_SITE or d * d != len(charges):
        return [charges]
    ket, bra = charges[::d], charges[:d] - charges[0]
    return [ket, bra] if np.array_equal((ket[:, None] + bra).reshape(charges.shape), charges) else [charges]

"""Abelian charges, packed into one integer key each.

The conventions of the whole engine:

    left bond ──[ tensor ]── right bond        key(right) = key(left) + key(s)
                    │ s

A bond is an int64 array of shape (2, sectors): rising keys, then their dimensions, all positive. The
leftmost bond has the key 0, and the rightmost the state's charge. A flipped chain keeps every bond's keys,
and negates those of the sites.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from clik_hpc.mps.kernels.compiled import inner, kernel


class Group:
    """A product of U(1) and Z_n. Each charge has a bit field; U(1) counts modulo the field's range."""

    def __init__(self, moduli: tuple[int, ...]) -> None:
        self.moduli = moduli
        width = min(62 // max(len(moduli), 1), 31)
        field = 1 << max(width - 1, 0)
        if any(n > field or (n == 0 and field < 4) for n in moduli):
            raise ValueError(
                f"{len(moduli)} charges leave a range of {field} to each, too little for {moduli}"
            )
        self._periods = np.array([n or field for n in moduli], np.int64)
        self._shifts = width * np.arange(len(moduli), dtype=np.int64)
        self._field = field
        parts = (field - self._periods, np.full(len(moduli), field), self._periods)
        self.rule = np.array([*((part << self._shifts).sum() for part in parts), width - 1], np.int64)
        """What `add` needs."""

    def pack(self, charges: np.ndarray | Sequence[int]) -> np.ndarray:
        """Keys for an array whose last axis runs over the charges."""
        return ((np.asarray(charges, np.int64) % self._periods) << self._shifts).sum(axis=-1)

    def unpack(self, keys: np.ndarray) -> np.ndarray:
        charges = (np.asarray(keys)[..., None] >> self._shifts) & (self._field - 1)
        signed = (np.array(self.moduli, np.int64) == 0) & (charges >= self._field // 2)
        return charges - signed * self._field

    def both_signs(self, charges: np.ndarray) -> np.ndarray:
        """Shape (2, n): the keys of `charges`, and of their negatives."""
        return np.stack([self.pack(charges), self.pack(-charges)])


@cache
def group_of(moduli: tuple[int, ...]) -> Group:
    return Group(moduli)


@inner
def add(a: int, b: int, rule: np.ndarray) -> int:
    """The sum of two keys: every field that reached its period is reduced, all at once."""
    total = a + b
    reached = (total + rule[0]) & rule[1]
    return total - (rule[2] & (reached | (reached - (reached >> rule[3]))))


@inner
def find(bond: np.ndarray, key: int) -> int:
    """The sector of `bond` with this key, or −1."""
    low, count = 0, bond.shape[1]
    if count == 0:
        return -1
    while count > 1:
        half = count >> 1
        low = low + half if bond[0, low + half] <= key else low
        count -= half
    return low if bond[0, low] == key else -1


@kernel
def first_indices(bond: np.ndarray) -> np.ndarray:
    """Of each sector, and then the bond dimension."""
    starts = np.zeros(bond.shape[1] + 1, np.int64)
    for b in range(bond.shape[1]):
        starts[b + 1] = starts[b] + bond[1, b]
    return starts

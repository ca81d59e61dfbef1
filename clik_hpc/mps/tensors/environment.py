"""The environment of a bond: all sites to one side of it, contracted with the MPO."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from clik_hpc.mps.kernels.compiled import kernel
from clik_hpc.mps.tensors.charges import add, find


class Channels(NamedTuple):
    """An MPO bond, as the site that follows it wants its environment."""

    keys: np.ndarray
    order: np.ndarray
    rule: np.ndarray
    passing: np.ndarray
    """The channels of terms that have begun and do not end on that site."""


class Environment(NamedTuple):
    """E[bra index, channel, ket index], laid out as `_layout` says.

    Its precision is that of all work with it, and of the environments that grow from it.
    """

    bra: np.ndarray
    ket: np.ndarray
    table: np.ndarray
    data: np.ndarray

    @classmethod
    def zeros(cls, bra: np.ndarray, ket: np.ndarray, channels: Channels, dtype: DTypeLike) -> "Environment":
        table, size = _layout(bra, ket, channels.keys, channels.order, channels.rule)
        return cls(bra, ket, table, np.zeros(size, dtype))

    def within(self, channels: np.ndarray) -> np.ndarray:
        """For each number of `data`, whether it belongs to one of those channels."""
        return _within(self.table, self.bra, self.ket, channels)


@kernel
def _within(table: np.ndarray, bra: np.ndarray, ket: np.ndarray, channels: np.ndarray) -> np.ndarray:
    found = np.zeros((table[0, :, -1] * bra[1]).sum(), np.bool_)
    for a in range(bra.shape[1]):
        for w in channels:
            for i in range(bra[1, a] if table[0, a, w] >= 0 else 0):
                start = table[1, a, -1] + i * table[0, a, -1] + table[1, a, w]
                found[start : start + ket[1, table[0, a, w]]] = True
    return found


@kernel
def _layout(
    bra: np.ndarray, ket: np.ndarray, channel_keys: np.ndarray, order: np.ndarray, rule: np.ndarray
) -> tuple[np.ndarray, int]:
    """One matrix for each bra sector a, with columns (channel, ket index), the channels in `order`.

    [0, a, w] is the ket sector or −1, and [1, a, w] the first column. At w = channels: the width and offset.
    """
    channels = len(order)
    table = np.empty((2, bra.shape[1], channels + 1), np.int64)
    offset = 0
    for a in range(bra.shape[1]):
        width = 0
        for w in order:
            k = find(ket, add(bra[0, a], channel_keys[1, w], rule))
            table[0, a, w], table[1, a, w] = k, width
            if k >= 0:
                width += ket[1, k]
        table[0, a, channels], table[1, a, channels] = width, offset
        offset += width * bra[1, a]
    return table, offset

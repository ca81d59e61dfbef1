"""A small sector with its basis written out: an MPO as a sparse matrix, and vectors as one MPS."""

from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array, csr_array

from clik_hpc.mps.tensors.charges import group_of
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.sector import bond_spaces
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Leg, Tensor


class SectorBasis:
    """`levels[state, site]` lists the sector's product states in rising order."""

    def __init__(self, mpo: MPO, charge: tuple[int, ...]) -> None:
        self._group, self._site_charges = group_of(mpo.moduli), mpo.site_charges
        self._codes: list[np.ndarray] = []
        """For each site, the beginnings of states that end there, as shorter beginning · d + level."""
        keys, levels = np.zeros(1, np.int64), np.zeros((1, 0), np.int64)
        for charges, space in zip(mpo.site_charges, bond_spaces(mpo, charge)[1:], strict=True):
            distinct, kind = np.unique(keys, return_inverse=True)
            reached = self._group.pack(self._group.unpack(distinct)[:, None] + charges)
            parents, level = csr_array(np.isin(reached, space.keys))[kind].nonzero()
            self._codes.append(parents.astype(np.int64) * len(charges) + level)
            keys, levels = reached[kind[parents], level], np.column_stack([levels[parents], level])
        self.levels = levels

    def __len__(self) -> int:
        return len(self.levels)

    def places(self, levels: np.ndarray) -> np.ndarray:
        """Of states of the sector, given as rows of levels."""
        found = np.zeros(len(levels), np.int64)
        for codes, charges, level in zip(self._codes, self._site_charges, levels.T, strict=True):
            found = np.searchsorted(codes, found * len(charges) + level)
        return found

    def matrix(self, mpo: MPO, source: "SectorBasis | None" = None) -> csr_array:
        """M_j[c'] = Σ_c M_{j−1}[c] ⊗ W_j[c, c'], among the beginnings of the sector's states.

        An MPO whose last channel is charged leads into this sector from `source`.
        """
        carried, count = coo_array(np.ones((1, 1), complex)), 1  # rows: channel · count + beginning
        for j, (w, codes) in enumerate(zip(mpo.tensors, self._codes, strict=True)):
            d, channels = len(mpo.site_charges[j]), mpo.channel_charges[j + 1]
            parents, levels = np.divmod((source or self)._codes[j], d)
            before = carried.tocsc()[:, parents].tocoo()
            channel, beginning = np.divmod(before.row.astype(np.int64), count)
            old, new = _equal_pairs(channel * d + levels[before.col], w.left * d + w.column)
            wanted, count = beginning[old] * d + w.row[new], len(codes)
            rows = np.searchsorted(codes, wanted) % count
            inside = codes[rows] == wanted
            old, new, rows = old[inside], new[inside], rows[inside]
            places = w.right[new] * count + rows, before.col[old]
            shape = len(channels) * count, len(parents)
            carried = coo_array((before.data[old] * w.value[new], places), shape)
        matrix = carried.tocsr()[-count:]
        matrix.eliminate_zeros()
        return matrix

    def state(self, columns: np.ndarray) -> MPS:
        """The columns as the members of one state. Entries are only copied, so each keeps its precision.

        A sector of a bond counts the beginnings of states while those are few, and after that their ends
        and the column. Tensors pass such an index on, and hold the entries where a path changes over.
        """
        group, members = self._group, columns.shape[1]
        charges = [q[level] for q, level in zip(self._site_charges, self.levels.T, strict=True)]
        keys = group.pack(np.cumsum([0 * charges[0], *charges], axis=0))
        beginnings, ends = _parts(self.levels), _parts(self.levels[:, ::-1])[::-1]
        bonds = [_Bond(*parts, members) for parts in zip(keys, beginnings, ends, strict=True)]
        bonds[-1].count_ends()
        tensors = []
        for (left, right), q, level in zip(pairwise(bonds), self._site_charges, self.levels.T, strict=True):
            tensor = Tensor.zeros(left.sectors, Leg.of(group.both_signs(q), group.rule), right.sectors)
            offsets, widths = tensor.table[1, right.sector, level], right.sectors[1, right.sector]
            places = offsets[:, None] + left.indices * widths[:, None] + right.indices
            tensor.data[places] = np.where((right.by_ends & ~left.by_ends)[:, None], columns, 1)
            tensors.append(tensor)
        return MPS.of(group, tensors)


class _Bond:
    """Where each basis state, in each member, crosses one bond."""

    def __init__(self, keys: np.ndarray, beginnings: np.ndarray, ends: np.ndarray, members: int) -> None:
        self._keys, self.sector = np.unique(keys, return_inverse=True)
        self._members = members
        (self._left, self._lefts), (self._right, self._rights) = map(self._numbered, (beginnings, ends))
        self._by_ends = self._rights * members < self._lefts

    def count_ends(self) -> None:
        self._by_ends[:] = True

    @property
    def by_ends(self) -> np.ndarray:
        return self._by_ends[self.sector]

    @property
    def sectors(self) -> np.ndarray:
        return np.array([self._keys, np.where(self._by_ends, self._rights * self._members, self._lefts)])

    @property
    def indices(self) -> np.ndarray:
        with_member = self._right[:, None] * self._members + np.arange(self._members)
        return np.where(self.by_ends[:, None], with_member, self._left[:, None])

    def _numbered(self, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each state's part, counted within its sector; and how many each sector has."""
        distinct, number = np.unique(self.sector * len(parts) + parts, return_inverse=True)
        counts = np.bincount(distinct // len(parts))
        return number - (np.cumsum(counts) - counts)[self.sector], counts


def _parts(levels: np.ndarray) -> list[np.ndarray]:
    """For each bond, a number that states share if they agree to its left."""
    parts = [np.zeros(len(levels), np.int64)]
    for level in levels.T:
        parts.append(np.unique(parts[-1] * (level.max() + 1) + level, return_inverse=True)[1])
    return parts


def _equal_pairs(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (i, j) with a[i] = b[j]."""
    shape = (max(a.max(initial=0), b.max(initial=0)) + 1, len(b))
    return csr_array((np.ones(len(b), bool), (b, np.arange(len(b)))), shape)[a].nonzero()

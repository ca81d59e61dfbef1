"""Product configurations |ψ⟩, the operators |ψ⟩⟨φ| made of them, and the generator among those."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from clik_hpc.models.generator import Generator
from clik_hpc.mps.kernels.compiled import kernel
from clik_hpc.mps.tensors.charges import group_of
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.sector import bond_spaces

Configuration = tuple[int, ...]
"""Each site's level, counted by rising charge. A bath's hierarchy has only its level 0."""


class Configurations:
    """Those whose projector lies in the steady state's sector."""

    def __init__(self, generator: Generator) -> None:
        mpo = generator.mpo
        self._mpo, self._group, self._charge = mpo, group_of(mpo.moduli), generator.sectors[0].charge
        self._counts = [int(np.count_nonzero(trace)) for trace in generator.trace]
        counted = mpo.moduli[:1] == (0,)
        self._indices = [
            np.argsort(charges[: d * d : d, 0], kind="stable") if counted else np.arange(d)
            for charges, d in zip(mpo.site_charges, self._counts, strict=True)
        ]

    def random(self, random: np.random.Generator) -> Configuration:
        total, levels = np.zeros(len(self._charge), np.int64), []
        for j, space in enumerate(bond_spaces(self._mpo, self._charge)[1:]):
            totals = total + self._mpo.site_charges[j][self._indices[j] * (self._counts[j] + 1)]
            levels.append(int(random.choice(np.flatnonzero(np.isin(self._group.pack(totals), space.keys)))))
            total = totals[levels[-1]]
        return tuple(levels)

    def neighbours(self, configuration: Configuration) -> list[Configuration]:
        """One hop away; and, unless the total is conserved, one step away on one site."""
        moved = np.array([configuration, *self._moved(configuration)])
        kept = self.in_sector(self.operators(moved, moved))
        return [tuple(levels) for levels in moved[kept][1:].tolist()]

    def _moved(self, configuration: Configuration) -> Iterator[list[int]]:
        sites = [j for j, count in enumerate(self._counts) if count > 1]
        moves = [{j: step} for j in sites for step in (1, -1)]
        moves += [{i: step, j: -step} for i, j in pairwise(sites) for step in (1, -1)]
        for move in moves:
            if all(0 <= configuration[j] + step < self._counts[j] for j, step in move.items()):
                yield [level + move.get(j, 0) for j, level in enumerate(configuration)]

    def operators(self, kets: np.ndarray, bras: np.ndarray) -> np.ndarray:
        """The fused local indices of each |ket⟩⟨bra|: shape (operators, sites)."""
        columns = zip(self._indices, kets.T, bras.T, strict=True)
        return np.column_stack([index[ket] * len(index) + index[bra] for index, ket, bra in columns])

    def in_sector(self, operators: np.ndarray) -> np.ndarray:
        totals = sum(q[column] for q, column in zip(self._mpo.site_charges, operators.T, strict=True))
        return self._group.pack(np.asarray(totals)) == self._group.pack(self._charge)

    def added_operators(self, members: Sequence[Configuration], known: int) -> tuple[np.ndarray, np.ndarray]:
        """The sector's operators that need a member beyond the first `known`, and each adjoint's place."""
        kets, bras = np.indices((len(members),) * 2).reshape(2, -1)
        operators = self.operators(np.array(members)[kets], np.array(members)[bras])
        kept = (np.maximum(kets, bras) >= known) & self.in_sector(operators)
        return operators[kept], (np.cumsum(kept) - 1)[(bras * len(members) + kets)[kept]]


class Elements:
    """⟨a|MPO|b⟩ between product operators, each of which is a row of local indices."""

    def __init__(self, mpo: MPO) -> None:
        self._channels, self._last = mpo.bond_dimension, len(mpo.channel_charges[-1]) - 1
        self._offsets = np.cumsum([0, *map(len, mpo.site_charges)])
        rows = np.concatenate([w.row + at for w, at in zip(mpo.tensors, self._offsets, strict=False)])
        order = np.argsort(rows, kind="stable")
        self._starts = np.searchsorted(rows[order], np.arange(self._offsets[-1] + 1))
        entries = [np.column_stack([w.column, w.left, w.right]) for w in mpo.tensors]
        self._entries = np.concatenate(entries)[order]
        self._values = np.concatenate([w.value for w in mpo.tensors])[order]

    def __call__(self, bras: np.ndarray, kets: np.ndarray) -> np.ndarray:
        rows, columns = np.ascontiguousarray(bras + self._offsets[:-1]), np.ascontiguousarray(kets)
        return _walk(rows, columns, self._starts, self._entries, self._values, self._channels, self._last)


@kernel
def _walk(
    rows: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
    entries: np.ndarray,
    values: np.ndarray,
    channels: int,
    last: int,
) -> np.ndarray:
    """Carry the MPO's channels along the chain for each pair, until none is left."""
    out = np.zeros((len(rows), len(columns)), np.complex128)
    carried = np.empty((2, channels), np.complex128)
    for a in range(len(rows)):
        for b in range(len(columns)):
            for w in range(channels):
                carried[0, w] = w == 0
            alive = True
            for j in range(rows.shape[1]):
                now, following, alive = j % 2, 1 - j % 2, False
                for w in range(channels):
                    carried[following, w] = 0
                for e in range(starts[rows[a, j]], starts[rows[a, j] + 1]):
                    if entries[e, 0] == columns[b, j] and carried[now, entries[e, 1]] != 0:
                        carried[following, entries[e, 2]] += carried[now, entries[e, 1]] * values[e]
                        alive = True
                if not alive:
                    break
            if alive:
                out[a, b] = carried[rows.shape[1] % 2, last]
    return out

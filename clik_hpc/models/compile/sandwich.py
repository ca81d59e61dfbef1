"""The map ρ → B ρ C as MPOs, one for each change of the sector that it makes."""

from collections import defaultdict

import numpy as np
import scipy.sparse

from clik_hpc.models.algebra.chain import Strings
from clik_hpc.models.compile.automaton import END, START, Superoperator, paths_of
from clik_hpc.models.compile.local_basis import NEGLIGIBLE, Charge
from clik_hpc.models.compile.observables import Observer
from clik_hpc.mps.tensors.charges import group_of
from clik_hpc.mps.tensors.mpo import MPO, MPOTensor

_Channel = tuple[int, Charge]
"""A path's channel, and the charge that was added to the left of it."""
_Edge = tuple[_Channel, _Channel, np.ndarray, np.ndarray, np.ndarray]
"""With the rows, the columns and the values of its local operator."""


def sandwiches(observer: Observer, like: MPO, pairs: list[tuple[Strings, Strings]]) -> dict[Charge, MPO]:
    """Σ B ρ D† over the pairs (B, D), on the sites of `like`. Each MPO's last channel carries its charge."""
    whole = Superoperator.zero(len(like))
    for pair in pairs:
        ket, bra = (
            {
                tuple((observer.positions[site], word) for site, word in string): x
                for string, x in each.items()
            }
            for each in pair
        )
        whole.add_sandwich(paths_of(ket), paths_of(bra))
    edges = _by_charge(observer, like, whole)
    ends = sorted({right for _, right, *_ in edges[-1] if right[0] == END})
    return {end[1]: _ending_in(end, edges, like) for end in ends}


def _by_charge(observer: Observer, like: MPO, whole: Superoperator) -> list[list[_Edge]]:
    group, sites = group_of(like.moduli), dict(zip(observer.positions, observer.chain.sites, strict=True))
    reached: dict[int, set[Charge]] = {START: {(0,) * len(like.moduli)}}
    found: list[list[_Edge]] = []
    for position, charges in enumerate(like.site_charges):
        found.append([])
        idle = [(START, START, ((), ()), 1 + 0j), (END, END, ((), ()), 1 + 0j)]
        for left, right, words, weight in idle + whole.edges[position]:
            local = scipy.sparse.eye_array(len(charges), format="coo")
            if any(words):
                ket, bra = (_without_rounding(sites[position].matrix(word)) for word in words)
                local = scipy.sparse.kron(ket, bra.conj(), format="coo")
            for before in sorted(reached.get(left, ())):
                keys = group.pack(np.array(before, np.int64) + charges[local.row] - charges[local.col])
                for key in np.unique(keys):
                    own, after = keys == key, tuple(group.unpack(key).tolist())
                    entries = local.row[own], local.col[own], weight * local.data[own]
                    found[-1].append(((left, before), (right, after), *entries))
        reached = defaultdict(set)
        for _, (channel, charge), *_ in found[-1]:
            reached[channel].add(charge)
    return found


def _without_rounding(matrix: np.ndarray) -> scipy.sparse.coo_array:
    return scipy.sparse.coo_array(matrix * (np.abs(matrix) > NEGLIGIBLE * np.abs(matrix).max()))


def _ending_in(end: _Channel, edges: list[list[_Edge]], like: MPO) -> MPO:
    """The paths to one last channel. Every bond lists that one last, and the one where they start first."""
    start, width = (START, (0,) * len(like.moduli)), len(like.moduli)
    alive, bonds, tensors = {end}, [[start, end]], []
    for site in reversed(edges):
        used = [edge for edge in site if edge[1] in alive]
        alive = {edge[0] for edge in used}
        bonds.append([start, *sorted(alive - {start, end}), end])
        after, before = ({channel: k for k, channel in enumerate(bond)} for bond in bonds[-2:])
        parts = [np.broadcast_arrays(before[left], after[right], *entries) for left, right, *entries in used]
        *indices, values = map(np.concatenate, zip(*parts, strict=True))
        left, right, row, column = np.array(indices, np.int64)
        tensors.append(MPOTensor(left, right, row, column, values.astype(np.complex128)))
    channels = tuple(
        np.array([q for _, q in bond], np.int64).reshape(len(bond), width) for bond in bonds[::-1]
    )
    return MPO(like.moduli, like.site_charges, channels, tuple(tensors[::-1]))

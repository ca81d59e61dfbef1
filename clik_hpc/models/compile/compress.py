"""A superoperator's paths → the smallest MPO in triangular form.

One sweep drops each channel whose left part is a combination of other channels' left parts, and a second
does the same from the right. A third drops those that are such combinations only up to rounding.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache
from itertools import count

import numpy as np
import scipy.sparse

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.dense import summed
from clik_hpc.models.compile.automaton import END, START, Label, Superoperator
from clik_hpc.models.compile.channels import (
    ROUNDING,
    carried_left,
    drop_to_numerical_rank,
    independent,
    without_rounding,
)
from clik_hpc.models.compile.dense import with_matrix
from clik_hpc.models.compile.local_basis import Charge, LocalBasis
from clik_hpc.models.language import limits
from clik_hpc.models.physics.layout import FusedSite
from clik_hpc.models.physics.symmetries import Symmetries
from clik_hpc.mps.tensors.mpo import MPO, MPOTensor

_LARGEST_TENSOR = 100_000_000


@dataclass
class _Tensor:
    """weights[left, element, right], over pairs of a ket's and a bra's basis element."""

    weights: np.ndarray
    elements: list[tuple[int, int]]
    ket: LocalBasis
    bra: LocalBasis


def compile_mpo(superoperator: Superoperator, symmetries: Symmetries) -> MPO:
    tensors, charges = _sweep_right(superoperator, symmetries)
    _sweep_left(tensors, charges)
    weights = [tensor.weights for tensor in tensors]
    drop_to_numerical_rank(weights, charges)
    tensors = [replace(tensor, weights=own) for tensor, own in zip(tensors, weights, strict=True)]
    if (entries := sum(map(_count_entries, tensors))) > limits.MPO_ENTRIES:
        raise InputError(
            f"the MPO would take about {40e-9 * entries:,.0f} GB, with {entries:,} entries where the limit "
            f"is {limits.MPO_ENTRIES:,}; lower the sites' dimension or the length"
        )
    fused = {site: symmetries.fused_charges(site) for site in dict.fromkeys(symmetries.sites)}
    width = len(symmetries.moduli)
    mpo = MPO(
        symmetries.moduli,
        tuple(fused[site] for site in symmetries.sites),
        tuple(np.array(q, dtype=np.int64).reshape(len(q), width)[_end_last(len(q))] for q in charges),
        tuple(_entries(tensor) for tensor in tensors),
    )
    return with_matrix(mpo, summed(superoperator.dense), symmetries) if superoperator.dense else mpo


def _sweep_right(
    superoperator: Superoperator, symmetries: Symmetries
) -> tuple[list[_Tensor], list[list[Charge]]]:
    """Split the channels by charge, and keep those with independent left parts."""

    @cache
    def bases(site: FusedSite) -> tuple[LocalBasis, LocalBasis]:
        return (
            LocalBasis(site.ket, symmetries.charges(site.ket, False), symmetries.reduced),
            LocalBasis(site.bra, symmetries.charges(site.bra, True), symmetries.reduced),
        )

    @cache
    def plus(a: Charge, b: Charge) -> Charge:
        return tuple((x + y) % n if n else x + y for x, y, n in zip(a, b, symmetries.moduli, strict=True))

    @cache
    def expand(site: FusedSite, label: Label) -> list[tuple[tuple[int, int], Charge, complex]]:
        ket, bra = bases(site)
        return [
            ((a, b), plus(ket.charges[a], bra.charges[b]), x * y.conjugate())
            for a, x in ket.expand(label[0])
            for b, y in bra.expand(label[1])
        ]

    neutral = (0,) * len(symmetries.moduli)
    channels = [(START, neutral), (END, neutral)]
    carry = np.eye(2, dtype=complex)
    tensors, charges = [], [[neutral, neutral]]
    for position, site in enumerate(symmetries.sites):
        arriving = defaultdict(list)
        for row, (channel, charge) in enumerate(channels):
            arriving[channel].append((row, charge))
        columns = defaultdict(count(2).__next__, {(START, neutral): START, (END, neutral): END})
        elements = defaultdict(count(1).__next__, {(0, 0): 0})
        entries = [(START, 0, START, 1 + 0j), (END, 0, END, 1 + 0j)]
        for left, right, label, weight in superoperator.edges[position]:
            for element, change, value in expand(site, label):
                for row, charge in arriving[left]:
                    total = plus(charge, change)
                    if right != END or total == neutral:  # the charged terms cancel, by the symmetry
                        entries.append((row, elements[element], columns[right, total], weight * value))
        weights = _carried(carry, entries, len(elements), len(columns))
        channels = list(columns)
        following = superoperator.edges[position + 1] if position + 1 < len(symmetries.sites) else []
        going_on = {left for left, right, _, _ in following if right != END}
        # Keeping the long channels leaves those that end on the next site as they are.
        preferred = np.array([channel in going_on for channel, _ in channels])
        vectors = weights.reshape(-1, len(channels))
        kept, scales, carry = independent(vectors, [q for _, q in channels], START, preferred)
        tensors.append(_Tensor(weights[:, :, kept] / scales, list(elements), *bases(site)))
        charges.append([channels[k][1] for k in kept])
    tensors[-1].weights = tensors[-1].weights[:, :, :2]
    charges[-1] = charges[-1][:2]
    return tensors, charges


def _carried(
    carry: np.ndarray, entries: list[tuple[int, int, int, complex]], elements: int, columns: int
) -> np.ndarray:
    """carry @ the tensor of these entries, with what cancels set to zero."""
    if len(carry) > limits.CHANNELS or len(carry) * elements * columns > _LARGEST_TENSOR:
        raise InputError(
            f"the terms are too many and too far-reaching for an MPO of at most {limits.CHANNELS} channels"
        )
    row, element, column, value = map(np.array, zip(*entries, strict=True))
    place, shape = (row, element * columns + column), (carry.shape[1], elements * columns)
    product = carry @ scipy.sparse.csc_array((value, place), shape)
    sizes = np.abs(carry) @ scipy.sparse.csc_array((np.abs(value), place), shape)
    return without_rounding(product, sizes).reshape(len(carry), elements, columns)


def _sweep_left(tensors: list[_Tensor], charges: list[list[Charge]]) -> None:
    """Keep the channels with independent right parts, each scaled to size 1."""
    for bond in range(len(tensors) - 1, 0, -1):
        weights, before = tensors[bond].weights, tensors[bond - 1].weights
        ending = np.count_nonzero(weights[:, :, 2:], axis=(1, 2)) == 0
        kept, scales, carry = independent(weights.reshape(len(weights), -1).T, charges[bond], END, ending)
        tensors[bond].weights = weights[kept] / scales[:, None, None]
        tensors[bond - 1].weights = carried_left(before, carry)
        charges[bond] = [charges[bond][k] for k in kept]


def _end_last(channels: int) -> np.ndarray:
    return np.array([START, *range(2, channels), END])


def _count_entries(tensor: _Tensor) -> int:
    sizes = [
        np.count_nonzero(tensor.ket.matrices[a]) * np.count_nonzero(tensor.bra.matrices[b])
        for a, b in tensor.elements
    ]
    return int((np.array(sizes)[:, None] * (tensor.weights != 0)).max(axis=1).sum())


def _entries(tensor: _Tensor) -> MPOTensor:
    weights = tensor.weights[_end_last(len(tensor.weights))][:, :, _end_last(tensor.weights.shape[2])]
    ket_size, bra_size = len(tensor.ket.matrices[0]), len(tensor.bra.matrices[0])
    size = ket_size * bra_size
    places, values = [], []
    for a, b in tensor.elements:
        ket, bra = tensor.ket.matrices[a], tensor.bra.matrices[b].conj()
        (i, j), (k, m) = np.nonzero(ket), np.nonzero(bra)
        places.append(np.add.outer((i * size + j) * bra_size, k * size + m).ravel())
        values.append(np.outer(ket[i, j], bra[k, m]).ravel())
    used, columns = np.unique(np.concatenate(places), return_inverse=True)
    starts = np.cumsum([0, *map(len, places)])
    basis = scipy.sparse.csr_array((np.concatenate(values), columns, starts), (len(places), len(used)))
    edges = scipy.sparse.csr_array(weights.transpose(0, 2, 1).reshape(-1, len(places)))
    product = edges @ basis
    product = product.multiply(abs(product) > 0.1 * ROUNDING * (abs(edges) @ abs(basis))).tocsr()
    product.eliminate_zeros()
    product.sort_indices()
    entries = product.tocoo()
    left, right = np.divmod(entries.row.astype(np.int64), weights.shape[2])
    row, column = np.divmod(used[entries.col].astype(np.int64), size)
    return MPOTensor(left, right, row, column, entries.data.astype(complex))

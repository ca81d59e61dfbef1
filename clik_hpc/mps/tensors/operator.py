"""An MPO arranged for the kernels, in each direction, and its action on tensors."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from clik_hpc.mps.kernels import plans, products
from clik_hpc.mps.kernels.compiled import shared
from clik_hpc.mps.kernels.simd import MOST_LANES, VECTOR_BYTES
from clik_hpc.mps.tensors.charges import Group, group_of
from clik_hpc.mps.tensors.environment import Channels, Environment
from clik_hpc.mps.tensors.mpo import MPO, MPOTensor
from clik_hpc.mps.tensors.tensor import Leg, Tensor

Action = Callable[[np.ndarray, np.ndarray], None]
"""Writes a linear map of its first argument into its second."""


class Terms(NamedTuple):
    """Half of a site's operator. A term maps one copy of the site's states to another (see `plans`)."""

    states: np.ndarray
    """Rows of (s, its copy, its charge's number), in the order that keeps a row's columns rising."""
    starts: np.ndarray
    """Of the terms of each group and resulting copy."""
    terms: np.ndarray
    """Rows of (tensor acted on, channel, copy acted on)."""
    coefficients: dict[int, np.ndarray]
    """For each term and resulting charge, and then a vector of zeros. The key is the bytes of a number."""

    def arrays(self, like: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.starts, self.terms, self.coefficients[like.itemsize]


class SiteOperator(NamedTuple):
    """One MPO tensor, split into two halves that meet in a few groups of MPO indices (channels).

    All channels whose terms end here share the last group: their local operators act before the left
    environment, which then takes one GEMM for all. Each other channel has a group, and its operators act
    after. A nearest-neighbour model thus has two groups, however many channels it has.
    """

    leg: Leg
    after: Channels
    groups: np.ndarray
    """Rows of (first channel, last channel, the negative key of the channel that the result is in)."""
    copies: np.ndarray
    """Each state's number among those of its charge."""
    left: Terms
    right: Terms


class Direction(NamedTuple):
    """The MPO, as a sweep from one end meets it."""

    sites: tuple[SiteOperator, ...]
    first: Channels
    begin: int
    """The channel on which the operator enters."""

    def edge(self, bond: np.ndarray, dtype: DTypeLike = np.complex128) -> Environment:
        edge = Environment.zeros(bond, bond, self.first, dtype)
        edge.data[edge.table[1, 0, self.begin]] = 1
        return edge


@lru_cache(maxsize=32)
def directions(mpo: MPO) -> tuple[Direction, Direction]:
    """From the left, and from the right."""
    group = group_of(mpo.moduli)
    legs = [Leg.of(group.both_signs(charges), group.rule) for charges in mpo.site_charges]
    keys = [group.both_signs(charges) for charges in mpo.channel_charges]
    mirrored = [MPOTensor(w.right, w.left, w.row, w.column, w.value) for w in mpo.tensors[::-1]]
    return (
        _direction(group, list(mpo.tensors), legs, keys, ends_last=True),
        _direction(group, mirrored, [leg.flipped() for leg in legs[::-1]], keys[::-1], ends_last=False),
    )


def _direction(
    group: Group, tensors: list[MPOTensor], legs: list[Leg], keys: list[np.ndarray], ends_last: bool
) -> Direction:
    counts = [k.shape[1] for k in keys]
    begun, ended = [0] * len(keys), [n - 1 for n in counts]
    if not ends_last:
        begun, ended = ended, begun
    own_group = [np.unique(w.left[w.right != ended[j + 1]]) for j, w in enumerate(tensors)]
    own_group.append(np.zeros(0, np.int64))
    channels = [
        Channels(k, np.concatenate([own, np.setdiff1d(np.arange(n), own)]), legs[0].rule, own[own != first])
        for k, n, own, first in zip(keys, counts, own_group, begun, strict=True)
    ]
    sites = tuple(
        _site_operator(group, w, legs[j], own_group[j], channels[j], channels[j + 1], ended[j + 1])
        for j, w in enumerate(tensors)
    )
    return Direction(sites, channels[0], begun[0])


def _site_operator(
    group: Group, w: MPOTensor, leg: Leg, own_group: np.ndarray, before: Channels, after: Channels, ended: int
) -> SiteOperator:
    d, n = leg.keys.shape[1], len(own_group)
    ends, states = ~np.isin(w.left, own_group), np.arange(d)
    groups = [(channel, channel, before.keys[1, channel]) for channel in own_group]
    groups.append((before.order[n], before.order[-1], after.keys[1, ended]))
    charges, copies = _charges_and_copies(group, leg)
    left: list[tuple[Any, ...]] = [(k, 0, channel, states, states, 1) for k, channel in enumerate(own_group)]
    left.append((n, 0, w.left[ends], w.row[ends], w.column[ends], w.value[ends]))
    fanned = (np.searchsorted(own_group, w.left), w.right, w.row, w.column, w.value)
    right = [(0, *(part[~ends] for part in fanned)), (0, n, ended, states, states, 1)]
    return SiteOperator(
        leg,
        after,
        np.array(groups, np.int64),
        copies,
        _terms(left, n + 1, charges, copies),
        _terms(right, 1, charges.max() - charges, copies),
    )


def _charges_and_copies(group: Group, leg: Leg) -> tuple[np.ndarray, np.ndarray]:
    """Charges are numbered in the order of a bond's sectors."""
    signed = group.unpack(leg.keys[0])
    charges = np.unique(group.pack(signed - signed.min(axis=0)), return_inverse=True)[1]
    order, copies = np.argsort(charges, kind="stable"), np.empty(len(charges), np.int64)
    copies[order] = np.arange(len(order)) - np.searchsorted(charges[order], charges[order])
    return charges, copies


def _terms(entries: list[tuple[Any, ...]], groups: int, charges: np.ndarray, copies: np.ndarray) -> Terms:
    """From entries (group, tensor acted on, channel, row, column, value)."""
    group, source, channel, row, column, value = map(
        np.concatenate, zip(*(np.broadcast_arrays(*part) for part in entries), strict=True)
    )
    count = copies.max() + 1
    fields = (group * count + copies[row], source, channel, copies[column])
    shape = [field.max() + 1 for field in fields]
    distinct, term = np.unique(np.ravel_multi_index(fields, shape), return_inverse=True)
    listed, *terms = np.unravel_index(distinct, shape)
    coefficients = np.zeros((len(distinct) + MOST_LANES, charges.max() + 1), np.complex128)
    np.add.at(coefficients, (term, charges[row]), value)
    order = np.lexsort((charges, copies))
    return Terms(
        np.column_stack([order, copies[order], charges[order]]),
        np.searchsorted(listed, np.arange(groups * count + 1)),
        np.column_stack(terms),
        {16: coefficients, 8: coefficients.astype(np.complex64)},
    )


class LeftHalf:
    """The left environment and the site's operator, applied to tensors of one shape."""

    def __init__(self, before: Environment, site: SiteOperator, ket: Tensor) -> None:
        self._before, self._site, self._ket = before, site, ket
        self._lanes, shape = VECTOR_BYTES // before.data.itemsize, (ket.table, ket.left, ket.right)
        operator = (site.leg.keys, site.leg.rule, site.groups, site.left.states, site.copies)
        tasks, chunks, origins, size, self._origins, results = plans.plan_left(
            before.table, before.bra, *shape, *operator, self._lanes
        )
        self._rows, self._products = (np.zeros(n, before.data.dtype) for n in (size, results))
        self._spreading = (*shape, site.copies, origins)
        terms, shapes = site.left.arrays(before.data), (before.table, before.ket, origins)
        self._plan = (tasks, chunks, terms, shapes, before.data, self._rows, self._products)

    def next_environment(self, bra: Tensor) -> Environment:
        """The environment one site further."""
        self._load(self._cast(self._ket.data))
        out = Environment.zeros(bra.right, self._ket.right, self._site.after, self._products.dtype)
        shared(products.times_bra, len(self._ket.data), *self._right_plan(bra, out), self._cast(bra.data))
        return out

    def applied(self, ket: Tensor, after: Environment) -> Tensor:
        """The product with any right environment."""
        out = Tensor.zeros(self._before.bra, self._site.leg, after.bra)
        data = self._cast(out.data)
        self.effective_operator(after, out)(self._cast(ket.data), data)
        return out.holding(data.astype(np.complex128, copy=False))

    def effective_operator(self, after: Environment, shape: Tensor) -> Action:
        """The effective operator on the site."""
        plan = self._right_plan(shape, after)

        def act(vector: np.ndarray, out: np.ndarray) -> None:
            self._load(vector)
            shared(products.times_environment, len(vector), *plan, out)

        return act

    def _cast(self, data: np.ndarray) -> np.ndarray:
        return data.astype(self._products.dtype, copy=False)

    def _load(self, data: np.ndarray) -> None:
        shared(products.spread, len(data) // 8, *self._spreading, data, self._rows)
        shared(products.times_environment, len(data), *self._plan)

    def _right_plan(self, bra: Tensor, after: Environment) -> tuple[Any, ...]:
        terms = self._site.right
        plan = plans.plan_right(after.table, bra.table, bra.left, bra.right, terms.states, self._lanes)
        shapes = (after.table, after.ket, self._origins)
        return *plan, terms.arrays(after.data), shapes, after.data, self._products

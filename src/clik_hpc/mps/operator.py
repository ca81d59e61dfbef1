"""An MPO arranged for the kernels, in each direction, and its action on tensors."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from clik_hpc.mps import plans
from clik_hpc.mps.charges import group_of
from clik_hpc.mps.compiled import shared
from clik_hpc.mps.mpo import MPO, MPOTensor
from clik_hpc.mps.tensor import Leg, Tensor

Action = Callable[[np.ndarray, np.ndarray], None]
"""Writes a linear map of its first argument into its second."""


class Channels(NamedTuple):
    """An MPO bond, as the site that follows it wants its environment."""

    keys: np.ndarray
    order: np.ndarray
    rule: np.ndarray
    passing: np.ndarray
    """The channels of terms that have begun and do not end on that site."""


class Environment(NamedTuple):
    """E[bra index, channel, ket index], laid out as `plans.environment_layout` says.

    Its precision is that of all work with it, and of the environments that grow from it.
    """

    bra: np.ndarray
    ket: np.ndarray
    table: np.ndarray
    data: np.ndarray

    @classmethod
    def zeros(cls, bra: np.ndarray, ket: np.ndarray, channels: Channels, dtype: DTypeLike) -> "Environment":
        table, size = plans.environment_layout(bra, ket, channels.keys, channels.order, channels.rule)
        return cls(bra, ket, table, np.zeros(size, dtype))


class SiteOperator(NamedTuple):
    """One MPO tensor, split into two halves that meet in a few groups of MPO indices (channels).

    All channels whose terms end here share the last group: their local operators act before the left
    environment, which then takes one GEMM for all. Each other channel has a group, and its operators act
    after. A nearest-neighbour model thus has two groups, however many channels it has.
    """

    leg: Leg
    after: Channels
    groups: np.ndarray
    """Rows of (first entry, end of entries, first channel, last channel)."""
    left_entries: np.ndarray
    """Rows of (channel, row, column)."""
    left_values: np.ndarray
    right_entries: np.ndarray
    """Rows of (group, channel, column), sorted by row."""
    right_values: np.ndarray
    right_starts: np.ndarray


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
        _direction(list(mpo.tensors), legs, keys, ends_last=True),
        _direction(mirrored, [leg.flipped() for leg in legs[::-1]], keys[::-1], ends_last=False),
    )


def _direction(
    tensors: list[MPOTensor], legs: list[Leg], keys: list[np.ndarray], ends_last: bool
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
        _site_operator(w, legs[j], own_group[j], channels[j].order, channels[j + 1], ended[j + 1])
        for j, w in enumerate(tensors)
    )
    return Direction(sites, channels[0], begun[0])


def _site_operator(
    w: MPOTensor, leg: Leg, own_group: np.ndarray, order: np.ndarray, after: Channels, ended: int
) -> SiteOperator:
    d, n = leg.keys.shape[1], len(own_group)
    ends, states = ~np.isin(w.left, own_group), np.arange(d)
    carried = np.column_stack([np.repeat(own_group, d), np.tile(states, n), np.tile(states, n)])
    left = np.concatenate([carried, np.column_stack([w.left, w.row, w.column])[ends]])
    groups = [(k * d, (k + 1) * d, channel, channel) for k, channel in enumerate(own_group)]
    groups.append((n * d, len(left), order[n], order[-1]))
    fanned = np.column_stack([np.searchsorted(own_group, w.left), w.right, w.column])[~ends]
    right = np.concatenate([fanned, np.column_stack([np.full(d, n), np.full(d, ended), states])])
    rows = np.concatenate([w.row[~ends], states])
    by_row = np.lexsort((right[:, 1], rows))
    return SiteOperator(
        leg,
        after,
        np.array(groups, np.int64),
        np.ascontiguousarray(left, np.int64),
        np.concatenate([np.ones(n * d, np.complex128), w.value[ends]]),
        np.ascontiguousarray(right[by_row], np.int64),
        np.concatenate([w.value[~ends], np.ones(d, np.complex128)])[by_row],
        np.searchsorted(rows[by_row], np.arange(d + 1)),
    )


class LeftHalf:
    """The left environment and the site's operator, applied to tensors of one shape."""

    def __init__(self, before: Environment, site: SiteOperator, ket: Tensor) -> None:
        self._before, self._site, self._ket = before, site, ket.right
        shape = (ket.table, ket.left, ket.right, site.leg.keys)
        self._tasks, self._moves, self._places, size = plans.plan_left(
            before.table, before.bra, *shape, site.groups, site.left_entries, site.leg.rule
        )
        self._products = np.empty(size, before.data.dtype)
        self._left_values, self._right_values = self._cast(site.left_values), self._cast(site.right_values)
        self._data = ket.data

    def next_environment(self, bra: Tensor) -> Environment:
        """The environment one site further."""
        self._load(self._cast(self._data))
        out = Environment.zeros(bra.right, self._ket, self._site.after, self._products.dtype)
        self._finish(plans.TENSOR_TIMES_X, self._plan(bra, out), out.data, self._cast(bra.data))
        return out

    def applied(self, ket: Tensor, after: Environment) -> Tensor:
        """The product with any right environment."""
        self._load(self._cast(ket.data))
        out = Tensor.zeros(self._before.bra, self._site.leg, after.bra)
        data = self._cast(out.data)
        self._finish(plans.X_TIMES_ENVIRONMENT, self._plan(out, after), after.data, data)
        return out.holding(data.astype(np.complex128, copy=False))

    def effective_operator(self, after: Environment, shape: Tensor) -> Action:
        """The effective operator on the site."""
        plan = self._plan(shape, after)

        def act(vector: np.ndarray, out: np.ndarray) -> None:
            self._load(vector)
            self._finish(plans.X_TIMES_ENVIRONMENT, plan, after.data, out)

        return act

    def _cast(self, data: np.ndarray) -> np.ndarray:
        return data.astype(self._products.dtype, copy=False)

    def _load(self, data: np.ndarray) -> None:
        plan = (self._tasks, self._moves, self._left_values)
        shared(
            plans.carry_out,
            len(data),
            plans.ENVIRONMENT_TIMES_X,
            *plan,
            data,
            self._before.data,
            self._products,
        )

    def _plan(self, bra: Tensor, after: Environment) -> tuple[np.ndarray, np.ndarray]:
        entries = (self._site.right_entries, self._site.right_starts)
        return plans.plan_right(
            self._places, bra.table, bra.left, bra.right, after.table, self._ket, *entries
        )

    def _finish(
        self, product: int, plan: tuple[np.ndarray, ...], block: np.ndarray, tensor: np.ndarray
    ) -> None:
        products = self._products
        shared(
            plans.carry_out, len(products) // 2, product, *plan, self._right_values, products, block, tensor
        )


def bond_action(before: Environment, after: Environment, matrix: Tensor) -> Action:
    """The effective operator on a bond matrix."""
    stacked, first_tasks, first_moves, tasks, moves, size = plans.plan_bond(
        before.table, before.data, after.table, matrix.table, matrix.left, matrix.right
    )
    half, work, one = np.empty(size, stacked.dtype), size // 8, np.ones(1, stacked.dtype)
    first, second = (first_tasks, first_moves, one), (tasks, moves, one)

    def act(vector: np.ndarray, out: np.ndarray) -> None:
        shared(plans.carry_out, work, plans.ENVIRONMENT_TIMES_X, *first, vector, stacked, half)
        shared(plans.carry_out, work, plans.X_TIMES_ENVIRONMENT, *second, half, after.data, out)

    return act

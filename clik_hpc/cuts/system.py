"""A model's generator as a sum of products of words, which hold at any cut, and its cuts."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from clik_hpc.models.algebra.dense import Sandwich
from clik_hpc.models.algebra.functions import plain_symbols
from clik_hpc.models.algebra.ladder import ResizedBoson, fitted
from clik_hpc.models.algebra.operators import Function, Matrix, Symbol
from clik_hpc.models.compile.automaton import END, START, Label, Superoperator
from clik_hpc.models.language import limits
from clik_hpc.models.model import Model
from clik_hpc.models.physics.baths import Exponent
from clik_hpc.models.physics.layout import FusedSite
from clik_hpc.models.physics.lindbladian import dense_pairs
from clik_hpc.models.truncation import OCCUPATION, Cuts, bosons, is_approximate, least_rise

Product = tuple[tuple[int, Label], ...]
"""ρ → A ρ B†, as the words of A and of B on each fused site that either acts on, by rising position."""
Terms = dict[Product, complex]
Levels = dict[int, int]
"""The cut or the depth of each fused site that has one, by its position."""

_FEW_BOSONS = 3
"""So many get a cut each. In a longer chain, those at one place of the unit cell share theirs."""


@dataclass(frozen=True)
class Group:
    """Sites whose cuts rise together."""

    place: str
    entries: tuple[int, ...]
    """Where they stand in that key's list."""
    positions: tuple[int, ...]
    is_open: bool


class System:
    """What all trials of one model share."""

    def __init__(self, model: Model) -> None:
        self.model, self.sites = model, model.layout.sites
        self.terms = _products(model.superoperator)
        self._exponents = {
            position: bath.exponent
            for position, bath in zip(model.layout.bath_positions, model.baths, strict=True)
        }
        self.groups = [*self._boson_groups(), *self._bath_groups()]
        self.bosons = [k for group in self.groups if group.place == OCCUPATION for k in group.positions]
        self.is_weighted = any(kind.shares for kind in model.chain.kinds)
        """Whether a total has weights. No piece of the chain can then be given its share of it."""
        self.least_rise = least_rise(model.chain)
        self.touching: dict[int, list[Product]] = defaultdict(list)
        for product in self.terms:
            for position, _ in product:
                self.touching[position].append(product)

    def _boson_groups(self) -> list[Group]:
        model = self.model
        if OCCUPATION not in model.cut_keys:
            return []
        sites = bosons(model.chain)
        members = defaultdict(list)
        for entry, site in enumerate(sites):
            period = model.length if len(sites) <= _FEW_BOSONS else model.cell_length
            image = model.length - 1 - site if model.symmetry.mirror else site
            if is_approximate(model.sites[site]):
                members[min(site % period, image % period)].append(entry)
        positions, is_open = model.layout.positions, model.cut_keys[OCCUPATION]
        return [
            Group(OCCUPATION, tuple(own), tuple(positions[sites[entry]] for entry in own), is_open)
            for own in members.values()
        ]

    def _bath_groups(self) -> list[Group]:
        model, members = self.model, defaultdict(list)
        for place, position in zip(model.bath_places, model.layout.bath_positions, strict=True):
            if place in model.cut_keys:
                members[place, self._exponents[position].entries].append(position)
        return [
            Group(place, entries, tuple(own), model.cut_keys[place])
            for (place, entries), own in members.items()
        ]

    def levels(self, cuts: Cuts) -> Levels:
        """From cuts as a job gives them."""
        found: Levels = {}
        for group in self.groups:
            own = [cuts[group.place][entry] for entry in group.entries]
            each = own if group.place == OCCUPATION else own[:1] * len(group.positions)
            found |= zip(group.positions, each, strict=True)
        return found

    def cuts(self, levels: Levels, *, given_too: bool = False) -> Cuts:
        """The inverse of `levels`, for the open cuts. The others stay the model's, unless `given_too`."""
        cuts = self.model.cuts
        for group in (group for group in self.groups if group.is_open or given_too):
            own = group.positions if group.place == OCCUPATION else group.positions[:1] * len(group.entries)
            for entry, position in zip(group.entries, own, strict=True):
                cuts[group.place][entry] = levels[position]
        return cuts

    def site(self, position: int, levels: Levels) -> FusedSite:
        if position not in levels:
            return self.sites[position]
        exponent = self._exponents.get(position)
        if exponent:
            return _hierarchy(exponent, levels[position])
        plain, shares = boson(levels[position]), self.sites[position].ket.shares
        return FusedSite.physical(plain.ket.sharing(shares)) if shares else plain

    def axes(self, position: int, levels: Levels) -> list[int]:
        """The site's levels as the sides of a grid on which terms link near points only."""
        if exponent := self._exponents.get(position):
            depth = levels.get(position, exponent.depth)
            return [depth + 1, depth // 2 + 1] if exponent.rate.imag else [depth + 1]
        return [levels.get(position, self.sites[position].ket.dimension - 1) + 1] * 2

    def highest(self, position: int) -> int:
        """The highest cut that a site can have."""
        exponent = self._exponents.get(position)
        fitting = range(limits.SITE_DIMENSION)
        return max(k for k in fitting if not exponent or exponent.levels(k) <= limits.SITE_DIMENSION)

    def is_hierarchy(self, position: int) -> bool:
        return position in self._exponents

    @cached_property
    def rigid(self) -> set[int]:
        """The bosons whose cut cannot be raised, since a matrix on them is no polynomial in b and b†."""
        if self.model.is_dense:
            return set(self.bosons)
        return {
            position
            for position in self.bosons
            for symbol in self._symbols(position)
            if any(isinstance(inner, Matrix) and not fitted(inner)[1] for inner in plain_symbols(symbol))
        }

    @cached_property
    def far_linked(self) -> set[int]:
        """The bosons on which a function, such as cos(b + b†), links each level to most others."""
        return {
            position
            for position in self.bosons
            for symbol in self._symbols(position)
            if isinstance(symbol, Function)
            and _has_off_diagonal(self.sites[position].ket.matrix(((symbol, False),)))
        }

    def dense_pairs(self, levels: Levels) -> list[Sandwich]:
        """The model's dense jumps, without the states above these lower cuts."""
        dimensions = self.model.site_dimensions
        kept = tuple(slice(levels.get(position, d - 1) + 1) for position, d in enumerate(dimensions))
        states = np.arange(math.prod(dimensions)).reshape(dimensions)[kept].ravel()
        places = np.ix_(states, states)
        return [(a[places], b[places]) for a, b in dense_pairs(self.model.chain, self.model.pairs)]

    def _symbols(self, position: int) -> set[Symbol]:
        words = (word for product in self.touching[position] for word in dict(product)[position])
        return {symbol for word in words for symbol, _ in word}

    def restricted(self, inside: Collection[int], outside: Callable[[int, Label], complex]) -> Terms:
        """The terms on the sites `inside`, with each factor on another site replaced by a number."""
        terms: Terms = defaultdict(complex)
        for product in dict.fromkeys(product for position in inside for product in self.touching[position]):
            value = self.terms[product]
            for position, label in product:
                value *= 1 if position in inside else outside(position, label)
            if value:
                terms[tuple(factor for factor in product if factor[0] in inside)] += value
        return dict(terms)


@lru_cache(maxsize=8)
def boson(cut: int) -> FusedSite:
    return FusedSite.physical(ResizedBoson(cut))


def _has_off_diagonal(matrix: np.ndarray) -> bool:
    return bool(np.count_nonzero(matrix) > np.count_nonzero(matrix.diagonal()))


def _hierarchy(exponent: Exponent, depth: int) -> FusedSite:
    return replace(exponent, depth=depth).site


def _products(generator: Superoperator) -> Terms:
    """Every path through the automaton."""
    begun: dict[int, Terms] = {}
    complete: Terms = defaultdict(complex)
    for position, edges in enumerate(generator.edges):
        arrived, begun = begun | {START: {(): 1 + 0j}}, defaultdict(lambda: defaultdict(complex))
        for left, right, label, weight in edges:
            factor = ((position, label),) if any(label) else ()
            target = complete if right == END else begun[right]
            for product, value in arrived.get(left, {}).items():
                target[product + factor] += value * weight
    return {product: value for product, value in complete.items() if product and value}

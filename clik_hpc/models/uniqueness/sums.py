"""Operators as sums of products of basis matrices, a form in which equal operators have equal terms.

Odd factors on fermionic sites anticommute, and no Jordan-Wigner string is written, so local terms stay local.
"""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from functools import cached_property, reduce
from itertools import product
from math import prod

import numpy as np

from clik_hpc.models.algebra.operators import Operator
from clik_hpc.models.algebra.sites import Site, Word

Product = tuple[tuple[int, int], ...]
"""The site and the basis element of each factor, by rising site. The identity is left out."""
Sum = dict[Product, complex]
Term = tuple[Product, complex]
Expansion = list[tuple[int, complex]]

ROUNDING = 1e-14
"""Of the sizes of a sum's parts: a smaller sum is zero."""
CLEAR = 1e-8
"""Of the sizes of a sum's parts: a larger sum is not zero. No proof rests on one between the two."""
_BUDGET, _BUDGET_PER_SITE = 150_000, 1_000
"""The terms that one proof may handle, at a few microseconds each. Local terms need a fraction of it."""


class Undecided(Exception):
    """A proof would take too long, or would rest on a number that may be rounding."""


def is_zero(value: complex, size: float) -> bool:
    """Whether parts whose absolute values add up to `size` have cancelled."""
    if ROUNDING * size < abs(value) < CLEAR * size:
        raise Undecided
    return abs(value) <= ROUNDING * size


def support(operator: Iterable[Product]) -> tuple[int, ...]:
    return tuple(sorted({site for factors in operator for site, _ in factors}))


class Basis:
    """Orthonormal matrices on one kind of site, added as they are met. Element 0 is the identity.

    Each takes level a to level a + shift, and changes n by one definite amount.
    """

    def __init__(self, site: Site) -> None:
        self.site = site
        self.amplitudes = [np.ones(site.dimension, dtype=complex)]
        """For each element, ⟨a + shift|element|a⟩ for each level a."""
        self.shifts, self.changes, self.odd = [0], [0], [False]
        self._words: dict[Word, Expansion] = {}
        self._products: dict[tuple[int, int], Expansion] = {}

    def matrix(self, element: int) -> np.ndarray:
        return np.roll(np.diag(self.amplitudes[element]), self.shifts[element], axis=0)

    def of_word(self, word: Word) -> Expansion:
        if word not in self._words:
            self._words[word] = self.expand(self.site.matrix(word))
        return self._words[word]

    def of_product(self, first: int, second: int) -> Expansion:
        if (first, second) not in self._products:
            self._products[first, second] = self.expand(self.matrix(first) @ self.matrix(second), floor=1)
        return self._products[first, second]

    def expand(self, matrix: np.ndarray, floor: float = 0) -> Expansion:
        """The matrix's elements and their weights. `floor` is the size of what it was computed from."""
        size = max(float(np.abs(matrix).max()), floor)
        rows, columns = np.nonzero(np.abs(matrix) > ROUNDING * size)
        kinds = np.array([rows - columns, self.site.number[rows] - self.site.number[columns]]).T
        expansion = []
        for kind in sorted(set(map(tuple, kinds.tolist()))):
            own, part = (kinds == kind).all(axis=1), np.zeros(len(matrix), dtype=complex)
            part[columns[own]] = matrix[rows[own], columns[own]]
            expansion += self._expand_part(part, kind[0], kind[1], size)
        return expansion

    def _expand_part(self, part: np.ndarray, shift: int, change: int, size: float) -> Expansion:
        kinds = enumerate(zip(self.shifts, self.changes, strict=True))
        weights = {element: 0j for element, kind in kinds if kind == (shift, change)}
        for element in [*weights, *weights]:  # the second pass removes the rounding of the first
            weight = complex(np.vdot(self.amplitudes[element], part)) / len(part)
            weights[element] += weight
            part = part - weight * self.amplitudes[element]
        if not is_zero(rest := float(np.linalg.norm(part) / np.sqrt(len(part))), size):
            weights[len(self.shifts)] = rest
            self.amplitudes.append(np.where(np.abs(part) > ROUNDING * rest, part / rest, 0))
            self.shifts.append(shift)
            self.changes.append(change)
            self.odd.append(self.site.fermionic and change % 2 == 1)
        return [(element, weight) for element, weight in weights.items() if not is_zero(weight, size)]


class Sums:
    """The arithmetic of such sums on one chain. It raises `Undecided` once its budget of work is spent."""

    def __init__(self, sites: Sequence[Site]) -> None:
        bases = {kind: Basis(kind) for kind in dict.fromkeys(sites)}
        self.sites, self.bases = sites, [bases[kind] for kind in sites]
        self.has_fermions = any(kind.fermionic for kind in bases)
        self.renew_budget()

    def renew_budget(self) -> None:
        self._budget = _BUDGET + _BUDGET_PER_SITE * len(self.sites)

    def spend(self, terms: int) -> None:
        self._budget -= terms
        if self._budget < 0:
            raise Undecided

    def collect(self, terms: Iterable[Term]) -> Sum:
        """Add up like terms. Each is judged by its own parts, so a weak term survives beside strong ones."""
        return {factors: value for factors, value, size in self._added(terms) if not is_zero(value, size)}

    def cancel(self, terms: Iterable[Term]) -> bool:
        """Whether the terms add up to zero."""
        return all(abs(value) <= ROUNDING * size for _, value, size in self._added(terms))

    def _added(self, terms: Iterable[Term]) -> Iterator[tuple[Product, complex, float]]:
        values: Sum = defaultdict(complex)
        sizes: dict[Product, float] = defaultdict(float)
        for factors, value in terms:
            values[factors] += value
            sizes[factors] += abs(value)
        self.spend(len(values))
        return ((factors, value, sizes[factors]) for factors, value in values.items())

    def terms_of(self, operator: Operator) -> Iterator[Term]:
        for factors, value in operator.terms.items():
            words: dict[int, Word] = {}
            for factor in factors:
                words[factor.site] = (*words.get(factor.site, ()), (factor.symbol, factor.adjoint))
            odd = [f.site for f in factors if self.has_fermions and self.sites[f.site].is_odd(f.symbol)]
            local = {site: self.bases[site].of_word(word) for site, word in words.items()}
            yield from self._multiplied_out(local, value * _sign_of_sorting(odd))

    def on_site(self, site: int, matrix: np.ndarray) -> Sum:
        return dict(self._multiplied_out({site: self.bases[site].expand(matrix)}, 1))

    def products(self, left: Iterable[Term], right: Iterable[Term]) -> Iterator[Term]:
        for (first, a), (second, b) in product(left, right):
            own = dict(first)
            local: dict[int, Expansion] = {site: [(element, 1)] for site, element in first}
            for site, element in second:
                local[site] = self.bases[site].of_product(own.get(site, 0), element)
            sign = _sign_of_sorting(self.odd_sites(first + second))
            yield from self._multiplied_out(local, a * b * sign)

    def commutator(self, even: "Indexed", other: Sum) -> Sum:
        """[even, other], from the terms that share a site."""

        def terms() -> Iterator[Term]:
            for factors, value in other.items():
                for near in even.touching(site for site, _ in factors).items():
                    forth = self.products([near], [(factors, value)])
                    back = self.products([(factors, -value)], [near])
                    # Pair by pair, so that a strong term that commutes cannot hide a weak one that does not.
                    yield from self.collect([*forth, *back]).items()

        return self.collect(terms())

    def transformed(
        self, term: Term, place: Callable[[int], int], turn: Callable[[int, int], Expansion]
    ) -> Iterator[Term]:
        """The term with each factor moved to `place(site)`, and replaced by `turn(site, element)`."""
        factors, value = term
        sign = _sign_of_sorting([place(site) for site in self.odd_sites(factors)])
        return self._multiplied_out({place(site): turn(site, e) for site, e in factors}, sign * value)

    def split(self, factors: Product, sites: Container[int]) -> tuple[int, Product, Product]:
        """The product as sign × (its factors on these sites) × (the others)."""
        inside = tuple(factor for factor in factors if factor[0] in sites)
        outside = tuple(factor for factor in factors if factor[0] not in sites)
        return _sign_of_sorting(self.odd_sites(inside + outside)), inside, outside

    def dense(self, operator: Sum, sites: Sequence[int]) -> np.ndarray:
        """The matrix on these sites, with Jordan-Wigner strings among them."""
        dimension = prod(self.sites[site].dimension for site in sites)
        total = np.zeros((dimension, dimension), dtype=complex)
        for factors, value in operator.items():
            own, odd = dict(factors), self.odd_sites(factors)
            matrices = [
                self.bases[site].matrix(own.get(site, 0))
                * (-1.0) ** (self.sites[site].parity * sum(later > site for later in odd))
                for site in sites
            ]
            total += value * reduce(np.kron, matrices)
        return total

    def odd_sites(self, factors: Product) -> list[int]:
        return [site for site, e in factors if self.bases[site].odd[e]] if self.has_fermions else []

    def _multiplied_out(self, local: dict[int, Expansion], value: complex) -> Iterator[Term]:
        sites = sorted(local)
        self.spend(prod(map(len, local.values())))
        for choice in product(*(local[site] for site in sites)):
            factors = tuple((site, e) for site, (e, _) in zip(sites, choice, strict=True) if e)
            yield factors, value * prod(weight for _, weight in choice)


class Indexed:
    """A sum whose terms can be looked up by site."""

    def __init__(self, terms: Sum) -> None:
        self.terms = terms
        self._on: dict[int, list[Product]] = defaultdict(list)
        for factors in terms:
            for site, _ in factors:
                self._on[site].append(factors)

    @cached_property
    def by_support(self) -> dict[tuple[int, ...], Sum]:
        groups: dict[tuple[int, ...], Sum] = defaultdict(dict)
        for factors, value in self.terms.items():
            groups[support([factors])][factors] = value
        return dict(groups)

    def touching(self, sites: Iterable[int]) -> Sum:
        return {factors: self.terms[factors] for site in sites for factors in self._on.get(site, ())}


def _sign_of_sorting(odd_sites: list[int]) -> int:
    return (-1) ** sum(earlier > later for k, later in enumerate(odd_sites) for earlier in odd_sites[:k])

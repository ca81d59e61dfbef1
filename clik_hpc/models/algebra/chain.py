"""A row of sites, on which operators become tensor products, with their Jordan-Wigner signs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import cycle, islice
from typing import Any

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.functions import plain_symbols
from clik_hpc.models.algebra.matrices import decompose
from clik_hpc.models.algebra.operators import (
    Factor,
    Function,
    JointMatrix,
    Matrix,
    Operator,
    Symbol,
    expanded,
    is_matrix,
    op,
)
from clik_hpc.models.algebra.sites import PARITY, TWO_LEVELS, WHICH_LEVEL, Site, Word, named_site
from clik_hpc.models.language import limits
from clik_hpc.models.language.hints import operator_for
from clik_hpc.models.language.messages import brief, suggestion

String = tuple[tuple[int, Word], ...]
"""A tensor product, by rising site; the identity on the sites not named."""
Strings = dict[String, complex]

_UNDERFLOW = 1e-70
"""Smaller coefficients count as zero: a jump's goes into norms to the fourth power."""
_HERMITIAN = 1e-12
"""Of the sum of the terms' sizes: an imaginary part below it is rounding."""


class _Probed:
    """Tr(R_site · word), remembered."""

    def __init__(self, sites: tuple[Site, ...]) -> None:
        self._sites = sites
        self._known: dict[tuple[int, Word], complex] = {}

    def __call__(self, site: int, word: Word) -> complex:
        if (site, word) not in self._known:
            kind = self._sites[site]
            u, v = np.exp(2j * np.pi * np.random.default_rng(site).random((2, kind.dimension)))
            u *= np.linspace(1, 2, kind.dimension)
            matrix = kind.matrix(word)  # R ∝ 2 u u† − v v†, whose trace is positive
            value = 2 * u.conj() @ matrix @ u - v.conj() @ matrix @ v
            self._known[site, word] = complex(value / (2 * np.vdot(u, u).real - kind.dimension))
        return self._known[site, word]


def is_real(total: complex, sizes: float) -> bool:
    """Whether a sum is real but for rounding. `sizes` adds up the moduli of its terms."""
    return abs(total.imag) <= _HERMITIAN * sizes


def _advice(name: str, kind: Site) -> str:
    own = name.casefold() not in map(str.casefold, kind.operators) and operator_for(name, kind.operators)
    return f"; write {own}" if own else suggestion(name, kind.operators)


@dataclass(frozen=True, eq=False)
class Chain:
    sites: tuple[Site, ...]

    @staticmethod
    def repeating(
        cell: Sequence[str | Site],
        length: int,
        max_occupation: int | Sequence[int] | None,
        particles: int | None,
    ) -> "Chain":
        """`cell` repeats along the chain, and a list of cuts along its bosons."""
        if not cell or not all(isinstance(kind, str | Site) for kind in cell):
            raise InputError('expected a kind of site such as "boson", or a list of them')
        cuts = cycle(max_occupation if isinstance(max_occupation, Sequence) else [max_occupation])
        named = cache(named_site)  # sites that are alike are one object
        sites = [
            named(kind, next(cuts) if kind == "boson" else None, particles) if isinstance(kind, str) else kind
            for kind in islice(cycle(cell), max(length, len(cell)))
        ]
        return Chain(tuple(sites[:length]))

    def __len__(self) -> int:
        return len(self.sites)

    @cached_property
    def kinds(self) -> list[Site]:
        return list(dict.fromkeys(self.sites))

    @cached_property
    def names(self) -> list[str]:
        """The names of the operators that some site has."""
        return list(dict.fromkeys(name for site in self.kinds for name in site.operators))

    @cached_property
    def fermions(self) -> list[int]:
        return [index for index, site in enumerate(self.sites) if site.fermionic]

    def absence(self, symbol: Symbol | None, site: int) -> str | None:
        """Why that operator, or with None that site, does not exist; or None if it does."""
        if not 0 <= site < len(self):
            last = f"; from the end, write {len(self) + site}, or L - {-site} with a parameter L"
            advice = last if -len(self) <= site < 0 else ""
            return f"site {site} is out of range: the sites are 0 to {len(self) - 1}, and never wrap{advice}"
        kind = self.sites[site]
        if isinstance(symbol, Function):
            reasons = (self.absence(inner, site) for inner in dict.fromkeys(plain_symbols(symbol)))
            if not (reason := next(filter(None, reasons), None)):
                kind.matrix(
                    ((symbol, False),)
                )  # what fails in that is refused here, where its place is known
            return reason
        if symbol == "n" and kind.name == TWO_LEVELS and kind.built_in:
            raise InputError(f"n[{site}]: {WHICH_LEVEL}")
        if symbol is None or kind.has(symbol):
            return None
        if isinstance(symbol, Matrix):
            return f"{symbol} does not fit site {site}, which has {kind.dimension} levels"
        return f"site {site} ({kind.name}) has no operator {symbol!r}{_advice(str(symbol), kind)}"

    def operator(self, term: Any) -> Operator:
        """A term with each matrix on several sites taken apart. A bare matrix acts on all sites."""
        if is_matrix(term) or hasattr(term, "dims"):
            size = JointMatrix.of(term).matrix.shape[0]
            if size != math.prod(site.dimension for site in self.sites):
                raise InputError(
                    "expected an operator on the whole chain, whose sites have "
                    f"{brief([s.dimension for s in self.sites])} levels, and this matrix is {size} × {size}. "
                    "Name its sites, as in op(matrix)[0] or op(matrix)[0, 1]"
                )
            term = op(term)[tuple(range(len(self)))]
        operator = expanded(Operator.of(term))
        if not any(
            isinstance(factor.symbol, JointMatrix) for factors in operator.terms for factor in factors
        ):
            return operator
        return Operator.sum(
            expanded(math.prod(map(self._taken_apart, factors), start=Operator.of(value)))
            for factors, value in operator.terms.items()
        )

    def _taken_apart(self, factor: Factor) -> Operator:
        if not isinstance(factor.symbol, JointMatrix):
            return Operator({(factor,): 1 + 0j})
        for site in factor.sites:
            if reason := self.absence(None, site):
                raise InputError(f"{factor}: {reason}")
        operator = decompose(factor.symbol, [self.sites[site] for site in factor.sites])
        return operator.dag() if factor.adjoint else operator

    def is_hermitian(self, operator: Operator) -> bool:
        """O is Hermitian if Tr(O R) is real for a generic product R of Hermitian matrices of trace 1."""
        terms = [
            value * math.prod(self.probed(site, word) for site, word in string)
            for string, value in self.strings(operator).items()
        ]
        return is_real(sum(terms), sum(map(abs, terms)))

    @cached_property
    def probed(self) -> "_Probed":
        return _Probed(self.sites)

    def is_odd(self, factors: tuple[Factor, ...]) -> bool:
        """Whether the product changes the fermion parity."""
        return sum(self.sites[f.site].is_odd(f.symbol) for f in factors) % 2 == 1

    def acts(self, operator: Operator) -> bool:
        """Whether some term is neither zero nor a multiple of the identity."""
        for string in self.strings(operator):
            matrices = [self.sites[site].matrix(word) for site, word in string]
            if all(m.any() for m in matrices) and any((m - m[0, 0] * np.eye(len(m))).any() for m in matrices):
                return True
        return False

    def strings(self, operator: Operator, start: int = 0) -> Strings:
        """The Jordan-Wigner string of an odd term begins at `start`, before which no factor may act."""
        if not operator.finite:
            raise InputError("a coefficient is NaN or infinite")
        if any(isinstance(factor.symbol, JointMatrix) for factors in operator.terms for factor in factors):
            operator = self.operator(operator)  # a dense jump is taken apart only for those who need that
        strings: Strings = {}
        written = 0
        for factors, coefficient in operator.terms.items():
            for factor in factors:
                if reason := self.absence(factor.symbol, factor.site):
                    raise InputError(f"{factor}: {reason}")
            if max(abs(coefficient.real), abs(coefficient.imag)) > limits.COEFFICIENT:
                raise InputError(
                    f"the coefficient {coefficient:.3g} is above the limit of {limits.COEFFICIENT:g}"
                )
            sign, string = self._ordered(factors, start)
            strings[string] = strings.get(string, 0) + sign * coefficient
            written += len(string)
            if written > limits.FACTORS:
                raise InputError(f"the terms hold more local operators than the limit of {limits.FACTORS:,}")
        return {string: value for string, value in strings.items() if abs(value) > _UNDERFLOW}

    def _ordered(self, factors: tuple[Factor, ...], start: int) -> tuple[int, String]:
        words: dict[int, Word] = {}
        for factor in factors:
            words[factor.site] = (*words.get(factor.site, ()), (factor.symbol, factor.adjoint))
            if len(words[factor.site]) > limits.PRODUCT_ON_SITE:
                raise InputError(
                    f"a product has more than the limit of {limits.PRODUCT_ON_SITE} factors on a site"
                )
        odd = [f.site for f in factors if self.fermions and self.sites[f.site].is_odd(f.symbol)]
        swaps = sum(earlier > later for k, later in enumerate(odd) for earlier in odd[:k])
        # Between the last two odd factors an odd count lies to the right, and so on leftwards in pairs.
        ends = [start] * (len(odd) % 2) + sorted(odd)
        for first, last in zip(ends[::2], ends[1::2], strict=True):
            for site in range(first, last):
                if self.sites[site].fermionic:
                    words[site] = (*words.get(site, ()), (PARITY, False))
        return (-1) ** swaps, tuple(sorted(words.items()))

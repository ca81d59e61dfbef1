"""A row of sites, on which operators become tensor products, with their Jordan-Wigner signs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models import limits
from clik_hpc.models.messages import suggestion
from clik_hpc.models.operators import Factor, Matrix, Operator, Symbol
from clik_hpc.models.sites import PARITY, Site, Word, named_site

String = tuple[tuple[int, Word], ...]
"""A tensor product, by rising site; the identity on the sites not named."""
Strings = dict[String, complex]

_UNDERFLOW = 1e-70
"""Smaller coefficients count as zero: a jump's goes into norms to the fourth power."""


@dataclass(frozen=True, eq=False)
class Chain:
    sites: tuple[Site, ...]

    @staticmethod
    def repeating(
        cell: Sequence[str | Site], length: int, max_occupation: int | None, particles: int | None
    ) -> "Chain":
        if not cell or not all(isinstance(kind, str | Site) for kind in cell):
            raise InputError('expected a kind of site such as "boson", or a list of them')
        kinds = {k: named_site(k, max_occupation, particles) if isinstance(k, str) else k for k in cell}
        return Chain(tuple(kinds[cell[site % len(cell)]] for site in range(length)))

    def __len__(self) -> int:
        return len(self.sites)

    @cached_property
    def names(self) -> list[str]:
        """The names of the operators that some site has."""
        return list(dict.fromkeys(name for site in dict.fromkeys(self.sites) for name in site.operators))

    @cached_property
    def fermions(self) -> list[int]:
        return [index for index, site in enumerate(self.sites) if site.fermionic]

    def absence(self, symbol: Symbol, site: int) -> str | None:
        """Why that operator does not exist, or None if it does."""
        if not 0 <= site < len(self):
            return f"site {site} is out of range: the sites are 0 to {len(self) - 1}, and never wrap"
        kind = self.sites[site]
        if kind.has(symbol):
            return None
        if isinstance(symbol, Matrix):
            return f"{symbol} does not fit site {site}, which has {kind.dimension} levels"
        return f"site {site} ({kind.name}) has no operator {symbol!r}{suggestion(symbol, kind.operators)}"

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

    def strings(self, operator: Operator) -> Strings:
        if not operator.finite:
            raise InputError("a coefficient is NaN or infinite")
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
            sign, string = self._ordered(factors)
            strings[string] = strings.get(string, 0) + sign * coefficient
            written += len(string)
            if written > limits.FACTORS:
                raise InputError(f"the terms hold more local operators than the limit of {limits.FACTORS:,}")
        return {string: value for string, value in strings.items() if abs(value) > _UNDERFLOW}

    def _ordered(self, factors: tuple[Factor, ...]) -> tuple[int, String]:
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
        ends = [0] * (len(odd) % 2) + sorted(odd)
        for first, last in zip(ends[::2], ends[1::2], strict=True):
            for site in range(first, last):
                if self.sites[site].fermionic:
                    words[site] = (*words.get(site, ()), (PARITY, False))
        return (-1) ** swaps, tuple(sorted(words.items()))

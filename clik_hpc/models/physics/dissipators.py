"""Dissipators with rates: Σ_ab G_ab (A_a ρ A_b† − ½{A_b† A_a, ρ}), for a Hermitian matrix G."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.operators import Operator
from clik_hpc.models.language import limits
from clik_hpc.models.language.arithmetic import Value
from clik_hpc.models.language.terms import TermEntry
from clik_hpc.models.language.timed import Monomial
from clik_hpc.models.slips.diagnostics import Diagnostic

ROUNDING = 1e-12
"""Of the largest rate: a formula for a positive matrix leaves eigenvalues this far below zero."""

Pair = tuple[Operator, Operator]
"""(A, B) stands for A ρ B† − ½{B†A, ρ}. A jump is the pair (A, A)."""


@dataclass(frozen=True, eq=False)
class Dissipator:
    place: str
    entries: list[TermEntry]
    rates: np.ndarray
    """One for each operator, or the matrix G where that is not diagonal."""
    timed: dict[Monomial, np.ndarray] = field(default_factory=dict)
    """If they hold the time t, their part for each function of it. `rates` then only stand in for them."""

    @property
    def operators(self) -> list[Operator]:
        return [operator for entry in self.entries for operator in entry.operators]

    @property
    def acting(self) -> list[TermEntry]:
        """The entries, without the operators that have no rate."""
        rated = map(np.any, self.rates)
        return [
            replace(entry, operators=[a for a in entry.operators if next(rated)]) for entry in self.entries
        ]

    @cached_property
    def pairs(self) -> list[Pair]:
        """(A_a, Σ_b G*_ab A_b). G is not diagonalised, so that its zeros and its low ranks stay exact."""
        operators = self.operators
        if self.rates.ndim == 1:
            return [(a, a * rate) for a, rate in zip(operators, self.rates, strict=True) if rate]
        if np.count_nonzero(self.rates) > limits.TERMS:
            raise InputError(f"{self.place}.rates: more than the limit of {limits.TERMS:,} are not zero")
        rows = zip(operators, self.rates.conj(), strict=True)
        return [(a, _combination(row, operators)) for a, row in rows if row.any()]

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray | None]:
        return (self.rates, None) if self.rates.ndim == 1 else np.linalg.eigh(self.rates)

    @property
    def eigenvalues(self) -> np.ndarray:
        """The rates of the independent channels, with rounding set to zero."""
        values = self._spectrum[0]
        return np.where(np.abs(values) > ROUNDING * np.abs(values).max() * (self.rates.ndim == 2), values, 0)

    def channels(self, sign: int) -> Iterator[Operator]:
        """The jumps √|g| Σ_a v_a A_a, for the eigenvalues g of G that have this sign."""
        operators, vectors = self.operators, self._spectrum[1]
        for k, rate in enumerate(self.eigenvalues):
            if rate * sign > 0:
                jump = operators[k] if vectors is None else _combination(vectors[:, k], operators)
                yield jump * np.sqrt(abs(rate))

    @property
    def diagnostics(self) -> list[Diagnostic]:
        if (lowest := self.eigenvalues.min()) >= 0 or self.timed:
            return []
        what = "a rate is negative" if self.rates.ndim == 1 else "the matrix has a negative eigenvalue"
        text = (
            f"{what}, {lowest:.6g}. It is solved as it stands: the evolution may not be completely positive, "
            "so a mode may grow and the steady state may be no density matrix. For decay, no rate is below 0"
        )
        return [Diagnostic(f"{self.place}.rates", text, is_warning=True)]


def _combination(weights: np.ndarray, operators: list[Operator]) -> Operator:
    return Operator.sum(operators[k] * weights[k] for k in np.flatnonzero(weights))


def read_rates(value: Value, count: int) -> np.ndarray:
    """For `count` operators: from one number, a list or a matrix."""
    try:
        rates = np.array(value, dtype=complex)
    except ValueError:
        raise InputError("the rows of the matrix are not all equally long") from None
    if rates.shape not in ((), (count,), (count, count)):
        found = f"a list of {len(rates)}" if rates.ndim == 1 else " × ".join(map(str, rates.shape))
        raise InputError(
            f"there are {count} operators, so it takes one number, a list of {count} or a {count} × {count} "
            f"matrix, and this is {found}"
        )
    if rates.ndim < 2:
        rates = np.broadcast_to(rates, count)
    misfit = np.abs(rates - rates.T.conj())
    if misfit.max() > ROUNDING * np.abs(rates).max():
        worst = np.unravel_index(misfit.argmax(), misfit.shape)
        if rates.ndim == 1:
            raise InputError(f"a rate must be real, not {rates[worst]:g}")
        a, b = worst
        raise InputError(
            f"the matrix is not Hermitian: entry [{a}][{b}] is {np.real_if_close(rates[a, b]):g}, and the "
            f"conjugate of entry [{b}][{a}] is {np.real_if_close(rates[b, a].conj()):g}"
        )
    rates = (rates + rates.T.conj()) / 2
    if rates.ndim == 2 and np.count_nonzero(rates) > np.count_nonzero(rates.diagonal()):
        return rates
    return (rates if rates.ndim == 1 else rates.diagonal()).real

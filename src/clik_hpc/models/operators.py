"""Operators as written on paper: sums of ordered products of named local operators."""

import cmath
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Complex, Integral
from typing import Any, NamedTuple

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models import limits
from clik_hpc.models.messages import brief


def as_matrix(value: Any) -> np.ndarray:
    """A finite, square, complex matrix from an array, nested lists or a QuTiP operator."""
    if hasattr(value, "full"):
        value = value.full()
    try:
        matrix = np.array(value, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"expected a square matrix of numbers, not {brief(value)}") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"expected a square matrix, not an array of shape {matrix.shape}")
    if not np.isfinite(matrix).all():
        raise InputError("the matrix holds NaN or infinity")
    return matrix


@dataclass(frozen=True)
class Matrix:
    """A local operator given by its entries, in a form that can be hashed."""

    dimension: int
    entries: bytes

    @property
    def array(self) -> np.ndarray:
        return np.frombuffer(self.entries, dtype=complex).reshape(self.dimension, self.dimension)

    def __repr__(self) -> str:
        return f"<{self.dimension}×{self.dimension} matrix>"


Symbol = str | Matrix


class Factor(NamedTuple):
    site: int
    symbol: Symbol
    adjoint: bool = False

    def __str__(self) -> str:
        return f"dag({self.symbol}[{self.site}])" if self.adjoint else f"{self.symbol}[{self.site}]"


class Operator:
    """A sum of products of local operators, made from `op` with `+ - * / **` and `.dag()`."""

    __slots__ = ("terms",)
    __array_ufunc__ = None  # so that a NumPy number times an operator comes to __rmul__

    def __init__(self, terms: dict[tuple[Factor, ...], complex]) -> None:
        self.terms = terms

    @staticmethod
    def of(value: "Operator | complex") -> "Operator":
        """The operator itself, or that multiple of the identity."""
        if isinstance(value, Operator):
            return value
        if not isinstance(value, Complex):
            raise InputError(f"expected an operator such as op.n[0], not {brief(value)}")
        return Operator({(): complex(value)} if value else {})

    @staticmethod
    def sum(parts: Iterable["Operator | complex"]) -> "Operator":
        terms: dict[tuple[Factor, ...], complex] = {}
        for part in parts:
            for factors, coefficient in Operator.of(part).terms.items():
                terms[factors] = terms.get(factors, 0) + coefficient
            _check_count(len(terms))
        return Operator(terms)

    def dag(self) -> "Operator":
        """The adjoint."""
        return Operator(
            {
                tuple(Factor(f.site, f.symbol, not f.adjoint) for f in reversed(factors)): value.conjugate()
                for factors, value in self.terms.items()
            }
        )

    def plus_hc(self) -> "Operator":
        """A + A†."""
        return self + self.dag()

    @property
    def degree(self) -> int:
        """The count of factors in the longest term."""
        return max(map(len, self.terms), default=0)

    @property
    def finite(self) -> bool:
        return all(cmath.isfinite(value) for value in self.terms.values())

    def __add__(self, other: "Operator | complex") -> "Operator":
        if not isinstance(other, Operator | Complex):
            return NotImplemented
        total = dict(self.terms)
        for factors, coefficient in Operator.of(other).terms.items():
            total[factors] = total.get(factors, 0) + coefficient
        return Operator(total)

    __radd__ = __add__

    def __neg__(self) -> "Operator":
        return self * -1

    def __sub__(self, other: "Operator | complex") -> "Operator":
        return self + -other

    def __rsub__(self, other: complex) -> "Operator":
        return -self + other

    def __mul__(self, other: "Operator | complex") -> "Operator":
        if isinstance(other, Operator):
            _check_count(len(self.terms) * len(other.terms))
            if self.degree + other.degree > limits.PRODUCT:
                raise InputError(f"a product has more factors than the limit of {limits.PRODUCT:,}")
            terms: dict[tuple[Factor, ...], complex] = {}
            for first, a in self.terms.items():
                for second, b in other.terms.items():
                    terms[first + second] = terms.get(first + second, 0) + a * b
            return Operator(terms)
        if not isinstance(other, Complex):
            return NotImplemented
        return Operator({factors: value * complex(other) for factors, value in self.terms.items()})

    def __rmul__(self, other: complex) -> "Operator":
        return self.__mul__(other)

    def __truediv__(self, other: complex) -> "Operator":
        return self * (1 / other)

    def __pow__(self, exponent: int) -> "Operator":
        if not isinstance(exponent, Integral) or not 0 <= exponent <= limits.OPERATOR_EXPONENT:
            raise InputError(
                f"the power of an operator must be a whole number from 0 to {limits.OPERATOR_EXPONENT}, "
                f"not {brief(exponent)}"
            )
        _check_count(len(self.terms) ** int(exponent))
        power = Operator.of(1)
        for _ in range(exponent):
            power = power * self
        return power

    def __repr__(self) -> str:
        shown = [
            " * ".join([f"{value.real:g}" if not value.imag else f"({value:g})", *map(str, factors)])
            for factors, value in list(self.terms.items())[:8]
        ]
        return " + ".join(shown + ["..."] * (len(self.terms) > 8)) or "0"


def _check_count(terms: int) -> None:
    if terms > limits.TERMS:
        raise InputError(f"the operator has more terms than the limit of {limits.TERMS:,}")


@dataclass(frozen=True)
class LocalOperator:
    """One kind of local operator; `[site]` places it on the chain."""

    symbol: Symbol
    __iter__ = None  # indexing never ends, so iterating would not

    def __getitem__(self, site: int) -> Operator:
        if not isinstance(site, Integral):
            raise InputError(f"a site must be a whole number, not {brief(site)}")
        return Operator({(Factor(int(site), self.symbol),): 1 + 0j})


class LocalOperators:
    """`op.bdag[2]` is the operator named `bdag` on site 2; `op(matrix)[2]` is that matrix there."""

    def __getattr__(self, name: str) -> LocalOperator:
        if name.startswith("_"):
            raise AttributeError(name)
        return LocalOperator(name)

    def __call__(self, matrix: Any) -> LocalOperator:
        array = as_matrix(matrix)
        return LocalOperator(Matrix(len(array), array.tobytes()))


op = LocalOperators()


@dataclass(frozen=True, eq=False)
class OperatorArray:
    """An operator for each value of the free indices, in row-major order."""

    shape: tuple[int, ...]
    entries: tuple[Operator, ...]

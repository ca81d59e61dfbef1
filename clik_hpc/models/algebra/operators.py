"""Operators as written on paper: sums of ordered products of named local operators."""

import cmath
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Complex, Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.measures import Measure
from clik_hpc.models.language import limits
from clik_hpc.models.language.messages import brief

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_RESIDUE = 5e-16
"""Two units in the last place of a double."""
_EXPANDED = 64
"""A product of sums on several sites stays as it is written, if it would have more terms than this."""


def is_matrix(value: Any) -> bool:
    """Whether it is a QuTiP object, or a sparse or dense array of numbers with two axes."""
    if isinstance(value, np.ndarray):
        return value.ndim == 2 and value.dtype.kind in "biufc"
    return hasattr(value, "full") or hasattr(value, "tocsr")


def factors_of(qobj: Any) -> list[int]:
    """The levels of its tensor factors. A space with a restricted number of excitations is a single one."""
    return list(qobj.dims[0]) if math.prod(qobj.dims[0]) == qobj.shape[0] else [qobj.shape[0]]


def as_matrix(value: Any) -> np.ndarray:
    """A finite, square, complex matrix from an array, nested lists or a QuTiP operator."""
    if hasattr(value, "full"):
        value = value.full()
    if hasattr(value, "toarray"):
        value = value.toarray()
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


@dataclass(frozen=True, eq=False)
class JointMatrix:
    """An operator on several sites, given by its entries. The chain takes it apart, once it is known."""

    matrix: "csr_array"
    dimensions: tuple[int, ...] | None
    """Of each site, if the matrix came with them."""
    sites: tuple[int, ...] = ()
    noise: float = 0.0
    """The rounding of its entries, if it is what was left of larger ones."""

    @staticmethod
    def of(value: Any) -> "JointMatrix":
        from scipy.sparse import csr_array

        dimensions = None
        if hasattr(value, "dims"):
            if not getattr(value, "isoper", False) or not hasattr(value, "full"):
                kind = getattr(value, "type", None) if hasattr(value, "full") else "time-dependent object"
                raise InputError(f"expected a constant operator, not a QuTiP {kind}")
            dimensions = tuple(factors_of(value)) if len(value.dims[0]) > 1 else None
            value = value.to("csr").data_as("csr_matrix")
        matrix = csr_array(value if hasattr(value, "tocsr") else as_matrix(value), dtype=complex, copy=True)
        matrix.sum_duplicates()
        if matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"expected a square matrix, not an array of shape {matrix.shape}")
        if not np.isfinite(matrix.data).all():
            raise InputError("the matrix holds NaN or infinity")
        return JointMatrix(matrix, dimensions)

    def __repr__(self) -> str:
        return "<{}×{} matrix>".format(*self.matrix.shape)


@dataclass(frozen=True)
class Function:
    """cos, sin or exp of an operator on one site."""

    name: str
    argument: tuple[tuple[tuple[tuple["Symbol", bool], ...], complex], ...]
    """Its terms: each factor's symbol with whether the adjoint is meant, and the coefficient."""
    ignores_cut: bool = False
    """Whether a boson's function is taken among all levels and then cut, and not of the cut matrix."""

    def on(self, site: int) -> str:
        terms = {tuple(Factor(site, *each) for each in word): value for word, value in self.argument}
        return f"{self.name}({Operator(terms)})"


Symbol = str | Matrix | JointMatrix | Function


class Factor(NamedTuple):
    site: int
    symbol: Symbol
    adjoint: bool = False

    def __str__(self) -> str:
        symbol = self.symbol
        placed = symbol.on(self.site) if isinstance(symbol, Function) else f"{symbol}{list(self.sites)}"
        return f"dag({placed})" if self.adjoint else placed

    @property
    def sites(self) -> tuple[int, ...]:
        return self.symbol.sites if isinstance(self.symbol, JointMatrix) else (self.site,)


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
        products: list[Product] = []
        for part in parts:
            if isinstance(part, Unexpanded):
                products += part.products
                continue
            for factors, coefficient in Operator.of(part).terms.items():
                terms[factors] = _added(terms[factors], coefficient) if factors in terms else coefficient
            _check_count(len(terms))
        rest: list[Product] = [(1, (Operator(terms),))] * bool(terms)
        return Unexpanded(products + rest) if products else Operator(terms)

    def dag(self) -> "Operator":
        """The adjoint, A†.

        Example:
            >>> (2j * op.b[0]).dag()
            (0-2j) * dag(b[0])
        """
        return Operator(
            {
                tuple(Factor(f.site, f.symbol, not f.adjoint) for f in reversed(factors)): value.conjugate()
                for factors, value in self.terms.items()
            }
        )

    def plus_hc(self) -> "Operator":
        """A + A†.

        Example:
            >>> op.b[0].plus_hc()
            1 * b[0] + 1 * dag(b[0])
        """
        return self + self.dag()

    def cosm(self) -> "Operator":
        """cos A, for an operator on one site or a sum of such. On a boson it follows the cut.

        Example:
            >>> (0.6 * (op.b[0] + op.bdag[0])).cosm()
            1 * cos(0.6 * b[0] + 0.6 * bdag[0])
        """
        return self._function("cos")

    def sinm(self) -> "Operator":
        """sin A, as `cosm`."""
        return self._function("sin")

    def expm(self) -> "Operator":
        """exp A, as `cosm`."""
        return self._function("exp")

    def _function(self, name: str) -> "Operator":
        from clik_hpc.models.algebra.functions import function_of

        return function_of(name, self)

    @property
    def degree(self) -> int:
        """The count of factors in the longest term."""
        return max(map(len, self.terms), default=0)

    @property
    def sites(self) -> list[int]:
        """Those that a term acts on, rising."""
        acting = (factors for factors, value in self.terms.items() if value)
        return sorted({site for factors in acting for factor in factors for site in factor.sites})

    @property
    def finite(self) -> bool:
        return all(cmath.isfinite(value) for value in self.terms.values())

    def __add__(self, other: "Operator | complex") -> "Operator":
        if not isinstance(other, Operator | Complex):
            return NotImplemented
        if isinstance(self, Unexpanded) or isinstance(other, Unexpanded):
            return Operator.sum([self, other])
        total = dict(self.terms)
        for factors, coefficient in Operator.of(other).terms.items():
            total[factors] = _added(total[factors], coefficient) if factors in total else coefficient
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
            return _product([self, other])
        if not isinstance(other, Complex):
            return NotImplemented
        return self._scaled(complex(other))

    def _scaled(self, factor: complex) -> "Operator":
        return Operator({factors: value * factor for factors, value in self.terms.items()})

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
        return _product([self] * int(exponent)) if exponent else Operator.of(1)

    def __repr__(self) -> str:
        shown = [
            " * ".join([f"{value.real:g}" if not value.imag else f"({value:g})", *map(str, factors)])
            for factors, value in list(self.terms.items())[:8]
        ]
        return " + ".join(shown + ["..."] * (len(self.terms) > 8)) or "0"


Product = tuple[complex, tuple[Operator, ...]]


class Unexpanded(Operator):
    """A sum of products of sums. An observable becomes an MPO from this; `terms` expands it when read."""

    __slots__ = ("products",)

    def __init__(self, products: Iterable[Product]) -> None:
        self.products = tuple(products)

    def __getattr__(self, name: str) -> Any:
        if name != "terms":
            raise AttributeError(name)
        parts = (_multiplied_out(factors) * value for value, factors in self.products)
        self.terms = Operator.sum(parts).terms
        return self.terms

    def __reduce__(self) -> tuple[Any, ...]:
        return Unexpanded, (self.products,)

    def _scaled(self, factor: complex) -> Operator:
        return Unexpanded((value * factor, factors) for value, factors in self.products)

    def dag(self) -> Operator:
        adjoints = {factor: factor.dag() for factor in self.factors}
        return Unexpanded(
            (value.conjugate(), tuple(adjoints[f] for f in reversed(factors)))
            for value, factors in self.products
        )

    @property
    def factors(self) -> list[Operator]:
        return list(dict.fromkeys(factor for _, factors in self.products for factor in factors))

    @property
    def degree(self) -> int:
        degrees = {factor: factor.degree for factor in self.factors}
        return max(sum(degrees[factor] for factor in factors) for _, factors in self.products)

    @property
    def sites(self) -> list[int]:
        return sorted({site for factor in self.factors for site in factor.sites})

    @property
    def finite(self) -> bool:
        values = (value for value, _ in self.products)
        return all(map(cmath.isfinite, values)) and all(factor.finite for factor in self.factors)

    def __repr__(self) -> str:
        products = (
            " * ".join([f"({value:g})", *(f"({factor})" for factor in factors)])
            for value, factors in self.products
        )
        return " + ".join(products)


def expanded(value: Any) -> Any:
    """An operator with each product of sums multiplied out; anything else as it is."""
    return Operator(value.terms) if isinstance(value, Unexpanded) else value


def mapped(value: Any, change: Callable[[Any], Operator]) -> Operator:
    """`change` of the value; in a product of sums, of each of the sums."""
    if not isinstance(value, Unexpanded):
        return change(value)
    changed = {factor: mapped(factor, change) for factor in value.factors}
    return Unexpanded((own, tuple(changed[f] for f in factors)) for own, factors in value.products)


def _product(factors: list[Operator]) -> Operator:
    if not any(isinstance(factor, Unexpanded) for factor in factors):
        counts = [len(factor.terms) for factor in factors]
        is_small = math.prod(counts) <= max(*counts, _EXPANDED)
        if is_small or len({site for factor in set(factors) for site in factor.sites}) < 2:
            return _multiplied_out(factors)
    value, flat = 1 + 0j, list[Operator]()
    for factor in factors:
        is_one = isinstance(factor, Unexpanded) and len(factor.products) == 1
        coefficient, inner = factor.products[0] if is_one else (1, (factor,))  # type: ignore[attr-defined]
        value, flat = value * coefficient, [*flat, *inner]
    _check_degree(len(flat))
    return Unexpanded([(value, tuple(flat))])


def _multiplied_out(factors: Sequence[Operator]) -> Operator:
    _check_count(math.prod(len(factor.terms) for factor in factors))
    _check_degree(sum(factor.degree for factor in factors))
    terms = factors[0].terms
    for factor in factors[1:]:
        before, terms = terms, {}
        for first, a in before.items():
            for second, b in factor.terms.items():
                both = first + second
                terms[both] = _added(terms[both], a * b) if both in terms else a * b
    return Operator(terms)


def _check_degree(factors: int) -> None:
    if factors > limits.PRODUCT:
        raise InputError(f"a product has more factors than the limit of {limits.PRODUCT:,}")


def without_residue(value: Any, scale: float) -> Any:
    """Zero, if it is only what rounding leaves of numbers of this scale, as of 0.1 + 0.2 − 0.3 or cos(π / 2).

    Such a residue would count as a weak term, and break a symmetry.
    """
    return 0 * value if _modulus(value) < _RESIDUE * scale else value


def _added(one: complex, other: complex) -> complex:
    return without_residue(one + other, _modulus(one))


def _modulus(value: complex) -> float:
    """Within a factor of √2, and with no overflow."""
    return max(abs(value.real), abs(value.imag))


def _check_count(terms: int) -> None:
    if terms > limits.TERMS:
        raise InputError(f"the operator has more terms than the limit of {limits.TERMS:,}")


@dataclass(frozen=True)
class LocalOperator:
    """One kind of local operator; `[site]` places it on the chain."""

    symbol: Symbol
    __iter__ = None  # indexing never ends, so iterating would not

    def __getitem__(self, site: int | tuple[int, ...]) -> Operator:
        symbol = self.symbol
        sites = site if isinstance(site, tuple) and isinstance(symbol, JointMatrix) else (site,)
        if not sites or not all(isinstance(each, Integral) for each in sites):
            raise InputError(f"a site must be a whole number, not {brief(site)}")
        numbers = tuple(map(operator.index, sites))  # type: ignore[arg-type]
        if len(set(numbers)) < len(numbers):
            raise InputError(f"the sites of a matrix must differ, and these are {list(numbers)}")
        if isinstance(symbol, JointMatrix):
            if len(numbers) > 1 or symbol.matrix.shape[0] > limits.SITE_DIMENSION:
                symbol = replace(symbol, sites=numbers)
            else:
                symbol = Matrix(symbol.matrix.shape[0], symbol.matrix.toarray().tobytes())
        return Operator({(Factor(numbers[0], symbol),): 1 + 0j})


class LocalOperators:
    """`op.bdag[2]` is the operator named `bdag` on site 2; `op(matrix)[2]` is that matrix there."""

    def __getattr__(self, name: str) -> LocalOperator:
        if name.startswith("_"):
            raise AttributeError(name)
        return LocalOperator(name)

    def __call__(self, matrix: Any) -> LocalOperator:
        """A matrix as an operator, to be placed on one site or on several.

        Args:
            matrix: a QuTiP operator or an array. On several sites it is their tensor product, in the order
                in which they are named.

        Returns:
            What `[site]` or `[site, site, ...]` makes a term of.

        Example:
            >>> swap = [[1, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]]
            >>> 0.5 * op(swap)[0, 2]
            0.5 * <4×4 matrix>[0, 2]
        """
        return LocalOperator(JointMatrix.of(matrix))


op = LocalOperators()


@dataclass(frozen=True, eq=False)
class OperatorArray:
    """An operator for each value of the free indices, in row-major order."""

    shape: tuple[int, ...]
    entries: tuple[Operator, ...]
    axes: tuple[str, ...] = ()
    """The name of each axis: its free index, or "entry" for the place in a list."""
    indices: tuple[tuple[int, ...], ...] = ()
    """For each entry, its value on each axis."""
    diagnostics: tuple[str, ...] = ()
    measures: tuple[Measure, ...] = ()
    """In place of `entries`, for what is no operator, such as an entropy."""

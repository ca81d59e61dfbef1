"""cos, sin and exp of operators. Each stays a symbol until a site makes its matrix, so it follows a cut."""

import math
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.operators import Factor, Function, JointMatrix, Operator, Symbol

if TYPE_CHECKING:
    from clik_hpc.models.algebra.sites import Word

OF_OPERATORS = ("cos", "sin", "exp")
_LARGEST_ARGUMENT = 1e6
"""Of its norm. Beyond it an angle has too few digits left."""
_RESIDUE = 5e-16
"""Of the angle's norm: what rounding leaves of an entry that is zero, as in sin(π X)."""


def function_of(name: str, operator: Operator) -> Operator:
    """For a sum A of operators on one site each.

    Its parts A_k on different sites commute, so exp A = Π exp A_k, and 2 cos A = exp iA + exp −iA.
    """
    parts: dict[int, dict[Word, complex]] = defaultdict(dict)
    for factors, value in operator.terms.items():
        sites = {site for factor in factors for site in factor.sites}
        if len(sites) > 1 or any(isinstance(factor.symbol, JointMatrix) for factor in factors):
            raise InputError(
                f"{name} takes an operator on one site, or a sum of such, and the term "
                f"{' '.join(map(str, factors))} acts on the sites {sorted(sites)} together"
            )
        if factors:
            parts[factors[0].site][tuple((factor.symbol, factor.adjoint) for factor in factors)] = value
    constant = operator.terms.get((), 0j)
    if not (parts and operator.finite):
        raise InputError(f"{name} takes an operator that names a site, and has finite coefficients")
    if constant:
        parts[min(parts)][()] = constant

    def product(own: str, factor: complex) -> Operator:
        symbols = {
            site: Function(own, tuple((word, factor * value) for word, value in part.items()))
            for site, part in sorted(parts.items())
        }
        return Operator({tuple(Factor(*each) for each in symbols.items()): 1 + 0j})

    if len(parts) == 1 or name == "exp":
        return product(name, 1)
    forth, back = product("exp", 1j), product("exp", -1j)
    return (forth + back) * 0.5 if name == "cos" else (forth - back) * -0.5j


def ignoring_cuts(operator: Operator, bosons: Container[int]) -> Operator:
    """For an observable: a function of a cut matrix is wrong far below the cut, even in the right state."""

    def is_cut(factor: Factor) -> bool:
        return isinstance(factor.symbol, Function) and factor.site in bosons

    def uncut(factor: Factor) -> Factor:
        assert isinstance(factor.symbol, Function)
        return factor._replace(symbol=replace(factor.symbol, ignores_cut=True))

    if not (bosons and any(is_cut(factor) for factors in operator.terms for factor in factors)):
        return operator
    return Operator(
        {tuple(uncut(f) if is_cut(f) else f for f in own): value for own, value in operator.terms.items()}
    )


def plain_symbols(symbol: Symbol) -> Iterator[Symbol]:
    """The symbol itself, or those inside a function."""
    if not isinstance(symbol, Function):
        yield symbol
        return
    for word, _ in symbol.argument:
        for inner, _ in word:
            yield from plain_symbols(inner)


def has_function(words: Iterable["Word"]) -> bool:
    return any(isinstance(symbol, Function) for word in words for symbol, _ in word)


def argument_of(function: Function, matrix: Callable[["Word"], np.ndarray]) -> np.ndarray:
    return np.sum([value * matrix(word) for word, value in function.argument], axis=0)


def evaluated(name: str, argument: np.ndarray) -> np.ndarray:
    """The function of a matrix. Symmetries are tested on it, so its zeros and its Hermiticity are exact."""
    import scipy.linalg

    norm = float(np.abs(argument).sum(axis=0).max())
    if not norm <= _LARGEST_ARGUMENT:
        raise InputError(f"the argument of {name} has a norm above the limit of {_LARGEST_ARGUMENT:g}")
    is_hermitian, is_skew = (
        np.abs(argument - sign * argument.conj().T).max() <= _RESIDUE * norm for sign in (1, -1)
    )
    if name == "exp" and is_skew:
        # By one sign of the angle, so that exp(−iA) is the adjoint of exp(iA) to the last bit.
        parts = np.ravel(argument).view(float)
        sign = math.copysign(1, parts[np.abs(parts).argmax()])
        angle = -1j * sign * argument
        return evaluated("cos", angle) + 1j * sign * evaluated("sin", angle)
    own = argument if argument.imag.any() else argument.real
    with np.errstate(over="ignore", invalid="ignore"):
        matrix = getattr(scipy.linalg, f"{name}m")(own).astype(complex)
    if not np.abs(matrix).max() < 1e40:
        raise InputError(f"{name} of the operator has entries above 1e40 on {len(matrix)} levels")
    if is_hermitian:
        matrix = (matrix + matrix.conj().T) / 2
    if is_hermitian and name != "exp":
        matrix[np.abs(matrix) < _RESIDUE * norm] = 0
    return matrix

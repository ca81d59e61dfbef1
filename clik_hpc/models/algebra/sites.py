"""Kinds of site: a local Hilbert space and its named operators, in QuTiP's bases."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from copy import copy
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.functions import argument_of, evaluated, plain_symbols
from clik_hpc.models.algebra.operators import Function, Matrix, Symbol, as_matrix
from clik_hpc.models.language import limits
from clik_hpc.models.language.messages import at, brief, suggestion

Word = tuple[tuple[Symbol, bool], ...]
"""An ordered product on one site: each factor's symbol, and whether its adjoint is meant."""

PARITY = "(-1)^n"
"""The symbol of the Jordan-Wigner string."""
TWO_LEVELS = "two-level"
"""A QuTiP factor of two levels whose kind was not named. It is a spin-1/2 whose `n` may not be used."""
WHICH_LEVEL = (
    "QuTiP's operators do not tell which of the two levels is the occupied one. Give from_qutip "
    'sites="spin-1/2" if it is basis(2, 0), as for sigmam; sites="boson" if it is basis(2, 1), as for '
    'destroy(2); sites="fermion" for fdestroy; or a list, with a kind for each factor'
)
_ROOMS = (16, 32, 64, 128, 256, 512)
"""The levels that are added to a boson, until a function of b and b† no longer feels them."""
_UNFELT = 1e-12
"""Of the largest entry, and of 1."""


class Share(NamedTuple):
    """What a site adds to a weighted total: weight · n + rest."""

    weight: int
    rest: tuple[int, ...]
    """For each level; or one number for all, which then holds at any cut."""


class Site:
    """A kind of site, defined by its operators.

    Args:
        operators: arrays, nested lists or QuTiP operators, by name. One named `n` must be diagonal with
            whole, non-negative entries: it is the site's share of the number whose symmetries are looked for.
        fermionic: whether operators that change `n` by an odd amount anticommute between sites.
        name: for messages.

    Example:
        >>> from clik_hpc import Model
        >>> atom = Site({"lower": [[0, 1, 0], [0, 0, 1], [0, 0, 0]]})
        >>> Model(atom, 2, jumps="lower[i]").site_dimensions
        (3, 3)
    """

    built_in = False
    """Whether `named_site` made it, so that its name says what it is."""

    def __init__(
        self, operators: Mapping[str, Any], *, fermionic: bool = False, name: str = "custom"
    ) -> None:
        if not hasattr(operators, "items"):
            raise InputError(f"a site takes a dictionary from names to matrices, not {brief(operators)}")
        self.name = name
        self.fermionic = fermionic
        self.operators: dict[str, np.ndarray] = {}
        for key, value in operators.items():
            if not isinstance(key, str) or not key.isidentifier():
                raise InputError(f"{brief(key)} cannot name an operator: use letters, digits and _")
            with at(key):
                self.operators[unicodedata.normalize("NFKC", key)] = as_matrix(value)
        sizes = {key: len(matrix) for key, matrix in self.operators.items()}
        if len(set(sizes.values())) != 1:
            raise InputError(f"a site needs one or more operators, all of one size, not {brief(sizes)}")
        self.dimension = max(sizes.values())
        _check_dimension(self.dimension)
        self.number = self._read_number()
        self.parity = self.number % 2 * fermionic
        self.shares: Mapping[str, Share] = {}
        """In each weighted total, by its name."""
        self._products: dict[Word, np.ndarray] = {}
        self._odd: dict[Symbol, bool] = {}
        self._sizes: dict[Symbol, float] = {}
        self._functions: dict[Function, np.ndarray] = {}

    def _read_number(self) -> np.ndarray:
        if "n" not in self.operators:
            if self.fermionic:
                raise InputError("a fermionic site needs the operator n, which gives each level's parity")
            return np.zeros(self.dimension, dtype=np.int64)
        number = np.rint(np.diag(self.operators["n"]).real)
        whole = np.allclose(self.operators["n"], np.diag(number), rtol=0, atol=1e-9)
        if not whole or number.min() < 0 or number.max() > limits.SITE_DIMENSION:
            raise InputError(
                f"n: must be diagonal, with whole numbers from 0 to {limits.SITE_DIMENSION}; "
                "give any other operator another name"
            )
        return number.astype(np.int64)

    def sharing(self, shares: Mapping[str, Share]) -> Self:
        """A kind that differs from this one only in its shares of the weighted totals."""
        if shares == self.shares:
            return self
        site = copy(self)
        site.shares = shares
        return site

    @property
    def is_cut(self) -> bool:
        """Whether it is a boson whose higher levels are left out."""
        return self.built_in and self.name == "boson" and not isinstance(self, UncutBoson)

    def has(self, symbol: Symbol) -> bool:
        if isinstance(symbol, Matrix):
            return symbol.dimension == self.dimension
        return symbol in self.operators or symbol == PARITY

    def is_odd(self, symbol: Symbol) -> bool:
        """Whether the operator anticommutes with those like it on other sites."""
        if symbol not in self._odd:
            size = np.abs(self._factor(symbol))
            flips = (self.parity[:, None] != self.parity)[size > 1e-13 * size.max()]
            if flips.any() and not flips.all():
                raise InputError(f"{symbol} has parts of even and of odd fermion parity; give them apart")
            self._odd[symbol] = bool(flips.any())
        return self._odd[symbol]

    def size(self, symbol: Symbol) -> float:
        """The modulus of the operator's largest entry."""
        if symbol not in self._sizes:
            self._sizes[symbol] = float(np.abs(self._factor(symbol)).max())
        return self._sizes[symbol]

    def matrix(self, word: Word) -> np.ndarray:
        if word not in self._products:
            with np.errstate(over="ignore", invalid="ignore"):
                product = self._multiply(word)
            if not np.abs(product).max() < 1e40:
                raise InputError(f"a product of operators on a {self.name} site has entries above 1e40")
            self._products[word] = product
        return self._products[word]

    def _multiply(self, word: Word) -> np.ndarray:
        if any(isinstance(symbol, Function) and symbol.ignores_cut for symbol, _ in word):
            return _as_if_uncut(self, word)
        product = np.eye(self.dimension, dtype=complex)
        for symbol, adjoint in word:
            factor = self._factor(symbol)
            product = product @ (factor.conj().T if adjoint else factor)
        return product

    def _factor(self, symbol: Symbol) -> np.ndarray:
        if isinstance(symbol, Matrix):
            return symbol.array
        if isinstance(symbol, Function):
            return self._function(symbol)
        assert isinstance(symbol, str)
        return np.diag(1.0 - 2 * self.parity) if symbol == PARITY else self.operators[symbol]

    def _function(self, function: Function) -> np.ndarray:
        if function not in self._functions:
            argument = argument_of(function, self.matrix)
            if argument[self.parity[:, None] != self.parity].any():
                raise InputError(f"in {function.name}, each term needs an even number of fermion operators")
            self._functions[function] = evaluated(function.name, argument)
        return self._functions[function]

    def __repr__(self) -> str:
        return f"Site({self.name!r}, dimension={self.dimension})"


class UncutBoson(Site):
    """A boson whose top level only a conserved total keeps it under: b b† is n + 1 there too."""

    def __init__(self, max_occupation: int) -> None:
        super().__init__(ladder_operators(max_occupation + 1, "b"), name="boson")

    def _multiply(self, word: Word) -> np.ndarray:
        return _as_if_uncut(self, word)


def _as_if_uncut(boson: Site, word: Word) -> np.ndarray:
    """The entries on the boson's levels of a product that is taken among all levels."""

    def multiplied(own: Word, room: int) -> np.ndarray:
        named = ladder_operators(boson.dimension + room, "b")
        product = np.eye(boson.dimension + room, dtype=complex)
        for symbol, adjoint in own:
            if isinstance(symbol, Function):
                factor = evaluated(symbol.name, argument_of(symbol, partial(multiplied, room=room)))
            else:
                factor = (
                    named[symbol] if isinstance(symbol, str) else np.pad(boson._factor(symbol), (0, room))
                )
            product = product @ (factor.conj().T if adjoint else factor)
        return product

    def steps(symbols: Iterable[Symbol]) -> int:
        return sum(inner in ("b", "bdag") for symbol in symbols for inner in plain_symbols(symbol))

    kept, room = slice(boson.dimension), steps(symbol for symbol, _ in word) // 2
    product = multiplied(word, room)[kept, kept]
    if not steps(symbol for symbol, _ in word if isinstance(symbol, Function)):
        return product
    for more in _ROOMS:  # cos(b + b†) passes through every level
        last, product = product, multiplied(word, room + more)[kept, kept]
        if np.abs(product - last).max() <= _UNFELT * max(np.abs(product).max(), 1):
            return product
    raise InputError(f"a function of b and b† reaches more than {_ROOMS[-1]} levels above the boson's own")


def adjoint_word(word: Word) -> Word:
    return tuple((symbol, not adjoint) for symbol, adjoint in reversed(word))


def named_site(name: str, max_occupation: int | None = None, particles: int | None = None) -> Site:
    """The built-in site of that name."""
    site = _built_in(name, max_occupation, particles)
    site.built_in = True
    return site


def _built_in(name: str, max_occupation: int | None, particles: int | None) -> Site:
    if name == "electron":
        return _electron()
    if name == TWO_LEVELS:
        return Site(_spin(1, name).operators, name=name)
    if name == "fermion":
        return Site(ladder_operators(2, "c"), fermionic=True, name=name)
    if name == "boson":
        if particles is not None and (max_occupation is None or max_occupation >= particles):
            _check_dimension(particles + 1)
            return UncutBoson(max(particles, 1))
        assert max_occupation is not None
        _check_dimension(max_occupation + 1)
        return Site(ladder_operators(max_occupation + 1, "b"), name=name)
    spin = re.fullmatch(r"spin-([1-9][0-9]{0,5})(/2)?", name)
    if spin is None:
        known = ["spin-1/2", "spin-1", "spin-3/2", "boson", "fermion", "electron"]
        raise InputError(f"unknown kind of site {brief(name)}{suggestion(name, known)}")
    return _spin(int(spin[1]) * (1 if spin[2] else 2), name)


def finite_site(dimension: int) -> Site:
    """A QuTiP factor that is no oscillator, with the matrices of QuTiP's `destroy`, `num` and `jmat`."""
    operators = _spin(dimension - 1, "").operators | ladder_operators(dimension, "b")
    return Site(operators, name=f"{dimension}-level")


def _electron() -> Site:
    """Two fermion modes, up before down: the levels are empty, down, up, and c†↑ c†↓ on the empty one."""
    lower = ladder_operators(2, "c")["c"]
    up, down = np.kron(lower, np.eye(2)), np.kron(np.diag([1, -1]), lower)
    nup, ndn, raising = up.T @ up, down.T @ down, up.T @ down
    modes = {"cup": up, "cdn": down, "cdagup": up.T, "cdagdn": down.T, "nup": nup, "ndn": ndn, "n": nup + ndn}
    spin = {"Sx": (raising + raising.T) / 2, "Sy": (raising - raising.T) / 2j, "Sz": (nup - ndn) / 2}
    return Site({**modes, **spin, "Sp": raising, "Sm": raising.T}, fermionic=True, name="electron")


def _spin(twice: int, name: str) -> Site:
    _check_dimension(twice + 1)
    number = np.arange(twice, -1, -1)
    up = np.diag(np.sqrt(number[:-1] * (twice - number[1:])), 1)
    components = {"Sx": (up + up.T) / 2, "Sy": (up - up.T) / 2j, "Sz": np.diag(number - twice / 2)}
    pauli = {key[1].upper(): 2 * matrix for key, matrix in components.items() if twice == 1}
    return Site({**pauli, **components, "Sp": up, "Sm": up.T, "n": np.diag(number)}, name=name)


def ladder_operators(dimension: int, letter: str) -> dict[str, np.ndarray]:
    lower = np.diag(np.sqrt(np.arange(1, dimension)), 1)
    return {letter: lower, f"{letter}dag": lower.T, "n": np.diag(np.arange(dimension))}


def _check_dimension(dimension: int) -> None:
    if dimension > limits.SITE_DIMENSION:
        raise InputError(f"a site of {dimension} levels is above the limit of {limits.SITE_DIMENSION}")

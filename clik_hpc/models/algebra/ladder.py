"""Operators on a boson as polynomials in b† and b, which have a meaning at any cut.

A polynomial is normally ordered: {(p, q): c} stands for Σ c b†^p b^q. On its diagonal k = q − p it has

    ⟨n| b†^p b^(p+k) |n+k⟩ = n (n − 1) ⋯ (n − p + 1) · √((n + 1) ⋯ (n + k)),

so a matrix is such a polynomial if each diagonal, divided by the root, is a polynomial in n.
"""

from collections import defaultdict
from functools import lru_cache
from math import comb, factorial

import numpy as np
from scipy.special import perm

from clik_hpc.models.algebra.operators import Matrix, Symbol
from clik_hpc.models.algebra.sites import PARITY, Site, Word, ladder_operators

Polynomial = dict[tuple[int, int], complex]

_NAMED: dict[str, Polynomial] = {"b": {(0, 1): 1}, "bdag": {(1, 0): 1}, "n": {(1, 1): 1}, PARITY: {(0, 0): 1}}
_MISFIT = 1e-10
"""Of a matrix's largest entry: what taking a sum of large and small terms apart may leave."""
_HIGHEST_POWER = 4
"""Of n on one diagonal, which admits terms up to (b + b†)⁸. So many top entries may be spoilt by the cut."""
_KERR = 2
"""The power of n in a Kerr term. Three levels that need it are taken for an anharmonic oscillator."""


class ResizedBoson(Site):
    """A boson at another cut than the one that its matrices were given for.

    A matrix that is a polynomial is continued as one. Any other is cut shorter, or filled up with zeros.
    """

    built_in = True

    def __init__(self, max_occupation: int) -> None:
        super().__init__(ladder_operators(max_occupation + 1, "b"), name="boson")

    def has(self, symbol: Symbol) -> bool:
        return isinstance(symbol, Matrix) or super().has(symbol)

    def _factor(self, symbol: Symbol) -> np.ndarray:
        if not isinstance(symbol, Matrix) or symbol.dimension == self.dimension:
            return super()._factor(symbol)
        polynomial, is_exact = fitted(symbol)
        if is_exact:
            return _matrix(polynomial, self.dimension)
        kept = symbol.array[: self.dimension, : self.dimension]
        return np.pad(kept, (0, self.dimension - len(kept)))


def polynomial_of(word: Word) -> Polynomial:
    """A product on one boson, normally ordered. A matrix that is no polynomial counts as a near one."""
    product: Polynomial = {(0, 0): 1}
    for symbol, adjoint in word:
        factor = _NAMED[symbol] if isinstance(symbol, str) else fitted(symbol)[0]
        product = times(product, adjoint_of(factor) if adjoint else factor)
    return product


def adjoint_of(polynomial: Polynomial) -> Polynomial:
    return {(q, p): value.conjugate() for (p, q), value in polynomial.items()}


def times(one: Polynomial, other: Polynomial) -> Polynomial:
    """By Wick's theorem: b^q b†^r = Σ_k k! C(q, k) C(r, k) b†^(r−k) b^(q−k)."""
    product: Polynomial = defaultdict(complex)
    for (p, q), a in one.items():
        for (r, s), b in other.items():
            for k in range(min(q, r) + 1):
                product[p + r - k, q + s - k] += a * b * factorial(k) * comb(q, k) * comb(r, k)
    return dict(product)


def has_ladder(matrix: Matrix) -> bool:
    """Whether some diagonal off the main one grows as those of b and b† do, and those of a spin do not."""
    noise = _MISFIT * np.abs(matrix.array).max()
    return any(
        _fit_diagonal(matrix.array, k, noise) for k in range(1 - matrix.dimension, matrix.dimension) if k
    )


@lru_cache(maxsize=1024)
def fitted(matrix: Matrix) -> tuple[Polynomial, bool]:
    """The polynomial that the matrix is, and True; or the nearest driven Kerr oscillator's, and False."""
    array = matrix.array
    noise = _MISFIT * np.abs(array).max()
    parts = [_fit_diagonal(array, k, noise) for k in range(1 - len(array), len(array))]
    if is_exact := None not in parts:
        return {powers: value for part in parts if part for powers, value in part.items()}, is_exact
    near = [k for k in range(-_KERR, _KERR + 1) if abs(k) < len(array)]
    rough = (_least_squares(array.diagonal(k), k, 0 if k else _KERR)[0] for k in near)
    return {powers: value for part in rough for powers, value in part.items()}, is_exact


def _fit_diagonal(array: np.ndarray, k: int, noise: float) -> Polynomial | None:
    """The simplest polynomial that gives the diagonal, with an entry to spare that confirms it.

    A product of cut matrices, such as b b†, is wrong on its top levels, so those may be left out.
    """
    entries = array.diagonal(k)
    if np.abs(entries).max() <= noise:
        return {}
    for complexity in range(2 * _HIGHEST_POWER + 1):
        for power in range(min(complexity, _HIGHEST_POWER), (complexity - 1) // 2, -1):
            trusted = entries[: max(len(entries) - (complexity - power), 0)]
            is_kerr = k == 0 and power <= _KERR and len(trusted) == len(entries)
            if len(trusted) > power + (not is_kerr) and np.abs(trusted).max() > noise:
                polynomial, misfit = _least_squares(trusted, k, power)
                if misfit <= noise:
                    return polynomial
    return None


def _least_squares(entries: np.ndarray, k: int, power: int) -> tuple[Polynomial, float]:
    powers = [(p + max(-k, 0), p + max(k, 0)) for p in range(min(power + 1, len(entries)))]
    columns = np.transpose([_diagonal(p, q, len(entries)) for p, q in powers])
    norms = np.linalg.norm(columns, axis=0)
    values = np.linalg.lstsq(columns / norms, entries, rcond=None)[0]
    misfit = float(np.abs(columns / norms @ values - entries).max())
    return dict(zip(powers, (values / norms).tolist(), strict=True)), misfit


def _diagonal(p: int, q: int, count: int) -> np.ndarray:
    """The first entries on the one diagonal of b†^p b^q that is not zero."""
    n, k = np.arange(count), abs(q - p)
    return perm(n, min(p, q)) * np.sqrt(perm(n + k, k))


def _matrix(polynomial: Polynomial, dimension: int) -> np.ndarray:
    matrix = np.zeros((dimension, dimension), dtype=complex)
    for (p, q), value in polynomial.items():
        if abs(q - p) < dimension:
            matrix += value * np.diag(_diagonal(p, q, dimension - abs(q - p)), q - p)
    return matrix

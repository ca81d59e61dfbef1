"""The weak terms of a model, apart from the strong ones beside which they would be lost in rounding.

A symmetry must hold for all terms together, for the weak ones alone, for the weakest of those alone, and so
on. Terms that make up for one another, as X X and Y Y do, are of one size, and so stay together.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.algebra.operators import Factor, JointMatrix, Operator
from clik_hpc.models.physics.dissipators import Pair

_SEEN = 1e-8
"""Of the largest term: a test of the sum sees a term of this size, even on the longest chain."""
_APART = 1e-3
"""Of the largest term: those above this are never split off, since they may make up for it."""
_LOST = 1e-13
"""Of the largest term: the generator's MPO takes what is left below this for rounding."""

Sized = list[tuple[float, Operator]]


def weaker_parts(
    chain: Chain, coherent: Sequence[Operator], pairs: Sequence[Pair] = ()
) -> Iterator[tuple[Operator, list[Pair]]]:
    """The Hamiltonian and the dissipators' pairs below each of a falling series of sizes."""
    terms, sides = _sized_terms(chain, coherent, pairs)
    for limit in _limits(_sizes(terms, sides)):
        weak: list[Pair] = []
        for one, other in sides:
            (low, high), (other_low, other_high) = _split(one, limit), _split(other, limit)
            weak += [
                (a, b) for a, b in ((low, other_low + other_high), (high, other_low)) if a.terms and b.terms
            ]
        yield _split(terms, limit)[0], weak


def has_lost_terms(chain: Chain, coherent: Sequence[Operator], pairs: Sequence[Pair]) -> bool:
    """Whether some term is so much weaker than the largest that their sum in double precision may lack it."""
    sizes = [size for size in _sizes(*_sized_terms(chain, coherent, pairs)) if size > 0]
    return bool(sizes) and min(sizes) < _LOST * max(sizes)


def _sized_terms(
    chain: Chain, coherent: Sequence[Operator], pairs: Sequence[Pair]
) -> tuple[Sized, list[tuple[Sized, Sized]]]:
    """Those of the Hamiltonian, and those of both sides of each pair."""
    terms = [term for operator in coherent for term in _sized(chain, operator)]
    sides = [(_sized(chain, jump), _sized(chain, partner)) for jump, partner in pairs]
    # A term of a jump acts most strongly together with the largest term of its partner.
    return terms, [(_times_largest(a, b), _times_largest(b, a)) for a, b in sides if a and b]


def _sizes(terms: Sized, sides: list[tuple[Sized, Sized]]) -> list[float]:
    return [size for own in (terms, *(side for both in sides for side in both)) for size, _ in own]


def _sized(chain: Chain, operator: Operator) -> Sized:
    """Each product with its size: that of its coefficient, times the largest entry of each factor."""
    sized = []
    for factors, value in operator.terms.items():
        if value:
            size = abs(value) * math.prod(_size(chain, factor) for factor in factors)
            sized.append((size, Operator({factors: value})))
    return sized


def _size(chain: Chain, factor: Factor) -> float:
    if isinstance(factor.symbol, JointMatrix):
        return float(np.abs(factor.symbol.matrix.data).max(initial=0))
    return chain.sites[factor.site].size(factor.symbol)


def _times_largest(terms: Sized, others: Sized) -> Sized:
    largest = max(size for size, _ in others)
    return [(size * largest, term) for size, term in terms]


def _split(terms: Sized, limit: float) -> tuple[Operator, Operator]:
    return (
        Operator.sum(term for size, term in terms if size < limit),
        Operator.sum(term for size, term in terms if size >= limit),
    )


def _limits(sizes: Iterable[float]) -> Iterator[float]:
    """Each lies in the widest gap between sizes that is well below the last limit, but not out of sight."""
    rest = np.unique([size for size in sizes if size > 0])[::-1]
    while len(rest) and rest[-1] < _SEEN * rest[0]:
        is_open = (rest[1:] < _APART * rest[0]) & (rest[:-1] >= _SEEN * rest[0])
        gap = int(np.argmax(is_open * (rest[:-1] / rest[1:])))
        yield math.sqrt(rest[gap] * rest[gap + 1])
        rest = rest[gap + 1 :]

"""A digest of a model's physics, by which a store knows its model.

The generator is a sum of products of local matrices, on kets and on bras. Writing each matrix as
M = M₀₀ · 1 + R, with R₀₀ = 0, makes that sum unique, however the model was spelt. Its terms are then sorted

- by their last site, and by each entry of the ket's R there;
- by their range, the distance from their first site;
- by whether they act on the bra too, as A ρ A† does and H ρ does not.

The terms of one sort are summed, with a generic linear form on each of their other matrices, and each sum is
rounded at its own size. So a rate of 10⁴ is not lost beside a frequency of 10¹⁵, nor one site among many.
"""

import hashlib
import random
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from clik_hpc.models.algebra.sites import Site, Word
from clik_hpc.models.compile.automaton import END, START, Superoperator
from clik_hpc.models.physics import probes
from clik_hpc.models.physics.layout import FusedSite

if TYPE_CHECKING:
    from clik_hpc.models.model import Model

_BITS = 36
"""Of each sum: a change of 3e-11 shows, which is below the least tolerance. Another spelling moves a sum by a
few roundings, and so across a step of this size about once in 20,000 times."""
_DETUNING = 1e-8
"""Of the slowest site's damping. A frequency counts to this, too: a small detuning is a difference of two."""
_CANCELLED = 1e-14
"""Of the sizes of a sum's terms: what rounding leaves of a sum that is zero."""
_FAR = 6
"""Terms of this range and more are of one sort."""
_DIAGONAL = 2.0**-7
"""The forms' weight on the diagonal. It is small, so that a long Jordan-Wigner string keeps its size."""


class _Sums(NamedTuple):
    """The sums that are not zero, of one part of the terms that end on one site."""

    places: np.ndarray
    values: np.ndarray
    cancelled: np.ndarray
    """Whether each may be mere rounding."""

    @staticmethod
    def of(values: np.ndarray, sizes: np.ndarray) -> "_Sums":
        parts = np.stack([values.real, values.imag], axis=-1).ravel()
        places = np.flatnonzero(parts)
        return _Sums(places, parts[places], np.abs(parts[places]) <= _CANCELLED * sizes.ravel()[places // 2])

    def rounded(self, coarsest: float = np.inf) -> np.ndarray:
        """Places and values, each value to `_BITS` bits, or more finely if `coarsest` asks for that."""
        exponents = np.frexp(self.values)[1]
        steps = np.clip(coarsest, np.ldexp(1.0, exponents - 53), np.ldexp(1.0, exponents - _BITS))
        kept = ~self.cancelled | (np.abs(self.values) > coarsest)
        return np.stack([self.places, np.rint(self.values / steps) * steps])[:, kept]


def fingerprint(model: "Model") -> str:
    """Equal for equal physics, however it is spelt, with each term compared at its own scale."""
    sites = [(s.ket.number.tolist(), s.ket.parity.tolist(), s.bra.dimension) for s in model.layout.sites]
    totals = [
        ([number.counts(s).tolist() for s in (model.chain.kinds if number.weights else model.sites)], total)
        for number, total in model.symmetry.totals.items()
    ]
    digest = hashlib.sha256(repr((sites, totals)).encode())
    coherent, damping, jumps = [], [], []
    for values, sizes in _sorted_terms(model.superoperator, model.layout.sites):
        # On the ket alone acts K = −iH − ½ Σ A†A.
        adjoint, both = values[0].conj().swapaxes(-1, -2), sizes[0] + sizes[0].swapaxes(-1, -2)
        coherent.append(_Sums.of(values[0] - adjoint, both))
        damping.append(_Sums.of(values[0] + adjoint, both).rounded())
        jumps.append(_Sums.of(values[1], sizes[1]).rounded())
    slowest = min((np.abs(own[1]).max() for own in damping if own.size), default=0.0)
    coarsest = float(np.ldexp(1.0, np.frexp(_DETUNING * slowest)[1])) if slowest else 0.0
    for sums in (*(own.rounded(coarsest) for own in coherent), *damping, *jumps):
        digest.update(repr(sums.shape).encode() + sums.astype("<f8").tobytes())
    for sandwich in model.superoperator.dense:  # these count as they are spelt
        digest.update((np.array(sandwich, "<c16") + 0).tobytes())
    if model.drive:  # its terms have entered with a number for each function of time
        digest.update(repr(sorted(map(repr, model.drive.parts))).encode())
    return digest.hexdigest()[:32]


def _sorted_terms(
    superoperator: Superoperator, sites: Sequence[FusedSite]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each site, the sums of the terms that end there, and the sums of those terms' sizes.

    Both have the shape (whether the bra is acted on, range, row, column).
    """
    endings = _endings(superoperator, sites)
    # For each channel: (value or size, whether a bra was acted on, range so far). Range 0 has not begun.
    unbegun = np.zeros((2, 2, _FAR + 1), complex)
    unbegun[:, 0, 0] = 1
    rows, begun = {START: 0}, unbegun[None]
    for position, (site, all_edges) in enumerate(zip(sites, superoperator.edges, strict=True)):
        edges = [edge for edge in all_edges if edge[0] in rows and edge[0] != END]
        ket = _Factors(site.ket, [edge[2][0] for edge in edges], position, bra=False)
        bra = _Factors(site.bra, [edge[2][1] for edge in edges], position, bra=True)
        weights = _with_sizes(np.array([edge[3] for edge in edges], complex))
        arriving = begun[[rows[edge[0]] for edge in edges]] * weights[:, :, None, None]

        past_bra = arriving * bra.constant[:, :, None, None]
        past_bra[:, :, 1] += arriving.sum(axis=2) * bra.probed

        ending = np.array([endings[position].get(edge[1], (0, 0)) for edge in edges], complex)
        by_word = np.zeros((len(ket.rests), *unbegun.shape), complex)
        np.add.at(by_word, ket.words, past_bra * ending.reshape(-1, 2, 1, 1))
        yield (
            np.tensordot(by_word[:, 0], ket.rests, (0, 0)),
            np.tensordot(by_word[:, 1].real, ket.sizes, (0, 0)),
        )

        leaving = past_bra * (ket.constant[:, :, None] + ket.probed)[:, :, None]
        leaving[:, :, 0, 0] = past_bra[:, :, 0, 0] * ket.probed[:, :, 0]
        leaving[..., _FAR - 1] *= 0.5 + random.Random(position).random()  # far terms still show their start
        moved = np.zeros_like(leaving)
        moved[..., 1:] = leaving[..., :-1]
        moved[..., _FAR] += leaving[..., _FAR]
        moved[:, :, 0, 0] = past_bra[:, :, 0, 0] * ket.constant
        rows = {START: 0}
        targets = np.array([rows.setdefault(edge[1], len(rows)) for edge in edges], int)
        begun = np.zeros((len(rows), *unbegun.shape), complex)
        np.add.at(begun, targets, moved)
        begun[0] = unbegun


def _endings(
    superoperator: Superoperator, sites: Sequence[FusedSite]
) -> list[dict[int, tuple[complex, float]]]:
    """For each channel that leaves a site, the multiple of the identity that follows, and its size."""
    endings: list[dict[int, tuple[complex, float]]] = [{END: (1, 1)}]
    for site, edges in zip(sites[:0:-1], superoperator.edges[:0:-1], strict=True):
        following, own = endings[-1], {END: (1 + 0j, 1.0)}
        for left, right, (ket, bra), weight in edges:
            if left != START and right in following:
                factor = weight * site.ket.matrix(ket)[0, 0] * site.bra.matrix(bra)[0, 0].conjugate()
                (value, size), (more, more_size) = own.get(left, (0, 0)), following[right]
                own[left] = value + factor * more, size + abs(factor) * more_size
        endings.append(own)
    return endings[::-1]


class _Factors:
    """The matrices M = M₀₀ · 1 + R that the edges of one site have on its ket, or conjugated on its bra."""

    def __init__(self, site: Site, words: Sequence[Word], position: int, *, bra: bool) -> None:
        distinct = {word: k for k, word in enumerate(dict.fromkeys(words))}
        d = site.dimension
        matrices = np.array([site.matrix(word) for word in distinct], complex).reshape(-1, d, d)
        matrices = matrices.conj() if bra else matrices
        constants = matrices[:, :1, :1] * np.eye(d)
        self.words = np.array([distinct[word] for word in words], int)
        """For each edge, its place in `rests`."""
        self.rests = matrices - constants
        self.sizes = (np.abs(matrices) + np.abs(constants)) * (self.rests != 0)
        # A form goes by the distance from the term's first site, so a uniform chain has few sums to round.
        forms = np.array([_form(k, site, bra) for k in (*range(_FAR), _FAR + position)])
        parts = ((self.rests, forms), (self.sizes, np.abs(forms)))
        self.constant = _with_sizes(matrices[:, 0, 0])[self.words]
        """For each edge, M₀₀ and its size."""
        self.probed = np.stack([np.tensordot(m, f, ((1, 2), (1, 2))) for m, f in parts], axis=1)[self.words]
        """For each edge, the form of R and its size, for each range."""


@lru_cache(maxsize=8 * _FAR)
def _form(number: int, site: Site, bra: bool) -> np.ndarray:
    """A generic Hermitian matrix G. The form Σ G_ab R_ab then takes R† to the conjugate value."""
    generic = probes.generic(number, site, bra)[0]
    upper = np.triu(generic, 1)
    return upper + upper.conj().T + np.diag(_DIAGONAL * generic.diagonal().imag)


def _with_sizes(values: np.ndarray) -> np.ndarray:
    return np.stack([values, np.abs(values)], axis=1)

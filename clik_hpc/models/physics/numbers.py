"""Quantum numbers: totals of diagonal, whole-numbered operators, and the values that they can take."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.sites import Site
from clik_hpc.models.language import limits
from clik_hpc.models.language.messages import brief, suggestion
from clik_hpc.models.language.syntax import identifier

_TERM = re.compile(r"\s*([+-]?)\s*(?:(\d{1,3})\s*\*)?\s*([^\W\d]\w*)\s*")
_STEPS, _GOLDEN = 2**32, 1640531527
"""The golden angle, in so many steps of a turn. No count repeats its phase, so invariance under it is
invariance under all of U(1); and whole steps keep the phase of a large count exact."""


def is_weighted(name: str) -> bool:
    """Whether the name of a total gives sites, as n[0] + 2 * n[1] does."""
    return "[" in name


@dataclass(frozen=True)
class QuantumNumber:
    """Σ weight · operator over all sites, such as n or nup - ndn. A site without an operator adds nothing.

    One that `is_weighted` has no `weights`: each site holds its own share.
    """

    name: str
    weights: tuple[tuple[str, int], ...]

    @staticmethod
    def parse(name: str) -> "QuantumNumber":
        if is_weighted(name):
            return QuantumNumber(name, ())
        terms = list(_TERM.finditer(name))
        if not terms or "".join(term[0] for term in terms) != name or not all(term[1] for term in terms[1:]):
            raise InputError(
                f"{brief(name)} is neither an operator's name nor a sum such as nup - ndn or n[0] + 2 * n[1]"
            )
        return QuantumNumber(name, tuple((identifier(t[3]), int(t[1] + (t[2] or "1"))) for t in terms))

    def check(self, kinds: Sequence[Site]) -> None:
        known = [name for kind in kinds for name in kind.operators]
        for name, _ in self.weights:
            if name not in known:
                raise InputError(f"no site has the operator {name!r}{suggestion(name, known)}")
        if self.weights and not self.is_whole(kinds):
            raise InputError(f"{self.name} is not diagonal with whole numbers, so it has no total to fix")

    def is_whole(self, kinds: Iterable[Site]) -> bool:
        return all(
            np.allclose(self._matrix(kind), np.diag(self.values(kind)), rtol=0, atol=1e-9) for kind in kinds
        )

    def _matrix(self, site: Site) -> np.ndarray:
        zero = np.zeros((site.dimension,) * 2)
        return sum((weight * site.operators.get(name, zero) for name, weight in self.weights), zero)

    def values(self, site: Site) -> np.ndarray:
        """On each level."""
        if share := site.shares.get(self.name):
            return share.weight * site.number + np.array(share.rest)
        diagonals = (
            w * site.operators[name].diagonal().real for name, w in self.weights if name in site.operators
        )
        return np.rint(np.clip(sum(diagonals, np.zeros(site.dimension)), -(2**40), 2**40)).astype(np.int64)

    def counts(self, site: Site) -> np.ndarray:
        """The values, raised so that none is negative."""
        values = self.values(site)
        return values - min(values.min(), 0)

    def as_count(self, total: int, sites: Iterable[Site]) -> int:
        """The total of the counts that goes with this total of the values."""
        return total - sum(n * min(int(self.values(kind).min()), 0) for kind, n in Counter(sites).items())

    def highest(self, sites: Iterable[Site]) -> int:
        """The largest total of the counts."""
        return sum(n * int(self.counts(kind).max()) for kind, n in Counter(sites).items())

    def rotation(self, site: Site) -> np.ndarray:
        return self.counts(site) % _STEPS * _GOLDEN % _STEPS * (2 * np.pi / _STEPS)

    def parity(self, site: Site) -> np.ndarray:
        return self.counts(site) % 2 * np.pi


PARTICLES = QuantumNumber.parse("n")
Totals = dict[QuantumNumber, int]
"""The fixed total of each number's counts."""

_OF_ELECTRONS = ("nup", "ndn", "n", "nup + ndn", "nup - ndn", "n - nup", "n - ndn", "n - nup - ndn")
"""Each spin's number; where spins flip, the charge; where pairs are made, the spin; then the same beside
other kinds of site, whose n may take part, as in a Kondo lattice."""


def candidates(kinds: Sequence[Site], totals: Totals) -> list[QuantumNumber]:
    """The numbers whose conservation is tested.

    More than n only for electrons, or where `particles` names another number: any other model keeps the
    labels of its sectors and the charges of its stores.
    """
    if any(kind.built_in and kind.name == "electron" for kind in kinds):
        names = list(_OF_ELECTRONS)
    else:
        names = ["n", *(name for kind in kinds for name in kind.operators if set(totals) - {PARTICLES})]
    return [number for number in map(QuantumNumber.parse, dict.fromkeys(names)) if number.is_whole(kinds)]


def recounted(totals: Totals, old: Sequence[Site], new: Sequence[Site]) -> Totals:
    """The same totals on bosons at other cuts. One with a negative weight is counted from its top level."""
    return {number: number.as_count(total - number.as_count(0, old), new) for number, total in totals.items()}


def are_independent(numbers: Sequence[QuantumNumber], kinds: Sequence[Site]) -> bool:
    """Whether no combination of them is the same on all levels of each site."""
    table = [np.concatenate([n.values(kind) - n.values(kind)[0] for kind in kinds]) for n in numbers]
    return int(np.linalg.matrix_rank(np.array(table))) == len(numbers)


def reachable(sites: Sequence[Site], totals: Totals, free: Sequence[QuantumNumber] = ()) -> np.ndarray:
    """Among the states with these `totals`: [fermion parity, total of each of `free`] → whether it occurs."""
    numbers = [*totals, *free]
    shape = (2, *(total + 1 for total in totals.values()), *(number.highest(sites) + 1 for number in free))
    if any(total not in range(number.highest(sites) + 1) for number, total in totals.items()):
        return np.zeros(shape[:1] + shape[1 + len(totals) :], dtype=bool)
    if np.prod(shape, dtype=float) > limits.TOTALS:
        raise InputError(f"the numbers have more combinations of totals than the limit of {limits.TOTALS:,}")
    found = np.array([True, False]).reshape(2, *[1] * len(numbers))
    for kind, repeats in Counter(sites).items():
        levels = np.array([kind.parity, *(number.counts(kind) for number in numbers)])
        levels = levels[:, (shape > levels.T).all(axis=1)]
        power = np.zeros((2, *(levels[1:].max(axis=1, initial=0) + 1)), dtype=bool)
        power[tuple(levels)] = True
        while repeats:  # by repeated doubling, so that a long chain takes a few steps
            found = sums(found, power, shape) if repeats % 2 else found
            repeats //= 2
            power = sums(power, power, shape) if repeats else power
    whole = np.pad(found, [(0, full - own) for full, own in zip(shape, found.shape, strict=True)])
    return np.moveaxis(np.moveaxis(whole, 0, -1)[tuple(totals.values())], -1, 0)


def sums(one: np.ndarray, other: np.ndarray, largest: Sequence[int] | None = None) -> np.ndarray:
    """Which indices are the sum of a marked one of each array, modulo 2 on the first axis: a convolution."""
    from scipy import fft

    exact = [2, *(a + b - 1 for a, b in zip(one.shape[1:], other.shape[1:], strict=True))]
    padded = [fft.next_fast_len(size, real=True) for size in exact]
    ways = fft.irfftn(fft.rfftn(one, padded) * fft.rfftn(other, padded), padded)
    return ways[tuple(map(slice, np.minimum(exact, largest or exact)))] > 0.5

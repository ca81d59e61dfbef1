"""The symmetries of a generator, and the charges and sectors that follow from them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations
from math import prod
from typing import Literal

import numpy as np

from clik_hpc.models.algebra.sites import Site
from clik_hpc.models.compile.automaton import Superoperator
from clik_hpc.models.generator import Sector
from clik_hpc.models.language import limits
from clik_hpc.models.physics import probes
from clik_hpc.models.physics.layout import FusedSite
from clik_hpc.models.physics.numbers import (
    PARTICLES,
    QuantumNumber,
    Totals,
    are_independent,
    candidates,
    reachable,
    sums,
)

Angles = Callable[[Site], np.ndarray]


def fermion_parity(site: Site) -> np.ndarray:
    return site.parity * np.pi


class Invariance:
    """Answers which transformations leave one superoperator as it is."""

    def __init__(
        self, superoperator: Superoperator, sites: tuple[FusedSite, ...], parts: Iterable[Superoperator] = ()
    ) -> None:
        """Each of `parts` must be invariant too: they hold the terms that are too weak to show in the sum."""
        self._sites = sites
        self._parts = [
            (part, probes.evaluate(part, sites, probes.generic)) for part in (superoperator, *parts)
        ]

    def under(self, form: probes.SiteMatrices) -> bool:
        return all(
            probes.agree(values, probes.evaluate(part, self._sites, form)) for part, values in self._parts
        )

    @property
    def values(self) -> tuple[np.ndarray, np.ndarray]:
        """The generic forms on the whole superoperator."""
        return self._parts[0][1]

    def strong(self, angles: Angles) -> bool:
        return self.under(probes.rotated(angles, both_sides=False))

    def weak(self, angles: Angles) -> bool:
        return self.under(probes.rotated(angles, both_sides=True))

    def mirror(self) -> bool:
        last = len(self._sites) - 1
        alike = all(a.ket is b.ket for a, b in zip(self._sites, reversed(self._sites), strict=True))
        return last > 0 and alike and self.under(lambda at, site, bra: probes.generic(last - at, site, bra))


@dataclass(frozen=True, eq=False)
class Symmetries:
    """The charges are, in order: the ket's and the bra's total of each fixed number, the ket's minus the
    bra's of each weak one, that of n modulo 2, and the fermion parity unless it follows from those."""

    sites: tuple[FusedSite, ...]
    totals: Totals
    weak: tuple[QuantumNumber, ...]
    has_parity: bool
    """Whether the parity of the total of n is weakly conserved, where no number is."""
    unfixed: tuple[QuantumNumber, ...]
    """Conserved by every term, and left open by the totals."""
    strong_parities: dict[str, Angles]
    mirror: bool

    @staticmethod
    def find(invariance: Invariance, sites: tuple[FusedSite, ...], totals: Totals) -> "Symmetries":
        kets = [site.ket for site in sites]
        kinds = list(dict.fromkeys(kets))
        tested = candidates(kinds, totals)
        open_ = [number for number in tested if are_independent([*totals, number], kinds)]
        weak: list[QuantumNumber] = []
        for number in open_:
            new = [*weak, number]
            if (
                are_independent([*totals, *new], kinds)
                and _fit(totals, new, kets)
                and invariance.weak(number.rotation)
            ):
                weak.append(number)
        unfixed: list[QuantumNumber] = []
        for number in open_ if weak else ():
            is_new = are_independent([*totals, *unfixed, number], kinds)
            if is_new and invariance.strong(number.rotation) and _values(kets, totals, number).size > 1:
                unfixed.append(number)
        has_parity = (
            not (totals or weak) and _acts(kinds, PARTICLES.parity) and invariance.weak(PARTICLES.parity)
        )
        odd: list[QuantumNumber] = []
        for number in open_:
            is_new = not _is_a_sum(number.values, [*totals, *odd], kinds)
            if is_new and invariance.strong(number.parity) and np.ptp(_values(kets, totals, number) % 2):
                odd.append(number)
        parities: dict[str, Angles] = {
            f"parity of the total of {number.name}": number.parity for number in odd
        }
        is_new = not _is_a_sum(lambda site: site.parity, [*totals, *odd, PARTICLES], kinds)
        if is_new and reachable(kets, totals).all() and invariance.strong(fermion_parity):
            parities["fermion parity"] = fermion_parity
        return Symmetries(
            sites, totals, tuple(weak), has_parity, tuple(unfixed), parities, invariance.mirror()
        )

    @property
    def number(self) -> Literal["strong", "weak", "parity", "none"]:
        """The most that is kept of any total: itself, the ket's minus the bra's, or that modulo 2."""
        return "strong" if self.totals else "weak" if self.weak else "parity" if self.has_parity else "none"

    @property
    def _signed(self) -> tuple[QuantumNumber, ...]:
        return (PARTICLES,) if self.has_parity else self.weak

    @cached_property
    def _kinds(self) -> list[Site]:
        return list(dict.fromkeys(site.ket for site in self.sites))

    @cached_property
    def _has_own_fermion_parity(self) -> bool:
        """Whether the fermion parity does not follow from the numbers, as in a mixed chain."""
        follows = _is_a_sum(lambda site: site.parity, [*self.totals, *self._signed], self._kinds)
        return _acts(self._kinds, fermion_parity) and not follows

    @cached_property
    def moduli(self) -> tuple[int, ...]:
        return (0,) * (2 * len(self.totals) + len(self.weak)) + (2,) * (
            self.has_parity + self._has_own_fermion_parity
        )

    def charges(self, site: Site, bra: bool) -> np.ndarray:
        """What each level adds to the charges, as a ket or as a bra: shape (d, charges)."""
        columns = [number.counts(site) * (side == bra) for number in self.totals for side in (False, True)]
        columns += [number.counts(site) * (-1 if bra else 1) for number in self._signed]
        columns += [site.parity] * self._has_own_fermion_parity
        return self.reduced(np.array(columns, dtype=np.int64).reshape(len(columns), site.dimension).T)

    def fused_charges(self, site: FusedSite) -> np.ndarray:
        pairs = self.charges(site.ket, False)[:, None] + self.charges(site.bra, True)[None]
        return self.reduced(pairs.reshape(len(site.trace), len(self.moduli)))

    def reduced(self, charges: np.ndarray) -> np.ndarray:
        moduli = np.array(self.moduli, dtype=np.int64)
        return np.where(moduli > 0, charges % np.maximum(moduli, 1), charges)

    @property
    def dagger_charges(self) -> np.ndarray:
        matrix, fixed = np.eye(len(self.moduli), dtype=np.int64), 2 * len(self.totals)
        matrix[:fixed] = matrix[np.arange(fixed) ^ 1]
        matrix[fixed : fixed + len(self.weak)] *= -1
        return matrix

    @cached_property
    def sectors(self) -> tuple[Sector, ...]:
        fixed = tuple(total for total in self.totals.values() for _ in ("ket", "bra"))
        even = (0,) * self._has_own_fermion_parity
        if not self._signed:
            return (Sector(0, fixed + even, True),)
        differences = self._differences()
        if self.has_parity:
            return tuple(Sector(q, (q, *even), True) for q in np.unique(differences % 2).tolist())
        labels = (
            differences[:, 0].tolist()
            if len(self.weak) == 1
            else range(min(len(differences), limits.SECTORS))
        )
        return tuple(
            Sector(label, (*fixed, *own.tolist(), *even), label == 0)
            for label, own in zip(labels, differences, strict=False)
        )

    def _differences(self) -> np.ndarray:
        """Between the totals of a ket and a bra of equal fermion parity, the smallest first; of ±q, one."""
        totals = reachable([site.ket for site in self.sites], self.totals, self._signed)
        negated = np.flip(totals, tuple(range(1, totals.ndim)))
        every = np.argwhere(sums(totals, negated)[0]) - np.subtract(totals.shape[1:], 1)
        upper = every[len(every) // 2 :][::-1]  # they are listed in rising order, symmetrically about 0
        return upper[np.argsort(np.abs(upper).sum(axis=1), kind="stable")]

    def differences(self, sector: Sector) -> dict[str, int]:
        """The ket's total minus the bra's, for each weakly conserved number."""
        return dict(
            zip((number.name for number in self.weak), sector.charge[2 * len(self.totals) :], strict=False)
        )

    @property
    def descriptions(self) -> list[str]:
        kets = [site.ket for site in self.sites]
        fixed = [(number.name, total - number.as_count(0, kets)) for number, total in self.totals.items()]
        words = [
            f"strong U(1): {total} particles" if name == "n" else f"strong U(1): {name} = {total}"
            for name, total in fixed
        ]
        words += [f"weak U(1): the ket's total of {number.name} minus the bra's" for number in self.weak]
        words += ["weak parity of the total of n"] * self.has_parity
        words += ["fermions: even modes only"] * _acts(self._kinds, fermion_parity)
        words += [f"strong {name}: several steady states" for name in self.strong_parities]
        return words + ["mirror"] * self.mirror


def _acts(kinds: Sequence[Site], angles: Angles) -> bool:
    """Whether the transformation is more than a phase."""
    return any(np.ptp(angles(kind)) > 0 for kind in kinds)


def _values(sites: Sequence[Site], totals: Totals, number: QuantumNumber) -> np.ndarray:
    """The totals of `number` that go with `totals`."""
    return np.flatnonzero(reachable(sites, totals, [number]).any(axis=0))


def _fit(totals: Totals, weak: Sequence[QuantumNumber], sites: Sequence[Site]) -> bool:
    """Whether the tensors' blocks have room for so many numbers. One always fits."""
    fixed, free = ([number.highest(sites) for number in numbers] for numbers in (totals, weak))
    ways = 2 * prod(total + 1 for total in (*totals.values(), *free))
    return len(fixed + free) == 1 or (limits.fit_in_charges(fixed, free) and ways <= limits.TOTALS)


def _is_a_sum(values: Angles, numbers: Sequence[QuantumNumber], kinds: Sequence[Site]) -> bool:
    """Whether some of the numbers add up to `values` modulo 2, on every level."""
    subsets = chain.from_iterable(combinations(numbers, size) for size in range(len(numbers) + 1))
    return any(
        not any(((values(kind) + sum(number.values(kind) for number in subset)) % 2).any() for kind in kinds)
        for subset in subsets
    )

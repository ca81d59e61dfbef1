"""The symmetries of a generator, and the charges and sectors that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from clik_hpc.models import probes
from clik_hpc.models.automaton import Superoperator
from clik_hpc.models.generator import Sector
from clik_hpc.models.layout import FusedSite
from clik_hpc.models.sites import Site

Angles = Callable[[Site], np.ndarray]


def number_rotation(site: Site) -> np.ndarray:
    """An angle that is no fraction of a turn: invariance under it is invariance under all of U(1)."""
    return site.number * np.pi * (3 - np.sqrt(5))


def number_parity(site: Site) -> np.ndarray:
    return site.number % 2 * np.pi


def fermion_parity(site: Site) -> np.ndarray:
    return site.parity * np.pi


class Invariance:
    """Answers which transformations leave one superoperator as it is."""

    def __init__(self, superoperator: Superoperator, sites: tuple[FusedSite, ...]) -> None:
        self._superoperator, self._sites = superoperator, sites
        self.values = probes.evaluate(superoperator, sites, probes.generic)

    def under(self, form: probes.Form) -> bool:
        return probes.agree(self.values, probes.evaluate(self._superoperator, self._sites, form))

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
    sites: tuple[FusedSite, ...]
    particles: int | None
    number: Literal["strong", "weak", "parity", "none"]
    """What is kept of the total of n: itself, the ket's minus the bra's, or that modulo 2."""
    strong_parities: dict[str, Angles]
    mirror: bool

    @staticmethod
    def find(invariance: Invariance, sites: tuple[FusedSite, ...], particles: int | None) -> "Symmetries":
        number: Literal["strong", "weak", "parity", "none"] = "none"
        if particles is not None:
            number = "strong"
        elif counts(sites, number_rotation) and invariance.weak(number_rotation):
            number = "weak"
        elif counts(sites, number_parity) and invariance.weak(number_parity):
            number = "parity"
        parities: dict[str, Angles] = {}
        if particles is None and counts(sites, number_parity) and invariance.strong(number_parity):
            parities["parity of the total of n"] = number_parity
        mixed = _has_own_fermion_parity(sites) and _parity_is_free(sites, particles)
        if mixed and invariance.strong(fermion_parity):
            parities["fermion parity"] = fermion_parity
        return Symmetries(sites, particles, number, parities, invariance.mirror())

    @cached_property
    def moduli(self) -> tuple[int, ...]:
        of_number = {"strong": (0, 0), "weak": (0,), "parity": (2,), "none": ()}[self.number]
        return of_number + (2,) * _has_own_fermion_parity(self.sites)

    def charges(self, site: Site, bra: bool) -> np.ndarray:
        """What each level adds to the charges, as a ket or as a bra: shape (d, charges)."""
        signed = -site.number if bra else site.number
        columns = {
            "strong": [site.number * (not bra), site.number * bra],
            "weak": [signed],
            "parity": [signed],
            "none": [],
        }[self.number]
        columns += [site.parity] * (len(self.moduli) - len(columns))
        return self.reduced(np.array(columns, dtype=np.int64).reshape(len(columns), site.dimension).T)

    def fused_charges(self, site: FusedSite) -> np.ndarray:
        pairs = self.charges(site.ket, False)[:, None] + self.charges(site.bra, True)[None]
        return self.reduced(pairs.reshape(len(site.trace), len(self.moduli)))

    def reduced(self, charges: np.ndarray) -> np.ndarray:
        moduli = np.array(self.moduli, dtype=np.int64)
        return np.where(moduli > 0, charges % np.maximum(moduli, 1), charges)

    @property
    def dagger_charges(self) -> np.ndarray:
        matrix = np.eye(len(self.moduli), dtype=np.int64)
        if self.number == "strong":
            matrix[:2, :2] = [[0, 1], [1, 0]]
        elif self.number == "weak":
            matrix[0, 0] = -1
        return matrix

    @cached_property
    def sectors(self) -> tuple[Sector, ...]:
        even = (0,) * _has_own_fermion_parity(self.sites)
        if self.particles is not None:
            return (Sector(0, (self.particles, self.particles, *even), True),)
        if self.number == "none":
            return (Sector(0, even, True),)
        labels: set[int] = set()
        for mask in reachable_totals(self.sites):
            differences = 0
            for total in _members(mask):
                differences |= mask >> total
            labels.update(_members(differences))
        if self.number == "parity":
            return tuple(Sector(q, (q, *even), True) for q in sorted({label % 2 for label in labels}))
        return tuple(Sector(label, (label, *even), label == 0) for label in sorted(labels))

    @property
    def descriptions(self) -> list[str]:
        of_number = {
            "strong": [f"strong U(1): {self.particles} particles"],
            "weak": ["weak U(1): the ket's total of n minus the bra's"],
            "parity": ["weak parity of the total of n"],
            "none": [],
        }[self.number]
        fermions = ["fermions: even modes only"] * counts(self.sites, fermion_parity)
        strong = [f"strong {name}: several steady states" for name in self.strong_parities]
        return of_number + fermions + strong + ["mirror"] * self.mirror


def counts(sites: tuple[FusedSite, ...], angles: Angles) -> bool:
    """Whether the transformation is more than a phase."""
    return any(np.ptp(angles(site.ket)) > 0 for site in sites)


def reachable_totals(sites: tuple[FusedSite, ...]) -> tuple[int, int]:
    """The totals of n that the chain can hold with even and with odd fermion parity, as bit masks."""
    masks = [1, 0]
    for site in sites:
        before, masks = masks, [0, 0]
        for number, parity in set(zip(site.ket.number.tolist(), site.ket.parity.tolist(), strict=True)):
            masks[parity] |= before[0] << number
            masks[1 - parity] |= before[1] << number
    return masks[0], masks[1]


def _members(mask: int) -> list[int]:
    return [bit for bit, digit in enumerate(reversed(bin(mask))) if digit == "1"]


def _has_own_fermion_parity(sites: tuple[FusedSite, ...]) -> bool:
    """Whether the fermion parity is not just that of the total of n, as in a mixed chain."""
    return counts(sites, fermion_parity) and any(np.any(s.ket.number % 2 != s.ket.parity) for s in sites)


def _parity_is_free(sites: tuple[FusedSite, ...], particles: int | None) -> bool:
    return particles is None or all(mask >> particles & 1 for mask in reachable_totals(sites))

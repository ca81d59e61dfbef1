"""Several steady states, because an operator commutes with H and with each jump: a strong symmetry.

Its eigenspaces are orthogonal enclosures. It must act within the sector, and not as a mere number there.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from itertools import combinations, product

import numpy as np

from clik_hpc.models.algebra.sites import Site
from clik_hpc.models.physics.symmetries import Angles, Symmetries
from clik_hpc.models.uniqueness.sums import ROUNDING, Expansion, Indexed, Sum, Undecided
from clik_hpc.models.uniqueness.system import System

Place = Callable[[int], int]
"""A permutation of the sites."""
Turn = Callable[[Site], np.ndarray]
"""A unitary on each kind of site, which takes each level to one level."""


def _flip(kind: Site) -> np.ndarray:
    return np.eye(kind.dimension)[:: 1 if kind.fermionic else -1]


_TURNS: dict[str, Turn] = {
    "": lambda kind: np.eye(kind.dimension),
    "flipping every spin about x": _flip,
    "flipping every spin about y": lambda kind: _flip(kind) * (-1) ** (kind.number * (not kind.fermionic)),
}


def open_total(system: System, found: Symmetries) -> str | None:
    """A conserved total or parity that `particles` does not fix.

    These were found on the generator as a whole, where a weak term can hide, so each term is tested here.
    """

    def phases(angles: Angles, kind: Site) -> np.ndarray:
        return np.diag(np.exp(1j * angles(kind)))

    rotations: dict[str, Angles] = {f"total of {number.name}": number.rotation for number in found.unfixed}
    for name, angles in (rotations | found.strong_parities).items():
        with suppress(Undecided):
            if not _Invariance(system, partial(phases, angles))(lambda site: site):
                continue
        return f"every term conserves the {name}"
    return None


def permutation(system: System) -> str | None:
    """A permutation of the sites, a flip of all spins, or both at once."""
    for turn_name, turn in _TURNS.items():
        if not _keeps_totals(system, turn):
            continue
        is_symmetry = _Invariance(system, turn)
        for place_name, place in _permutations(system, with_swaps=not turn_name):
            name = " and ".join(filter(None, (place_name, turn_name)))
            if name and is_symmetry(place) and _moves_a_configuration(system, place, turn):
                return f"{name} leaves the Hamiltonian and each jump as it is"
    return None


def _permutations(system: System, *, with_swaps: bool) -> Iterator[tuple[str, Place]]:
    length = len(system)
    yield "", lambda site: site
    yield "reflecting the chain", lambda site: length - 1 - site
    for step in range(1, length // 2 + 1):
        if length % step == 0:
            yield f"translating the ring by {step}", partial(lambda k, site: (site + k) % length, step)
    for total in range(length - 1):
        centre = f"site {total // 2}" if total % 2 == 0 else f"the bond after site {total // 2}"
        yield f"reflecting the ring about {centre}", partial(lambda k, site: (k - site) % length, total)
    if length % 2 == 0:
        yield "exchanging the ladder's legs", lambda site: site ^ 1
    for alike in _alike_sites(system) if with_swaps else ():
        for a, b in combinations(alike, 2):
            yield f"exchanging sites {a} and {b}", partial(lambda swap, s: swap.get(s, s), {a: b, b: a})


def _alike_sites(system: System) -> list[list[int]]:
    """Groups of sites that have the same factors in the same operators, as two that can be exchanged must."""
    roles: dict[int, list[tuple[int, int, str]]] = defaultdict(list)
    for number, operator in enumerate([system.hamiltonian, *system.jumps]):
        for factors, value in operator.items():
            for site, element in factors:
                roles[site].append((number, element, f"{abs(value):.9e}"))
    groups = defaultdict(list)
    for site, kind in enumerate(system.sites):
        groups[kind, tuple(sorted(roles[site]))].append(site)
    return list(groups.values())


class _Invariance:
    """Tests whether a permutation, together with one turn, leaves H and each jump as it is."""

    def __init__(self, system: System, turn: Turn) -> None:
        self._system, self._sums = system, system.sums
        bases = dict(zip(system.sites, system.sums.bases, strict=True))

        @cache
        def turned(kind: Site, element: int) -> Expansion:
            return bases[kind].expand(turn(kind) @ bases[kind].matrix(element) @ turn(kind).conj().T)

        self._turned = lambda site, element: turned(system.sites[site], element)

    def __call__(self, place: Place) -> bool:
        sites = self._system.sites
        if not all(self.keeps(operator, place) for operator in self._system.indexed):
            return False
        return all(sites[place(site)] is kind for site, kind in enumerate(sites))

    def keeps(self, operator: Indexed, place: Place) -> bool:
        """The terms on one set of sites at a time, so that most permutations fail at once."""
        for window, terms in operator.by_support.items():
            if any(self._system.sites[place(site)] is not self._system.sites[site] for site in window):
                return False
            there = operator.by_support.get(tuple(sorted(map(place, window))), {})
            moved = [new for t in terms.items() for new in self._sums.transformed(t, place, self._turned)]
            if not self._sums.cancel([*moved, *((factors, -value) for factors, value in there.items())]):
                return False
        return True


def _keeps_totals(system: System, turn: Turn) -> bool:
    """Whether the turn leaves each fixed number alone, or takes it from half filling to half filling."""
    for k, total in enumerate(system.totals.values()):
        counts = [own[:, k] for own in system.counts]
        turned = [np.abs(turn(kind)).T @ own for kind, own in zip(system.sites, counts, strict=True)]
        if not all(map(np.array_equal, counts, turned)):
            sums = [before + after for before, after in zip(counts, turned, strict=True)]
            if any(map(np.ptp, sums)) or sum(own[0] for own in sums) != 2 * total:
                return False
    return True


def _moves_a_configuration(system: System, place: Place, turn: Turn) -> bool:
    for site, kind in enumerate(system.sites):
        for level, image in enumerate(np.abs(turn(kind)).argmax(axis=0).tolist()):
            others = [level] if place(site) == site else range(kind.dimension)
            if any(other != image and system.allows({site: level, place(site): other}) for other in others):
                return True
    return False


def total_spin(system: System) -> str | None:
    """S² of the whole chain commutes with whatever is rotationally invariant, and with Sx, Sy and Sz.

    On spins 1/2 it also commutes with whatever treats all sites alike, such as Sz².
    """
    spins = [site for site, kind in enumerate(system.sites) if kind.built_in and "Sp" in kind.operators]
    if len(spins) < 2 or not _can_exchange_spin(system, spins):
        return None
    sums = system.sums
    raising, lowering, along = (_total(system, name, spins) for name in ("Sp", "Sm", "Sz"))
    halves = len(spins) == len(system) and all(kind.dimension == 2 for kind in system.sites)
    treats_alike = _Invariance(system, _TURNS[""]).keeps

    def is_collective(change: Sum) -> bool:
        if halves:  # an exchange and a translation generate all permutations
            places: list[Place] = [lambda s: s ^ 1 if s < 2 else s, lambda s: (s + 1) % len(system)]
            return all(treats_alike(Indexed(change), place) for place in places)
        terms = list(change.items())
        for component in (raising, lowering, along):
            first = next(iter(component))
            terms += [(f, -change.get(first, 0) * value / component[first]) for f, value in component.items()]
        return sums.cancel(terms)

    for generator, operator in product(
        map(Indexed, (raising, lowering)), [*system.jumps, system.hamiltonian]
    ):
        if not is_collective(sums.commutator(generator, operator)):
            return None
    return "the Hamiltonian and each jump conserve the total spin S²"


def _can_exchange_spin(system: System, spins: list[int]) -> bool:
    """Whether S² keeps the fixed totals, and takes some configuration of the sector to another."""
    steps = {site: np.argwhere(system.sites[site].operators["Sp"]).tolist() for site in spins}
    changes = {tuple(system.counts[s][up] - system.counts[s][down]) for s in spins for up, down in steps[s]}
    a, b = spins[:2]
    pairs = product(steps[a], steps[b])
    return len(changes) == 1 and any(system.allows({a: up, b: down}) for (up, _), (_, down) in pairs)


def conserved_operator(system: System) -> str | None:
    """A named Hermitian operator on one site, its total, or its total with alternating signs."""
    if system.totals:
        return None
    acting_on: dict[int, list[Indexed]] = defaultdict(list)
    for operator in system.indexed:
        for site in {site for window in operator.by_support for site in window}:
            acting_on[site].append(operator)

    def commutes(candidate: Sum, others: Iterator[Sum]) -> bool:
        indexed = Indexed(candidate)
        return bool(candidate) and not any(system.sums.commutator(indexed, other) for other in others)

    kinds = dict.fromkeys(system.sites)
    for name in dict.fromkeys(name for kind in kinds for name in kind.operators):
        having = {kind for kind in kinds if name in kind.operators and _is_observable(kind, name)}
        sites = [site for site, kind in enumerate(system.sites) if kind in having]
        for site in sites:
            if commutes(_total(system, name, [site]), (other.touching([site]) for other in acting_on[site])):
                return f"{name}[{site}] commutes with the Hamiltonian and each jump"
        for sign, total in ((1, "total"), (-1, "alternating total")):
            if commutes(_total(system, name, sites, sign), (other.terms for other in system.indexed)):
                return f"the {total} of {name} commutes with the Hamiltonian and each jump"
    return None


def _is_observable(kind: Site, name: str) -> bool:
    """Whether the operator is Hermitian, and keeps the fermion parity."""
    matrix = kind.operators[name]
    is_hermitian = np.abs(matrix - matrix.conj().T).max() <= ROUNDING * np.abs(matrix).max()
    return bool(is_hermitian and not matrix[kind.parity[:, None] != kind.parity].any())


def _total(system: System, name: str, sites: list[int], sign: int = 1) -> Sum:
    """Σ sign^k name[sites[k]], without its multiple of the identity."""
    return {
        ((site, element),): sign**k * weight
        for k, site in enumerate(sites)
        for element, weight in system.sums.bases[site].of_word(((name, False),))
        if element
    }

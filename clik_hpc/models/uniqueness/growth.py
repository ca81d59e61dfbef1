"""Which operators on one site the jumps and K generate, found site by site.

Sums and products of the jumps and K form an algebra 𝒜, and the enclosures are its invariant subspaces. Four
steps give new members of 𝒜 from known ones:

- the commutator with K, which reaches one term further along the chain;
- subtracting the terms that are already known;
- if 𝒜 holds all operators on a site, and Σ e_α ⊗ R_α with independent e_α on that site, it holds each R_α;
- multiplying out all that is known on one site, or on a pair of sites.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count
from math import prod

import numpy as np

from clik_hpc.models.uniqueness.algebra import Algebra, lead_to_one_level
from clik_hpc.models.uniqueness.sums import CLEAR, Product, Sum, Undecided, support
from clik_hpc.models.uniqueness.system import System

Window = tuple[int, ...]

_LARGEST = 16
"""The most levels of a window whose algebra is multiplied out: that takes about 0.03 s."""
_DEPTH = 3
"""Commutators in a row from an operator that is known exactly. More could amplify its rounding."""
_SORT, _SITE, _COMMUTE, _PAIR = range(4)
"""The kinds of step, in the order in which they are taken: the cheapest first."""


def prove_from_jumps(system: System) -> str | None:
    """The common case, which needs neither H nor J†J."""
    if Growth(system, use_effective=False).reaches(lambda growth: len(growth.funnelled) == len(system)):
        return "the jumps alone can take every site from any state to one and the same"
    return None


def prove(system: System) -> str | None:
    """If the products A†B span all operators on each site, they do on the chain."""
    if Growth(system).reaches(lambda growth: len(growth.funnelled) == len(system)):
        return "the jumps and the Hamiltonian together can take any state of the chain to one and the same"
    return None


class Growth:
    """What is known of 𝒜 so far, and the steps that remain."""

    def __init__(self, system: System, *, use_effective: bool = True) -> None:
        self._system, self._sums, self._use_effective = system, system.sums, use_effective
        self.full: set[int] = set()
        """The sites on which 𝒜 holds every operator."""
        self.funnelled: set[int] = set()
        """The sites on which the products A†B of members span every operator."""
        self.resolved: set[int] = set()
        """The sites on which 𝒜 holds the projector on each level."""
        self.compared: set[Window] = set()
        """The pairs of sites for which 𝒜 holds the difference of the first fixed number."""
        self._members: dict[Window, list[Sum]] = defaultdict(list)
        self._algebras: dict[Window, Algebra] = {}
        self._computed: dict[bytes, Algebra] = {}
        self._plain: dict[int, list[Sum]] = {}
        self._wider: dict[int, list[tuple[Sum, int]]] = defaultdict(list)
        self._pairs: dict[int, set[Window]] = defaultdict(set)
        self._steps: list[tuple[int, int, Callable[[], None]]] = []
        self._order, self._stale = count(), set[Window]()
        for jump in system.jumps:
            self._plan(_SORT, self._sort, jump, 0)

    def reaches(self, goal: Callable[["Growth"], bool]) -> bool:
        while self._steps and not goal(self):
            self._sums.spend(10)
            with suppress(Undecided):  # a step that is left out only leaves less known
                heapq.heappop(self._steps)[2]()
        return goal(self)

    def _plan(self, kind: int, step: Callable[..., None], *arguments: object) -> None:
        if kind <= _SITE or self._use_effective:
            planned: Callable[[], None] = partial(step, *arguments)
            heapq.heappush(self._steps, (kind, next(self._order), planned))

    def _sort(self, member: Sum, depth: int, is_new: bool = True) -> None:
        """File the parts of a member that are not yet known under the sites that they act on."""
        self._sums.spend(len(member))
        slices: dict[Product, Sum] = defaultdict(dict)
        for factors, value in member.items():
            sign, inside, outside = self._sums.split(factors, self.full)
            slices[inside][outside] = sign * value
        for part in filter(None, map(self._unknown, slices.values())):
            window, largest = support(part), max(part.values(), key=abs)
            part = {factors: value / largest for factors, value in part.items()}
            if len(window) > 1 and is_new:
                for site in window:
                    self._wider[site].append((part, depth))
            if len(window) == 1 or (len(window) == 2 and self._fits(window)):
                self._add(window, part, 0 if len(part) == 1 else depth)

    def _unknown(self, member: Sum) -> Sum:
        groups: dict[Window, Sum] = defaultdict(dict)
        for factors, value in member.items():
            if not all(self._holds((factor[0],), {(factor,): 1}) for factor in factors):
                groups[support([factors])][factors] = value
        return {
            f: v for window, own in groups.items() if not self._holds(window, own) for f, v in own.items()
        }

    def _holds(self, window: Window, operator: Sum) -> bool:
        if operator in self._members.get(window, ()):
            return True
        return window in self._algebras and self._sums.dense(operator, window) in self._algebras[window]

    def _fits(self, window: Window) -> bool:
        return prod(self._system.sites[site].dimension for site in window) <= _LARGEST

    def _add(self, window: Window, member: Sum, depth: int) -> None:
        if member in self._members[window]:
            return
        self._members[window].append(member)
        if depth < _DEPTH:
            self._plan(_COMMUTE, self._commute, member, depth + 1)
        if len(window) == 1:
            self._inspect(window[0])
        else:
            for site in window:
                self._pairs[site].add(window)
        self._renew(window)

    def _inspect(self, site: int) -> None:
        """What a site's members show without being multiplied out."""
        matrices = [self._sums.dense(member, (site,)) for member in self._members[site,]]
        if site not in self.funnelled and lead_to_one_level(matrices):
            self.funnelled.add(site)
        diagonal = matrices[-1].diagonal()
        distances = np.abs(diagonal[:, None] - diagonal) + np.eye(len(diagonal))
        if np.array_equal(matrices[-1], np.diag(diagonal)) and distances.min() > CLEAR:
            self.resolved.add(site)
        for member, depth in self._wider[site]:
            self._plan(_SORT, self._sort, member, depth, False)

    def _commute(self, member: Sum, depth: int) -> None:
        if self.full.isdisjoint(support(member)):
            self._sort(self._sums.commutator(self._system.effective, member), depth)

    def _renew(self, window: Window) -> None:
        if window not in self._stale and self._fits(window):
            self._stale.add(window)
            self._plan(_SITE if len(window) == 1 else _PAIR, self._multiply_out, window)

    def _multiply_out(self, window: Window) -> None:
        self._stale.remove(window)
        if not self.full.isdisjoint(window):
            return
        parts = dict.fromkeys([window, *((site,) for site in window)])
        generators = [self._sums.dense(member, window) for part in parts for member in self._members[part]]
        key = np.array(generators).tobytes() + bytes([len(generators[0])])
        if key not in self._computed:
            self._sums.spend(len(generators[0]) ** 4 // 8)
            self._computed[key] = Algebra(generators)
        self._algebras[window] = algebra = self._computed[key]
        if len(window) == 1:
            self._conclude(window[0], algebra)
        elif self._system.totals:
            first, second = (self._system.counts[site][:, 0] for site in window)
            if np.diag(np.subtract.outer(first, second).ravel()) in algebra:
                self.compared.add(window)
        for site in set(window) - self.full:
            for plain in self._plain_operators(site):
                if plain not in self._members[site,] and self._sums.dense(plain, window) in algebra:
                    self._add((site,), plain, 0)

    def _conclude(self, site: int, algebra: Algebra) -> None:
        if algebra.funnels:
            self.funnelled.add(site)
        if all(np.diag(level) in algebra for level in np.eye(self._system.sites[site].dimension)):
            self.resolved.add(site)
        if algebra.is_full:
            self.full.add(site)
            self._plan(_COMMUTE, lambda: self._sort(self._system.effective.touching([site]), 0))
        for member, depth in self._wider[site]:
            self._plan(_SORT, self._sort, member, depth, False)
        for pair in self._pairs[site]:
            self._renew(pair)

    def _plain_operators(self, site: int) -> list[Sum]:
        """A site's named operators and projectors. One found in an algebra is known free of its rounding."""
        kind = self._system.sites[site]
        if site not in self._plain:
            self._plain[site] = []
            for matrix in [*kind.operators.values(), *map(np.diag, np.eye(kind.dimension))]:
                terms = {factors: v for factors, v in self._sums.on_site(site, matrix).items() if factors}
                if len({len(self._sums.odd_sites(factors)) for factors in terms}) == 1:
                    largest = max(terms.values(), key=abs)
                    self._plain[site].append({factors: v / largest for factors, v in terms.items()})
        return self._plain[site]

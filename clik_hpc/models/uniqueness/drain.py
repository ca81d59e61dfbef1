"""One steady state, because any state can be emptied, or filled, through a few sites.

Take a charge Q = Σ w_i n_i, and the jumps that only lower it. If K conserves Q, their repeated commutators
with K only lower it too. Applying these operators to a state of an enclosure must come to an end, at a state
that they all annihilate. Such states form a subspace D that K maps into itself. If D is the vacuum alone,
every enclosure holds the vacuum, and so no two are disjoint.

D is found site by site: a loss empties its own site in all of D, and then K must not refill that site, which
empties its neighbour. If K does not conserve Q, the same argument holds with the jumps alone.
"""

from collections import defaultdict, deque

import numpy as np

from clik_hpc.models.uniqueness.algebra import kill_only
from clik_hpc.models.uniqueness.sums import Product, Sum, Term, support
from clik_hpc.models.uniqueness.system import System


def prove(system: System) -> str | None:
    """Equal weights suit coherent hopping. With a slope, a jump that hops towards one end lowers Q too."""
    rising = list(range(1, len(system) + 1))
    for weights in ([1] * len(system), rising, rising[::-1]):
        for sign, verb in ((1, "empty"), (-1, "fill")):
            if _Drain(system, [sign * weight for weight in weights]).reaches_every_site():
                return f"the jumps can {verb} the whole chain from any state"
    return None


class _Drain:
    """The search for the sites that are in their level of least Q throughout D, for one choice of weights."""

    def __init__(self, system: System, weights: list[int]) -> None:
        self._system, self._sums, self._weights = system, system.sums, weights
        self._empty: dict[int, int] = {}

    def reaches_every_site(self) -> bool:
        system = self._system
        lowering = [
            {factors: value for factors, value in jump.items() if factors}
            for jump in system.jumps
            if all(self._change(factors) < 0 for factors in jump if factors)
        ]
        if not lowering:
            return False
        conserved = not any(map(self._change, system.effective.terms))
        near: dict[int, list[Sum]] = defaultdict(list)
        local: dict[int, list[np.ndarray]] = defaultdict(list)
        waiting = deque[Sum]()

        def add(annihilator: Sum) -> None:
            waiting.append(annihilator)
            for site in support(annihilator):
                near[site].append(annihilator)

        for jump in lowering:
            add(jump)
        while waiting:
            for part in self._beside_empty_sites(waiting.popleft()):
                if len(window := support(part)) != 1 or (site := window[0]) in self._empty:
                    continue
                local[site].append(self._sums.dense(part, window))
                level = int(np.argmin(self._weights[site] * system.sites[site].number))
                if kill_only(local[site], level):
                    self._empty[site] = level
                    waiting += near[site]
                    if conserved:
                        add(self._refilling(site))
        return len(self._empty) == len(system)

    def _change(self, factors: Product) -> int:
        return sum(self._weights[site] * self._sums.bases[site].changes[element] for site, element in factors)

    def _refilling(self, site: int) -> Sum:
        """The terms of K that change the level of this site."""
        shifts, terms = self._sums.bases[site].shifts, self._system.effective.touching([site])
        return {factors: value for factors, value in terms.items() if shifts[dict(factors)[site]]}

    def _beside_empty_sites(self, annihilator: Sum) -> list[Sum]:
        """What it does to the other sites, for each outcome on the empty ones. Each part annihilates D."""
        self._sums.spend(len(annihilator))
        outcomes: dict[Product, list[Term]] = defaultdict(list)
        for factors, value in annihilator.items():
            sign, inside, outside = self._sums.split(factors, self._empty)
            outcome = []
            for site, element in inside:
                basis = self._sums.bases[site]
                value *= basis.amplitudes[element][self._empty[site]]
                outcome += [(site, basis.shifts[element])] * bool(basis.shifts[element])
            if value:
                outcomes[tuple(outcome)].append((outside, sign * value))
        return [*map(self._sums.collect, outcomes.values())]

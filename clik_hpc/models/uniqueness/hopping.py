"""One steady state at fixed totals, because dephasing and hopping connect the configurations.

If the algebra of the jumps and K holds the projector on each configuration, every enclosure is spanned by
configurations, as a closed class of a classical Markov chain is. It is then enough that all configurations
lead to one. A particle can be passed along any path of hops, whatever lies on it. So they do if the sites can
be put in a row in which each has a path to the next: the particles can then be packed at the row's end.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import permutations

import numpy as np

from clik_hpc.models.uniqueness.graphs import is_connected, is_one_way_street
from clik_hpc.models.uniqueness.growth import Growth
from clik_hpc.models.uniqueness.sums import CLEAR, Sum, support
from clik_hpc.models.uniqueness.system import System


def prove(system: System) -> str | None:
    """Each fixed number is a species of particle, and a site's level must be just its count of each."""
    for counts in system.counts:
        if not len(counts) == len(set(map(tuple, counts.tolist()))) == np.prod(counts.max(axis=0) + 1):
            return None
    room = np.array([counts.max(axis=0) for counts in system.counts])
    mobile = [k for k, total in enumerate(system.totals.values()) if 0 < total < room[:, k].sum()]
    if not mobile:
        return "the sector holds a single state"
    bonds = [*_bonds(system, [*system.jumps, system.effective.terms])]
    for species in mobile:
        hops = [
            hop for bond in bonds for hop in permutations(support(bond)) if _hops(system, bond, species, hop)
        ]
        if not is_one_way_street(np.flatnonzero(room[:, species]).tolist(), hops):
            return None

    def tells_configurations_apart(growth: Growth) -> bool:
        """By each site's level; or by the differences between sites, which give that with the total."""
        if len(growth.resolved) == len(system):
            return True
        enough = len(system.totals) == 1 and len(growth.compared) >= len(system) - 1
        return enough and is_connected(len(system), [(a, b) for a, b in growth.compared])

    if Growth(system).reaches(tells_configurations_apart):
        return "the jumps tell all configurations apart, and hopping leads from each to one and the same"
    return None


def _bonds(system: System, operators: Iterable[Sum]) -> Iterator[Sum]:
    """The parts of the operators that change the levels of two sites, and depend on no third."""
    for operator in operators:
        parts: dict[tuple[int, ...], Sum] = defaultdict(dict)
        for factors, value in operator.items():
            parts[tuple(site for site, e in factors if system.sums.bases[site].shifts[e])][factors] = value
        yield from (part for changed, part in parts.items() if len(changed) == 2 and support(part) == changed)


def _hops(system: System, bond: Sum, species: int, hop: tuple[int, ...]) -> bool:
    """Whether the bond moves a particle from the first site to the second, whenever there is one and room."""
    moves = []
    for site, step in zip(hop, (-1, 1), strict=True):
        counts = system.counts[site]
        after = counts + step * np.eye(counts.shape[1], dtype=int)[species]
        moves.append(np.nonzero((counts[:, None] == after).all(axis=2)))
    terms = []
    for factors, value in bond.items():
        amplitudes = []
        for site, (ends, starts) in zip(hop, moves, strict=True):
            basis, element = system.sums.bases[site], dict(factors)[site]
            amplitudes.append(basis.amplitudes[element][starts] * (ends - starts == basis.shifts[element]))
        terms.append(value * np.outer(*amplitudes))
    sizes = np.abs(terms).sum(axis=0)
    return bool(sizes.size and np.all(np.abs(np.sum(terms, axis=0)) > CLEAR * sizes.max()))

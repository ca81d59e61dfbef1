"""A configuration that decays slowly, though all near it decay quickly. A generic start holds 2^−L of it.

On the sites of a set S an excitation is lost at a rate g beside an empty member of S, and otherwise at e.
Elsewhere it is lost at g. H conserves the number in S, so the generator is triangular in the numbers of the
ket and of the bra. Any ket or bra but the vacuum and the full S adds at least g/2 to a mode's rate. Below
that there are two modes: the population of the full S, at |S| e, and its coherence with the vacuum, at
|S| (e + d) / 2 under a dephasing d. The coherence lies in the sector |S|.
"""

from itertools import pairwise

import numpy as np
from solvable.chain import distinct, log_uniform

from families.family import family
from families.spins import LENGTHS, Spins


def metastable(rng, length):
    """Dephasing leaves the population as the slowest mode."""
    return _constrained(rng, Spins(rng, length), dephasing=rng.uniform(0.5, 2))


def far_sector(rng, length):
    """With no dephasing, the coherence is."""
    return _constrained(rng, Spins(rng, length, ("plain", "plain", "plain", "flipped")), dephasing=0.0)


def _constrained(rng, spins, dephasing):
    length, shape = spins.length, str(rng.choice(["full", "full", "Néel", "domain"]))
    first = int(rng.integers(length // 2))
    domain = range(first, first + length // 2 + 1)
    members = {"full": range(length), "Néel": range(first % 2, length, 2), "domain": domain}[shape]
    fast = rng.uniform(0.8, 1.5)
    slow = fast * log_uniform(rng, 0.01, 0.3) / len(members)
    jumps = [np.sqrt(slow if k in members else fast) * spins.Sm[k] for k in range(length)]
    for a, b in pairwise(members):
        jumps += [np.sqrt(fast) * spins.Sm[k] * (1 - spins.n[other]) for k, other in ((a, b), (b, a))]
    if dephasing:
        jumps += [np.sqrt(dephasing) * spins.n[k] for k in range(length)]
    hamiltonian, energy, is_coherent = [], 0.0, rng.random() < 0.5
    if is_coherent:
        field, interaction, hopping = rng.uniform(-0.5, 0.5, 3)
        hamiltonian = [field * spins.n[k] for k in range(length)]
        for a, b in pairwise(members):
            hamiltonian += [interaction * spins.n[a] * spins.n[b], spins.hopping(a, b, hopping)]
        energy = field * len(members) + interaction * (len(members) - 1)
    values = [-len(members) * slow, -len(members) * (slow + dephasing) / 2 + 1j * energy]
    truth = spins.emptied(spins.model(hamiltonian, jumps), distinct(values, fast / 2))
    return f"{shape} {spins.frame}{' coherent' * is_coherent}", truth


FAMILIES = [family(metastable, LENGTHS), family(far_sector, LENGTHS)]

"""Slow modes that the sectors near the steady state's, or operators on a few sites, do not show."""

from itertools import combinations, pairwise

import numpy as np
from solvable import Solved
from solvable.chain import distinct, log_uniform

from clik_hpc import Model, op
from families.family import family
from families.spins import LENGTHS, Spins


def two_numbers(rng, length):
    """Uncoupled electrons, in which both spins' numbers are weakly conserved.

    All levels of a site decay to one, and the other level of that parity does so slowly: a flipped spin, or
    a pair. The generator is triangular, and its eigenvalues are sums over the sites.
    """
    final = int(rng.integers(4))
    lasting, levels = 3 - final, np.eye(4)
    rates = rng.permutation(rng.uniform(0.1, 0.3) * (1 + rng.uniform(0.3, 1) * np.arange(length)))
    energies = rng.uniform(-0.5, 0.5, length) * (rng.random() < 0.7)
    jumps = [
        np.sqrt(rates[k] if level == lasting else 2) * op(np.outer(levels[final], levels[level]))[k]
        for k in range(length)
        for level in set(range(4)) - {final}
    ]
    hamiltonian = [energies[k] * op(np.diag(levels[lasting]))[k] for k in range(length) if energies[k]]
    coherences = [*(-rates / 2 + 1j * energies), *(-rates / 2 - 1j * energies)]
    values = [*coherences, *map(sum, combinations(coherences, 2))]
    density = np.full(length, [0.0, 1, 1, 2][final])
    model = Model("electron", length, hamiltonian=hamiltonian, jumps=jumps)
    modes = distinct(values, 1.49 * rates.min())  # three coherences are faster than that
    return "pair" if final in (0, 3) else "spin", Solved(
        model, modes, {"density": "n[i]"}, {"density": density}
    )


def string(rng, length):
    """The product of X over many sites commutes with H and with the strong jumps, Z Z and X.

    Jumps that are Pauli strings damp each Pauli string at twice the rate of those that anticommute with it.
    H maps the strings other than 1 and the product among themselves, so all else decays at 2g or more.
    """
    spins = Spins(rng, length, ("plain", "plain", "tilted", "rotated"))
    first, last = rng.integers(length // 3 + 1, size=2) * (rng.random() < 0.5)
    members, strong = range(first, length - last), rng.uniform(0.3, 0.6)
    weak = strong * log_uniform(rng, 0.01, 0.5) / len(members)
    bonds = [spins.Z[a] * spins.Z[b] for a, b in pairwise(members)]
    jumps = [np.sqrt(strong) * jump for jump in [*bonds, *spins.X]]
    jumps += [np.sqrt(weak if k in members else strong) * spins.Z[k] for k in range(length)]
    field, coupling = rng.uniform(0.1, 0.4, 2) * (rng.random() < 0.5)
    hamiltonian = [*(field * x for x in spins.X), *(coupling * bond for bond in bonds)] if field else []
    modes, density = np.array([-2 * weak * len(members) + 0j]), np.full(length, 0.5)
    model = spins.model(hamiltonian, jumps)
    truth = Solved(model, modes, {"density": "n[i]"}, {"density": density}, multiplicities={0: 1})
    return f"{len(members)} sites {spins.frame}{' coherent' * bool(field)}", truth


FAMILIES = [family(two_numbers, (6, 6, 8, 10, 12), tiny=2), family(string, LENGTHS)]

"""Models with a second steady state. Turned frames hide it from the proofs, and leave it to the search."""

from itertools import pairwise

import numpy as np
from solvable import Solved

from families.family import family
from families.spins import Spins

_FRAMES = ("plain", "plain", "tilted", "rotated")
_LENGTHS = (7, 8, 9, 10, 12, 16, 20, 24)


def strong_symmetry(rng, length):
    """An operator commutes with H and with each jump."""
    return _drawn(rng, length, [_reflection, _translation, _spin_flip, _total_spin, _conserved_spin])


def dark(rng, length):
    """Two states, or sets of states, that nothing leads out of."""
    return _drawn(rng, length, [_dark_wave, _frozen, _two_absorbing, _dark_dimer])


def _drawn(rng, length, kinds):
    make = kinds[rng.integers(len(kinds))]
    spins = Spins(rng, length - (make is _reflection and length % 2 == 0), _FRAMES)
    model = spins.model(*make(rng, spins))
    truth = Solved(model, np.array([]), {"density": "n[i]"}, {}, unique=False)
    return f"{make.__name__[1:].replace('_', ' ')} {spins.frame}", truth


def _xxz(spins, bonds, hopping, interaction):
    return [spins.hopping(a, b, hopping) + interaction * spins.n[a] * spins.n[b] for a, b in bonds]


def _bonds(spins, *, closed=False):
    return [*pairwise(range(spins.length)), *[(spins.length - 1, 0)] * closed]


def _reflection(rng, spins):
    middle = spins.length // 2
    jumps = [spins.Sm[middle], rng.uniform(0.3, 1) * spins.Sp[middle]]
    return _xxz(spins, _bonds(spins), *rng.uniform(0.4, 1, 2)), jumps


def _translation(rng, spins):
    hopping = np.exp(1j * rng.uniform(0.3, 1.2))  # the flux breaks the reflections
    hamiltonian = _xxz(spins, _bonds(spins, closed=True), hopping, rng.uniform(0.4, 1))
    return hamiltonian, [sum(spins.Sm) / np.sqrt(spins.length), 0.3 * sum(spins.Sp) / np.sqrt(spins.length)]


def _spin_flip(rng, spins):
    bonds = [spins.Z[a] * spins.Z[b] for a, b in _bonds(spins)]
    aligning = [spins.X[a] * (1 - spins.Z[a] * spins.Z[b]) / 2 for a, b in _bonds(spins)]
    return [rng.uniform(0.2, 0.6) * term for term in [*spins.X, *bonds]], aligning + [0.5 * b for b in bonds]


def _total_spin(rng, spins):
    exchange = [sum(own[a] * own[b] for own in (spins.X, spins.Y, spins.Z)) for a, b in _bonds(spins)]
    hamiltonian = [rng.uniform(0.1, 0.4) * term for term in exchange] + [0.3 * sum(spins.X)]
    return hamiltonian, [sum(spins.Sm) / np.sqrt(spins.length)]


def _conserved_spin(rng, spins):
    idle = rng.integers(spins.length)
    others = [k for k in range(spins.length) if k != idle]
    hamiltonian = [0.4 * spins.Z[a] * spins.Z[b] for a, b in _bonds(spins)] + [
        0.3 * spins.X[k] for k in others
    ]
    return hamiltonian, [rng.uniform(0.8, 1.2) * spins.Sm[k] for k in others]


def _dark_wave(rng, spins):
    """One excitation feels no interaction, so an uneven one breaks the reflection and keeps the wave dark."""
    hamiltonian = _xxz(spins, _bonds(spins, closed=True), rng.uniform(0.5, 1), 0)
    hamiltonian += [rng.uniform(0.2, 0.8) * spins.n[a] * spins.n[b] for a, b in _bonds(spins)]
    return hamiltonian, [spins.Sm[rng.integers(spins.length)]]


def _frozen(rng, spins):
    """An excitation is lost only beside an empty site, so the full chain stays full."""
    pairs = [*_bonds(spins), *(bond[::-1] for bond in _bonds(spins))]
    jumps = [rng.uniform(0.7, 1.2) * spins.Sm[a] * (1 - spins.n[b]) for a, b in pairs]
    return _xxz(spins, _bonds(spins), *rng.uniform(0, 0.5, 2)), jumps


def _two_absorbing(rng, spins):
    """The voter model: a site copies a neighbour, until all agree."""
    pairs = [*_bonds(spins), *(bond[::-1] for bond in _bonds(spins))]
    copies = [jump for a, b in pairs for jump in (spins.Sm[a] * (1 - spins.n[b]), spins.Sp[a] * spins.n[b])]
    return [], [rng.uniform(0.7, 1.2) * jump for jump in copies]


def _dark_dimer(rng, spins):
    """Two neighbours share their only loss, with unequal weights, in a driven and damped chain."""
    a, weight = rng.integers(spins.length - 1), rng.uniform(0.5, 0.9)
    others = [k for k in range(spins.length) if k not in (a, a + 1)]
    hamiltonian = [0.3 * spins.X[k] for k in others]
    hamiltonian += [0.4 * spins.n[k] * spins.n[m] for k, m in pairwise(others)]
    hamiltonian += [0.4 * spins.n[others[0]] * (spins.n[a] + spins.n[a + 1])]
    return hamiltonian, [spins.Sm[a] + weight * spins.Sm[a + 1], *(spins.Sm[k] for k in others)]


FAMILIES = [family(strong_symmetry, _LENGTHS), family(dark, _LENGTHS)]

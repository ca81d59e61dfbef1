"""Seeded random chains of 16 to 64 sites, with exact slow modes and steady-state observables.

family, trait, length = kind_of(seed)
chain = solvable_chain(seed)   # chain.model, .modes, .gap, .sectors, .observables, .expectations
"""

import numpy as np

from solvable.chain import Solved
from solvable.dephasing import closed_xx, driven_xx
from solvable.exclusion import open_ssep, open_tasep, reflecting_asep, ssep_ring, tasep_ring, three_walkers
from solvable.fermions import fermions
from solvable.particles import one_particle, two_bosons

__all__ = ["KINDS", "Solved", "kind_of", "solvable_chain"]

_FAMILIES = {  # each one's traits, and the greatest length whose answer takes only seconds
    fermions: ("plain skewed close tiny-gap weak", 64),
    closed_xx: ("plain tiny-gap weak", 64),
    driven_xx: ("plain skewed close tiny-gap weak", 64),
    reflecting_asep: ("plain skewed tiny-gap", 64),
    ssep_ring: ("plain close", 64),
    open_ssep: ("plain skewed close tiny-gap", 64),
    open_tasep: ("plain skewed", 64),
    tasep_ring: ("plain", 64),
    three_walkers: ("plain skewed", 20),
    one_particle: ("plain skewed tiny-gap weak", 64),
    two_bosons: ("plain skewed weak", 18),
}
_MAKERS = {family.__name__: family for family in _FAMILIES}
KINDS = [(family.__name__, trait) for family, (traits, _) in _FAMILIES.items() for trait in traits.split()]
_STRIDE = 7  # coprime to the count of kinds: any few consecutive seeds mix the families, and all take turns
_LENGTHS = {16: 0.4, 18: 0.15, 20: 0.15, 24: 0.15, 32: 0.07, 48: 0.04, 64: 0.04}


def kind_of(seed):
    """The family, the trait and the length."""
    family, trait = KINDS[_STRIDE * seed % len(KINDS)]
    length = int(np.random.default_rng([seed, 0]).choice(list(_LENGTHS), p=list(_LENGTHS.values())))
    return family, trait, min(length, 24 if trait == "weak" else 64, _FAMILIES[_MAKERS[family]][1])


def solvable_chain(seed, length=None, kind=None) -> Solved:
    """What is not given is drawn from the seed. `kind` is one of `KINDS`."""
    *drawn, drawn_length = kind_of(seed)
    family, trait = kind or drawn
    return _MAKERS[family](np.random.default_rng([seed, 1]), length or drawn_length, trait)

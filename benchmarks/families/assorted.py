"""Models that are in turn plain, skewed, close in their rates, of a tiny gap, and weakly damped.

small     random models of 5 to 8 sites, sent down the path of long chains
long      chains of 16 to 64 sites, from `solvable`
starved   both kinds, with the bond dimension capped below their need
direct    small sectors, on their own path
"""

from functools import partial

import numpy as np
from solvable import Solved, kind_of, solvable_chain
from solvable.particles import diagonalised
from support import hard_models
from support.random_models import TRAITS, random_model

from clik_hpc.contract.settings import Solver
from clik_hpc.mps.tensors.sector import full_rank
from families.family import Family, Trial, as_chosen

SMALL_KINDS = [  # with a length for the sweeps, and one that QuTiP's dense matrix allows
    ("spin-1/2", "none", 6, 5),
    ("spin-1/2", "strong", 8, 5),
    ("boson", "strong", 5, 3),
    ("fermion", "strong", 8, 5),
    ("fermion", "parity", 6, 5),
    ("spin-1", "strong", 5, 3),
    ("spin-1/2", "weak", 6, 5),
    ("spin-boson", "none", 5, 3),
    ("spin-1/2", "parity", 6, 5),
]


def _draw(name, seed):
    rng = np.random.default_rng([seed, 2])
    tolerances = [1e-3, 1e-3, 1e-6] if name == "direct" else [1e-2, 1e-3, 1e-3]
    settings = {"tolerance": float(rng.choice(tolerances)), "seed": seed}
    if name == "direct":
        label, truth = _small_sector(seed, rng)
    elif name == "small" or (name == "starved" and seed % 2):
        label, spec = _random(seed, rng, dense=False)
        truth = diagonalised(spec.model, spec.expressions)
    else:
        own = seed if name == "long" else seed // 2
        label, truth = "{} {}".format(*kind_of(own)), solvable_chain(own)
    if name == "starved":
        generator = truth.model.generator()
        rank = full_rank(generator.mpo, generator.sectors[0].charge)
        settings["max_bond_dimension"] = max(round(min(rank, 60) * rng.uniform(0.15, 0.5)), 4)
    modes = min(int(rng.integers(1, 3)), len(truth.modes))
    return Trial(label, truth, Solver(modes=modes, sectors=truth.sectors, **settings))


def _random(seed, rng, *, dense):
    kind, symmetry, *lengths = SMALL_KINDS[seed % len(SMALL_KINDS)]
    trait, mirror = TRAITS[seed % len(TRAITS)], bool(rng.random() < 0.25)
    spec = random_model(seed, kind, symmetry, lengths[dense], mirror=mirror, trait=trait)
    return f"{kind} {symmetry} {trait}{' mirror' * mirror}", spec


def _small_sector(seed, rng):
    """With answers that owe nothing to the eigen-solver under test."""
    number, source = divmod(seed, 4)
    if source < 2:
        label, spec = _random(2 * number + source, rng, dense=True)
        twin = spec.twin
        slack = 1e-12, 1e-12 + 1e-14 / -twin.modes[0].real
        return label, Solved(spec.model, twin.modes[:12], spec.expressions, twin.observables, None, *slack)
    if source == 2 and (kind := kind_of(number)[:2])[0] not in ("one_particle", "two_bosons"):
        return "{} {}".format(*kind), solvable_chain(number, 6)
    size, detuning = rng.uniform(4, 8), rng.uniform(4, 5.5)
    make, arguments = [
        (hard_models.cat_qubit, (round(3 * size + 12), size, rng.choice([0, 0.02]).item())),
        (hard_models.kerr, (48, detuning, 0.25, rng.uniform(0.36, 0.42) * detuning**1.5)),
        (hard_models.spectator, (10 ** rng.uniform(5, 11),)),
        (hard_models.skin_effect, (int(rng.integers(12, 65)), 10 ** rng.uniform(-2.5, -0.3))),
    ][rng.integers(4)]
    case = make(*arguments)
    truth = Solved(
        case.model, np.array([-case.gap]), {"o": case.observable}, {"o": case.expectation}, None, 1e-16, 1e-15
    )
    return make.__name__ + "(" + ", ".join(f"{x:.3g}" for x in arguments) + ")", truth


FAMILIES = [
    *(Family(name, partial(_draw, name)) for name in ("small", "long", "starved")),
    Family("direct", partial(_draw, "direct"), as_chosen),
]

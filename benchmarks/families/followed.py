"""Random chains that follow a neighbour on a scan, against sparse diagonalisation.

The neighbour is a site shorter, or has other couplings, which may have put its modes in another order.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from in_memory import run_in_memory
from solvable.particles import diagonalised

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.models.model import Model
from clik_hpc.recipes.choice import default_recipe
from families.family import TOLERANCES, Family, Trial

_HOPPING = "Sp[i+1] * Sm[i] + h.c."
_KINDS = {  # the sites, the length, the particles, the Hamiltonian and the jumps
    "ising": ("spin-1/2", 5, None, ["a * X[i] * X[i+1]", "b * Z[i]"], ["sqrt(c) * Sm[i]"]),
    "driven": ("spin-1/2", 5, None, ["a * Z[i] * Z[i+1]", "b * X[i]"], ["sqrt(c * (1 + i / 4)) * Sm[i]"]),
    "dephased": (
        "spin-1/2",
        8,
        2,
        [_HOPPING, "a * n[i] * n[i+1]", "b * cos(2 * i) * n[i]"],
        ["sqrt(c) * n[i]"],
    ),
    "pumped": ("spin-1/2", 5, None, [_HOPPING, "a * Z[i] * Z[i+1]"], ["b * Sp[0]", "Sm[i]", "c * Z[i] / 2"]),
    "condensate": (
        "boson",
        7,
        2,
        ["a * (bdag[i+1] * b[i] + h.c.)", "g * n[i]**2"],
        ["c * (bdag[i+1] + bdag[i]) * (b[i+1] - b[i])"],
    ),
}


@dataclass(frozen=True, eq=False)
class FollowingTrial(Trial):
    before: Model


def _model(kind, length, couplings):
    sites, _, particles, hamiltonian, jumps = _KINDS[kind]
    parameters = dict(zip("agc" if sites == "boson" else "abc", map(float, couplings), strict=True))
    return Model(
        sites, length, particles=particles, hamiltonian=hamiltonian, jumps=jumps, parameters=parameters
    )


def draw(seed):
    rng, kind = np.random.default_rng(seed), list(_KINDS)[seed % len(_KINDS)]
    length, couplings, shorter = _KINDS[kind][1], rng.uniform(0.4, 1.4, 3), bool(rng.random() < 0.4)
    earlier = couplings * np.exp(rng.normal(0, 0 if shorter else rng.choice([0.1, 0.5]), 3))
    truth = diagonalised(_model(kind, length, couplings), {"density": "n[i]"}, modes=4)
    solver = Solver(modes=int(rng.integers(1, 3)), tolerance=float(rng.choice(TOLERANCES)), seed=seed)
    label = f"{kind}, after {'a shorter chain' if shorter else 'other couplings'}"
    return FollowingTrial(label, truth, solver, _model(kind, length - shorter, earlier))


def after_its_neighbour(trial, cpu_seconds=math.inf, rounds=math.inf):
    """The neighbour is not searched, so its modes may not even be its own slowest."""
    first, solver = Problem(trial.before.generator()), trial.solver.model_copy(update={"search": False})
    recipe, *work = run_in_memory(first, solver, default_recipe(first, solver), cpu_seconds, rounds)
    problem = trial.problem
    problem = replace(problem, hints=recipe.hints(*work, problem, None))
    recipe, *work = run_in_memory(
        problem, trial.solver, default_recipe(problem, trial.solver), cpu_seconds, rounds
    )
    return recipe.result(*work) if work[0] else None


FAMILIES = [Family("followed", draw, after_its_neighbour)]

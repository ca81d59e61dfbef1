"""The sizes that set a run's first steps, before anything is known of the spectrum."""

import math

from clik_hpc.contract.problem import Problem
from clik_hpc.mps.algorithms.norms import local_scale, without_frequency
from clik_hpc.mps.tensors.sector import bond_spaces
from clik_hpc.questions.common.tuning import Tuning

ROUNDING = 4e-16
"""Two units of double precision, for each term of 𝓛."""
SINGLE = 1e-7
"""Single precision. A search cannot tell a rate below this share of 𝓛's size from 0."""


def scale_of(problem: Problem, label: int) -> float:
    """The typical size s of 𝓛 on one site, without what is constant in the sector."""
    charge = problem.sector(label).charge
    mpo = without_frequency(problem.generator.mpo, charge)[0]
    return max(local_scale(mpo, charge), problem.generator.rate / 10)


def safe_step(problem: Problem, label: int) -> float:
    """Modes are fixed points of TDVP at any step, which need only keep their order; decay forgives more."""
    scale = scale_of(problem, label)
    return min(0.7 + 1.6 * problem.generator.rate / scale, 1.5) / scale


def least_bond_dimension(problem: Problem, tuning: Tuning) -> float:
    """With a fixed number, even the identity needs a state for each count of particles left of a bond."""
    mpo = problem.generator.mpo
    if mpo.moduli.count(0) < 2:
        return tuning.least_bond_dimension
    sectors = max(len(space.keys) for space in bond_spaces(mpo, problem.generator.sectors[0].charge))
    return max((6 + min(mpo.bond_dimension, 24) / 4) * math.sqrt(sectors), tuning.least_bond_dimension)

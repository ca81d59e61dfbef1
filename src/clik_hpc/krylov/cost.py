"""What a run will take, before it starts."""

from dataclasses import dataclass

import numpy as np

from clik_hpc.krylov.auto import ladder
from clik_hpc.krylov.problem import Problem
from clik_hpc.krylov.settings import Solver
from clik_hpc.mps.sector import dimension, rooms


@dataclass(frozen=True)
class Cost:
    seconds: float
    """CPU time, on one core of a current server."""
    memory_bytes: float
    """For one rank."""
    disk_bytes: float
    bond_dimension: int
    branches: int
    """How many can run side by side."""
    tiny: bool
    """Whether one process is quicker than starting more."""


def estimate(problem: Problem, solver: Solver) -> Cost:
    steady = problem.generator.sectors[0]
    if solver.recipe == "auto" and ladder.is_exact(problem, solver, steady.label):
        size = dimension(problem.generator.mpo, steady.charge)
        return Cost(3 + size / 500, 4e8, 4e4 * size + 5e6, 64, 1, True)
    chi = min(solver.bond_dimension or 200, ladder.ceiling(solver))
    tiny = dimension(problem.generator.mpo, steady.charge) < 2000
    return Cost(3 if tiny else 300, 5e8, 1e8, chi, 5, tiny)

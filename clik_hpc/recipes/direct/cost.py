"""What diagonalising will take."""

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.mps.tensors.sector import dimension, full_rank
from clik_hpc.recipes.cost import PROCESS_BYTES, TINY_SECONDS, Cost
from clik_hpc.recipes.direct.recipe import listing_for

_SECONDS_A_SECTOR, _SECONDS_A_STATE = 0.02, 1.5e-4  # measured on chains and on single oscillators
_BYTES_A_STATE = 8_000  # Arnoldi's basis, and the sparse matrices
_STORED_BYTES = 200  # for each state and mode: both sides, and tensors that only pass an index on


def estimate(problem: Problem, solver: Solver) -> Cost:
    generator, steady = problem.generator, problem.generator.sectors[0]
    labels = listing_for(problem, solver).demands()
    sizes = [dimension(generator.mpo, problem.sector(label).charge) for label in labels]
    seconds = 1 + _SECONDS_A_SECTOR * len(sizes) + _SECONDS_A_STATE * sum(sizes) * max(solver.modes, 1) ** 0.5
    stored = _STORED_BYTES * (solver.modes + 2) * (1 + generator.mirror)
    return Cost(
        seconds=seconds,
        memory_bytes=PROCESS_BYTES + (_BYTES_A_STATE + stored) * max(sizes),
        disk_bytes=stored * sum(sizes) + 2e4 * len(sizes),
        states=len(sizes),
        bond_dimension=round(full_rank(generator.mpo, steady.charge)),
        branches=len(sizes),
        tiny=seconds < TINY_SECONDS,
    )

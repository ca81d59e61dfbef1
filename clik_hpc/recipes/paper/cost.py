"""What the paper's recipe will take."""

import math

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.recipes.cost import (
    PROCESS_BYTES,
    TINY_SECONDS,
    Cost,
    capped_rank,
    guessed_gap,
    state_size,
)
from clik_hpc.recipes.paper.branches import template


def estimate(problem: Problem, solver: Solver) -> Cost:
    like, generator = template(problem, solver), problem.generator
    size, time = (
        state_size(generator, like.bond_dimension),
        min(8 / guessed_gap(generator), solver.max_time or math.inf),
    )
    count = 2 * time / like.interval
    seconds = 5.0
    if like.time_step:
        seconds += 2.5 * time / like.time_step * size.step_seconds + 3 * count**2 * size.element_seconds
    memory = PROCESS_BYTES + size.environment_bytes + 8 * size.state_bytes
    disk = 2 * count * (size.state_bytes + 1e4) + 100 * count**2
    return Cost(
        seconds,
        memory,
        disk,
        2 * count,
        capped_rank(generator, like.bond_dimension),
        4,
        seconds < TINY_SECONDS,
    )

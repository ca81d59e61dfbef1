"""What the default recipe will take.

The constants of the time are fitted to the paper's model, to short chains with damped ends, and to the `long`
set of benchmarks/calibration.py.
"""

import math

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.questions.common.ladder import ceiling, first_rung
from clik_hpc.questions.common.scales import least_bond_dimension, safe_step, scale_of
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.recipes.cost import (
    PROCESS_BYTES,
    TINY_SECONDS,
    Cost,
    capped_rank,
    guessed_gap,
    state_size,
    undamped_share,
)
from clik_hpc.recipes.default import forecast

_TUNING = Tuning()
_FIRST_STEPS = 115  # of a sector's search, most of them on both sides or on a fresh start
_FURTHER_STEPS = 2.5  # times the root of the steps in a decay time: a root, since the gap is only a guess
_UNDAMPED_TIMES = 4  # decay times more where the bulk is undamped, and many modes decay at one rate
_SWEEP_STEPS = 0.065  # TDVP steps that a two-sided sweep costs, for each of its Arnoldi vectors
_LONGER = 1.3  # the mean time step, over the safe one
_WIDER = 1.8  # the last χ over the least, on a short chain
_SHORT = 5.5  # sites: beyond this, χ grows as a power of the length
_COMPRESSIBLE = 1.5  # χ stays below this times the full rank to the 3/4, as with a few particles
_START_UP = 2.3  # seconds
_STEPS_A_SAMPLE = 25
_STATES = 60  # of a sector's search
_FILE_BYTES = 3e4  # of a stored state, beyond its numbers


def estimate(problem: Problem, solver: Solver) -> Cost:
    generator, first = problem.generator, first_rung(problem, solver, _TUNING).bond_dimension
    gap, label = guessed_gap(generator), generator.sectors[0].label
    decay_steps = 1 / gap / (solver.time_step or _LONGER * safe_step(problem, label))
    sectors = min(len(solver.sectors or generator.sectors), 3) if solver.modes else 1
    last = _needed(problem, solver, first)
    rises = max(round(math.log(last / first, _TUNING.rise)), 2)
    sizes = [state_size(generator, round(last / _TUNING.rise**k)) for k in range(rises + 1)]
    search = state_size(generator, round(max(first / _TUNING.rise, last / _TUNING.narrower)))
    undamped = _UNDAMPED_TIMES * undamped_share(generator) * decay_steps
    steps = (
        _FIRST_STEPS * sectors + _FURTHER_STEPS * math.sqrt(max(solver.modes, 0.3) * decay_steps) + undamped
    )
    # The steady state is one series, and some modes are refined only to be told from those wanted.
    series = 1.3 * solver.modes + 1
    depths = _TUNING.depths[0], _TUNING.depths[2]
    depth = float(np.clip(_TUNING.depth * scale_of(problem, label) / gap, *depths))
    seconds = _START_UP + forecast.ELEMENTS * steps * search.step_seconds
    seconds += series * _SWEEP_STEPS * depth * sum(size.step_seconds for size in sizes)
    searched = _STATES * (1 + (sectors - 1) / 4) + undamped / _STEPS_A_SAMPLE
    swept = (solver.modes + 1) * len(sizes)
    disk = searched * (search.state_bytes + _FILE_BYTES)
    disk += (solver.modes + 1) * sum(size.state_bytes for size in sizes)
    # Both sides' environments, their Arnoldi vectors, and the states of the sweep before.
    site = sizes[0].state_bytes / len(generator)
    memory = (
        PROCESS_BYTES
        + sizes[0].environment_bytes
        + (4 + 2 * solver.modes) * sizes[0].state_bytes
        + depth * site
    )
    side_by_side = 2 * sectors + solver.modes
    return Cost(
        seconds,
        memory,
        disk,
        searched + swept,
        capped_rank(generator, last),
        side_by_side,
        seconds < TINY_SECONDS,
    )


def _needed(problem: Problem, solver: Solver, first: int) -> float:
    """A guess at the last χ: it rises with the MPO's bond, with weak dissipation, and with the demands."""
    generator, steady = problem.generator, problem.generator.sectors[0]
    if solver.bond_dimension:
        return solver.bond_dimension
    coherence = max(scale_of(problem, steady.label) / (2 * generator.rate), 1)
    demands = (1e-2 / solver.tolerance) ** 0.08 * max(solver.modes, 0.15) ** 0.3
    longer = max(len(generator) / _SHORT, 1) ** (1.15 * math.log(max(generator.mpo.bond_dimension / 6, 1)))
    needed = _WIDER * least_bond_dimension(problem, _TUNING) * longer * coherence**0.4 * demands
    most = min(ceiling(solver), _COMPRESSIBLE * capped_rank(generator, math.inf) ** 0.75)
    return max(first, min(needed, most))

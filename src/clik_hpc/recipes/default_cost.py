"""What the default recipe will take."""

import math

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.models.generator import Generator
from clik_hpc.mps.norms import local_scale
from clik_hpc.recipes.auto import ladder, restart
from clik_hpc.recipes.cost import (
    PROCESS_BYTES,
    TINY_SECONDS,
    Cost,
    Size,
    capped_rank,
    guessed_gap,
    state_size,
)
from clik_hpc.tasks.combine import MOST_COPIED, RESIDENT_BYTES


def estimate(problem: Problem, solver: Solver) -> Cost:
    generator, steady = problem.generator, problem.generator.sectors[0]
    listed = len(solver.sectors or generator.sectors) if solver.modes else 1
    # Branches on the rung, and as many rough ones below it as count for a few more.
    full = 2 * solver.modes + bool(problem.observables or not solver.modes)
    weight = full + (2.5 if solver.modes else 1) * min(listed, 3)
    images = len(problem.images(steady.label))
    natural = min(1.5 / guessed_gap(generator), ladder.MOST_STEPS * ladder.longest_step(generator))
    steps = natural / (solver.time_step or ladder.longest_step(generator))
    first, last = ladder.first_rung(problem, solver, steady.label).bond_dimension, _needed(problem, solver)
    rungs = [last / ladder.RISE**k for k in range(max(round(math.log(last / first, ladder.RISE)), 1) + 1)]
    sizes = [state_size(generator, round(chi)) for chi in (*rungs, first)]
    stored = (
        restart.affordable(problem, solver, steady.label, natural).mode_samples * weight
        + 3
        + 2 * bool(solver.modes)
    )
    repeats = (
        1.3 * max(1 / (guessed_gap(generator) * natural), 1) ** 0.5
    )  # short rounds recur, but restarts help
    rounds = (weight * steps * s.step_seconds + 0.75 * stored**2 * images * s.element_seconds for s in sizes)
    seconds, disk = repeats * sum(rounds), repeats * sum(stored * (s.state_bytes + 2e4) for s in sizes)
    if _keeps_identity(generator):  # then most states stay far below the rung
        seconds, disk = 0.6 * seconds, 0.3 * disk
    memory = PROCESS_BYTES + sizes[0].environment_bytes + _restart_bytes(sizes[0], stored / 2, images)
    states = repeats * stored * len(sizes)
    return Cost(seconds, memory, disk, states, capped_rank(generator, last), full + 2, seconds < TINY_SECONDS)


def _restart_bytes(size: Size, count: float, images: int) -> float:
    """To combine `count` states. Left modes have fewer and larger blocks than `typical_bonds`."""
    state = 1.5 * size.state_bytes
    held = count * min(state, RESIDENT_BYTES) + min(count * images * state, 16 * MOST_COPIED)
    return 3 * state + held + count * images * size.overlap_bytes


def _keeps_identity(generator: Generator) -> bool:
    """Whether 𝓛 annihilates the identity, judged by one generic product state."""
    mpo, random = generator.mpo, np.random.default_rng(0)
    value = np.eye(len(mpo.channel_charges[0]))[0] + 0j
    for w, trace, channels in zip(mpo.tensors, generator.trace, mpo.channel_charges[1:], strict=True):
        probe = trace + 0.1 * random.random(len(trace))
        terms = value[w.left] * w.value * probe[w.row] * trace[w.column] / (probe @ trace)
        value = np.zeros(len(channels), complex)
        np.add.at(value, w.right, terms)
    return bool(abs(value[-1]) < 1e-9 * generator.rate)


def _needed(problem: Problem, solver: Solver) -> float:
    """A guess at the last rung: it rises with the MPO's bond, with weak dissipation, and with the demands."""
    generator, steady = problem.generator, problem.generator.sectors[0]
    if solver.bond_dimension:
        return solver.bond_dimension
    coherence = max(local_scale(generator.mpo, steady.charge) / (2 * generator.rate), 1)
    demands = (1e-2 / solver.tolerance) ** 0.08 * max(solver.modes, 0.05) ** 0.3 * max(len(generator) / 20, 1)
    first = ladder.first_rung(problem, solver, steady.label).bond_dimension
    channels = max(generator.mpo.bond_dimension / 6, 1) ** (0.075 * min(len(generator), 20))
    return min(first * max(1.3 * channels * coherence**0.4 * demands, 1), ladder.ceiling(solver))

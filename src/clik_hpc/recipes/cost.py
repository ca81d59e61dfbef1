"""What a run will take, before it starts. docs/benchmarks.md holds this against measured runs."""

import math
from dataclasses import dataclass

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.models.generator import Generator
from clik_hpc.mps.norms import local_scale
from clik_hpc.mps.operator import directions
from clik_hpc.mps.sector import dimension, full_rank, rooms
from clik_hpc.mps.tensor import layout
from clik_hpc.recipes.auto import ladder, restart
from clik_hpc.recipes.paper.branches import template
from clik_hpc.tasks.combine import MOST_COPIED, RESIDENT_BYTES

# One core of a current server.
_FLOPS, _GATHER, _MOVE, _SITE_OVERHEAD = 3e10, 0.8e-9, 8e-9, 4e-4
_PRODUCTS_A_STEP = 30  # with a site's operator or its like, for each site
_PROCESS_BYTES = 3.5e8


@dataclass(frozen=True)
class Cost:
    seconds: float
    """CPU time."""
    memory_bytes: float
    """For one rank."""
    disk_bytes: float
    bond_dimension: int
    branches: int
    """How many can run side by side."""
    tiny: bool
    """Whether one process is quicker than starting more."""


@dataclass(frozen=True)
class Size:
    """One state at one bond dimension."""

    state_bytes: float
    environment_bytes: float
    overlap_bytes: float
    element_seconds: float
    step_seconds: float


def estimate(problem: Problem, solver: Solver) -> Cost:
    generator, steady = problem.generator, problem.generator.sectors[0]
    states = dimension(generator.mpo, steady.charge)
    listed = len(solver.sectors or generator.sectors) if solver.modes else 1
    if solver.recipe == "paper":
        return _paper(problem, solver)
    if ladder.is_exact(problem, solver, steady.label):
        size, count = _size(generator, ladder.ceiling(solver)), 3 * (70 + 6 * solver.modes) * min(listed, 3)
        seconds = 1 + count * (0.0045 * len(generator) + 6e-6 * states)
        disk = count * (size.state_bytes + 2e4)
        return Cost(seconds, _PROCESS_BYTES + 100 * count * states, disk, _rank(generator, 10**6), 8, True)
    # Branches on the rung, and as many rough ones below it as count for a few more.
    full = 2 * solver.modes + bool(problem.observables or not solver.modes)
    weight = full + (2.5 if solver.modes else 1) * min(listed, 3)
    images = len(problem.images(steady.label))
    natural = min(1.5 / _gap(generator), ladder.MOST_STEPS * ladder.longest_step(generator))
    steps = natural / (solver.time_step or ladder.longest_step(generator))
    first, last = ladder.first_rung(problem, solver, steady.label).bond_dimension, _needed(problem, solver)
    rungs = [last / ladder.RISE**k for k in range(max(round(math.log(last / first, ladder.RISE)), 1) + 1)]
    sizes = [_size(generator, round(chi)) for chi in (*rungs, first)]
    stored = (
        restart.affordable(problem, solver, steady.label, natural).mode_samples * weight
        + 3
        + 2 * bool(solver.modes)
    )
    repeats = 1.3 * max(1 / (_gap(generator) * natural), 1) ** 0.5  # short rounds recur, but restarts help
    rounds = (weight * steps * s.step_seconds + 0.75 * stored**2 * images * s.element_seconds for s in sizes)
    seconds, disk = repeats * sum(rounds), repeats * sum(stored * (s.state_bytes + 2e4) for s in sizes)
    if _keeps_identity(generator):  # then most states stay far below the rung
        seconds, disk = 0.6 * seconds, 0.3 * disk
    memory = _PROCESS_BYTES + sizes[0].environment_bytes + _restart_bytes(sizes[0], stored / 2, images)
    return Cost(seconds, memory, disk, _rank(generator, last), full + 2, seconds < 8)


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


def _paper(problem: Problem, solver: Solver) -> Cost:
    like, generator = template(problem, solver), problem.generator
    size, time = _size(generator, like.bond_dimension), min(8 / _gap(generator), solver.max_time or math.inf)
    count = 2 * time / like.interval
    seconds = 5.0
    if like.time_step:
        seconds += 2.5 * time / like.time_step * size.step_seconds + 3 * count**2 * size.element_seconds
    memory = _PROCESS_BYTES + size.environment_bytes + 8 * size.state_bytes
    disk = 2 * count * (size.state_bytes + 1e4) + 100 * count**2
    return Cost(seconds, memory, disk, _rank(generator, like.bond_dimension), 4, seconds < 8)


def _gap(generator: Generator) -> float:
    """A guess: diffusion, or coherent transport to where the damping is."""
    length, scale = len(generator), local_scale(generator.mpo, generator.sectors[0].charge)
    return (
        generator.rate * min(1.2 * (math.pi / length) ** 2, 0.5)
        + 0.02 * min(scale, 1e2 * generator.rate) / length**1.5
    )


def _rank(generator: Generator, bond_dimension: float) -> int:
    return round(min(bond_dimension, full_rank(generator.mpo, generator.sectors[0].charge)))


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


def typical_bonds(generator: Generator, bond_dimension: int) -> list[np.ndarray]:
    """Sectors that share χ as those of evolved states do."""
    bonds = []
    for room in rooms(generator.mpo, generator.sectors[0].charge):
        share = (room.left / room.left.max() * room.right) ** 0.5
        sizes = np.minimum(np.round(bond_dimension * share / share.sum()), np.minimum(room.left, room.right))
        bonds.append(np.ascontiguousarray(np.array([room.keys, sizes], np.int64)[:, sizes > 0]))
    return bonds


def _size(generator: Generator, bond_dimension: int) -> Size:
    mpo, bonds = generator.mpo, typical_bonds(generator, bond_dimension)
    numbers = squares = overlaps = seconds = largest = 0.0
    for site, channels, left, right in zip(
        directions(mpo)[0].sites, mpo.channel_charges, bonds, bonds[1:], strict=False
    ):
        table, count = layout(left, site.leg.keys, right, site.leg.rule)
        stacked = 2 * len(channels)
        flops = 8 * stacked * float(table[0, :, -1] @ right[1].astype(float) ** 2)
        seconds += flops / _FLOPS + stacked * (count * _GATHER + (table[0, :, :-1] >= 0).sum() * _MOVE)
        numbers, largest = numbers + count, max(largest, count)
        square = float((right[1].astype(float) ** 2).sum())
        squares, overlaps = squares + len(channels) * square, overlaps + square
    # TDVP widens each bond by a sixth, and holds a dozen Arnoldi vectors.
    working = 16 * 1.4 * (squares + numbers + 20 * largest)
    overhead = len(mpo) * _SITE_OVERHEAD
    seconds = float(seconds)
    return Size(
        16 * numbers,
        float(working),
        16 * overlaps,
        seconds + overhead / 12,
        _PRODUCTS_A_STEP * seconds + 2 * overhead,
    )

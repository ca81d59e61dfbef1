"""What a run will take, and the parts that the recipes' estimates share.

docs/benchmarks.md holds them against measured runs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy.sparse import coo_array

from clik_hpc.contract.question import Effort
from clik_hpc.models.generator import Generator
from clik_hpc.mps.algorithms.norms import local_scale
from clik_hpc.mps.tensors.operator import directions
from clik_hpc.mps.tensors.sector import bond_spaces, full_rank
from clik_hpc.mps.tensors.tensor import layout

# One core of a current server.
_FLOPS, _GATHER, _MOVE, _SITE_OVERHEAD = 3e10, 0.8e-9, 8e-9, 4e-4
_PRODUCTS_A_STEP = 30  # with a site's operator or its like, for each site
_UNDAMPED = 1e-3  # of the mean rate
PROCESS_BYTES = 3.5e8
TINY_SECONDS = 8  # below this, starting more processes costs more than it saves


@dataclass(frozen=True)
class Cost:
    seconds: float
    """CPU time."""
    memory_bytes: float
    """For one rank."""
    disk_bytes: float
    states: float
    """How many are stored."""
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


def with_efforts(cost: Cost | None, generator: Generator, efforts: Sequence[Effort]) -> Cost:
    """That of the steady state and the spectrum, if they are wanted, and of each further question."""
    cost = cost or Cost(0, PROCESS_BYTES, 0, 0, 1, 0, tiny=True)
    for effort in efforts:
        width = capped_rank(generator, effort.bond_dimension)
        size = state_size(generator, width)
        seconds = cost.seconds + effort.steps * size.step_seconds
        cost = Cost(
            seconds,
            max(cost.memory_bytes, PROCESS_BYTES + size.environment_bytes),
            cost.disk_bytes + effort.states * size.state_bytes,
            cost.states + effort.states,
            max(cost.bond_dimension, width),
            cost.branches + effort.series,
            tiny=cost.tiny and seconds < TINY_SECONDS,
        )
    return cost


def guessed_gap(generator: Generator) -> float:
    """A guess: diffusion, or coherent transport to where the damping is."""
    length, scale = len(generator), local_scale(generator.mpo, generator.sectors[0].charge)
    return (
        generator.rate * min(1.2 * (math.pi / length) ** 2, 0.5)
        + 0.02 * min(scale, 1e2 * generator.rate) / length**1.5
    )


def undamped_share(generator: Generator) -> float:
    """Of the sites: those on which −Re Tr ⟨1|𝓛|1⟩ vanishes, with the identity on all other sites."""
    means: list[np.ndarray] = []
    traces: list[np.ndarray] = []
    for j, (w, unit) in enumerate(zip(generator.mpo.tensors, generator.trace, strict=True)):
        shape = [len(charges) for charges in generator.mpo.channel_charges[j : j + 2]]
        mean = w.value * unit[w.row] * unit[w.column] / (unit @ unit)
        for found, entries in ((means, mean), (traces, w.value * (w.row == w.column) / len(unit))):
            found.append(coo_array((entries, (w.left, w.right)), shape).toarray())
    before = accumulate(means[:-1], np.matmul, initial=np.eye(len(means[0]))[0])
    after = accumulate(means[:0:-1], lambda rest, mean: mean @ rest, initial=np.eye(len(means[-1].T))[-1])
    rates = [-(a @ own @ b).real for a, own, b in zip(before, traces, [*after][::-1], strict=True)]
    return float(np.mean(np.abs(rates) < _UNDAMPED * generator.rate))


def capped_rank(generator: Generator, bond_dimension: float) -> int:
    return round(min(bond_dimension, full_rank(generator.mpo, generator.sectors[0].charge)))


def typical_bonds(generator: Generator, bond_dimension: int) -> list[np.ndarray]:
    """Sectors that share χ as those of evolved states do."""
    bonds = []
    for space in bond_spaces(generator.mpo, generator.sectors[0].charge):
        share = (space.left / space.left.max() * space.right) ** 0.5
        sizes = np.minimum(
            np.round(bond_dimension * share / share.sum()), np.minimum(space.left, space.right)
        )
        bonds.append(np.ascontiguousarray(np.array([space.keys, sizes], np.int64)[:, sizes > 0]))
    return bonds


def state_size(generator: Generator, bond_dimension: int) -> Size:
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

"""The gauge to work in: first from the generator alone, then from the states.

The first gauge makes 𝓛 as nearly normal as it can be, which keeps spurious values out of the sweeps. Steps of

    g ← g (P_l / P_r)^power

then make the two sides alike, where P_r and P_l are the weights of a site's levels in the right and the left
state. They lower the condition number ‖G r‖ ‖G⁻¹ l‖ / |⟨l|r⟩|, but cost entanglement and normality. So a
step is kept only where it gains much, and only a few are taken unless the conditioning is bad.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import SIDES, Gauge, Samples, StateId
from clik_hpc.mps.balance import balanced
from clik_hpc.mps.canonical import reversed_canonical
from clik_hpc.mps.gauge import level_weights
from clik_hpc.mps.norms import without_frequency
from clik_hpc.mps.state import MPS
from clik_hpc.recipes.default.history import SectorHistory
from clik_hpc.tasks.gauges import regauged


@dataclass(frozen=True)
class Balancing:
    power: float = 1 / 16
    """A quarter of the way to full balance."""
    steps: int = 2
    """For modes. Near half of the full balance, the error at a given χ is least."""
    worthwhile: float = 1.5
    """The factor by which a step must lower the condition number."""
    ill_conditioned: float = 1e4
    """Beyond this condition number, any worthwhile step is taken."""
    rare: float = 1e-4
    """A level's weight below which truncation may have set it."""
    digits: int = 3
    """Of ln g. More change nothing, and fill the store."""


SETTINGS = Balancing()


@lru_cache(maxsize=4)
def first_gauge(problem: Problem) -> Gauge:
    charge = problem.generator.sectors[0].charge
    found = balanced(without_frequency(problem.generator.mpo, charge)[0], charge)
    return _symmetric(problem, found) if found else ()


def improved(
    problem: Problem,
    gauge: Gauge,
    pairs: Sequence[tuple[StateId, StateId]],
    stored: Samples,
    steps: int,
    condition: float = 1.0,
) -> Gauge:
    """From `gauge`, for pairs of a right and a left state, whose `condition` number is that as stored."""
    loaded = [[(stored.state(state), stored.info(state).gauge) for state in pair] for pair in pairs]

    def in_gauge(new: Gauge) -> tuple[list[list[MPS]], float]:
        """The states, and their mean condition number."""
        states = [
            [regauged(mps, s, old, new) for s, (mps, old) in zip(SIDES, pair, strict=True)] for pair in loaded
        ]
        growth = sum(reversed_canonical(state)[1] for pair in states for state in pair) / len(states)
        return states, condition * np.exp(growth)

    if not steps and condition <= SETTINGS.ill_conditioned:
        return gauge
    states, present = in_gauge(gauge)
    while steps > 0 or present > SETTINGS.ill_conditioned:
        right, left = (_mean_weights([pair[k] for pair in states]) + SETTINGS.rare for k in range(2))
        moves = np.split(
            SETTINGS.power * np.log(left / right), np.cumsum([*map(len, problem.generator.trace)])
        )
        trial = _symmetric(problem, [move + (gauge[j] if gauge else 0) for j, move in enumerate(moves[:-1])])
        moved, lowered = in_gauge(trial)
        if not SETTINGS.worthwhile * lowered <= present:
            break
        gauge, states, present, steps = trial, moved, lowered, steps - 1
    return gauge


def _mean_weights(states: list[MPS]) -> np.ndarray:
    return np.mean([np.concatenate(level_weights(state)) for state in states], axis=0)


def _symmetric(problem: Problem, logarithms: list[np.ndarray]) -> Gauge:
    """Even under ρ → ρ† and under the mirror, so that those stay symmetries of the gauged generator."""
    generator = problem.generator
    even = [(x + x[dagger]) / 2 for x, dagger in zip(logarithms, generator.dagger, strict=True)]
    if generator.mirror:
        even = [(x + y) / 2 for x, y in zip(even, even[::-1], strict=True)]
    gauge = tuple(tuple(np.round(x, SETTINGS.digits).tolist()) for x in even)
    return gauge if any(map(any, gauge)) else ()


def for_modes(problem: Problem, sector: SectorHistory, rounds: int, stored: Samples) -> Gauge:
    """It follows the two-sided search and the first sweeps, and then stays: a search needs one gauge."""
    first = first_gauge(problem)
    if sector.gauge is None:
        return first
    steps = [step for step in sector.searches if step.round == rounds - 1]
    if len(steps) == 2 and not sector.modes:
        return improved(
            problem, first, [(steps[0].branch.states[-1], steps[1].branch.states[-1])], stored, SETTINGS.steps
        )
    sweeps = sector.modes.get(0, [])
    if len(sweeps) != 2 or sweeps[-1].round != rounds - 1 or any(step.known for step in sector.searches):
        return sector.gauge
    pair = sweeps[-1].state("right"), sweeps[-1].state("left")
    return improved(problem, first, [pair], stored, SETTINGS.steps, sweeps[-1].condition)

"""Starting states that suit any model.

A pure product state builds up much operator entanglement under weak dissipation. The identity with a slow
wave on it does not, and it overlaps the hydrodynamic modes that usually set the gap.
"""

from functools import lru_cache

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.mps.build import product_state
from clik_hpc.mps.canonical import Guide, Truncation, truncate
from clik_hpc.mps.combination import combination
from clik_hpc.mps.contract import overlap
from clik_hpc.mps.frame import frame_of, has_frame
from clik_hpc.mps.sector import dimension
from clik_hpc.mps.state import MPS

_SLIGHT = 0.1  # the bonds stay narrow, yet products of two and three changes seed the modes that need them
_PAIRED = 6  # a charged change enters only in pairs, such as c†c, which then weigh as much as single ones
_WHOLE = Truncation(10**6)


@lru_cache(maxsize=4)
def identity(problem: Problem) -> MPS:
    """The trace as a state of norm 1: the identity on the steady state's sector."""
    return product_operator(problem, problem.generator.trace)


def identity_norm(problem: Problem) -> float:
    """The norm that `identity` has lost: Tr ρ = identity_norm · ⟨identity|ρ⟩."""
    generator = problem.generator
    return abs(
        overlap(identity(problem), product_state(generator.mpo, generator.trace, generator.sectors[0].charge))
    )


def product_operator(problem: Problem, vectors: tuple[np.ndarray, ...]) -> MPS:
    generator = problem.generator
    return truncate(product_state(generator.mpo, vectors, generator.sectors[0].charge), _WHOLE)[0]


def wave(problem: Problem, label: int, random: np.random.Generator) -> MPS:
    """1 + ε Σ_j O_j: mostly long waves in each site's level (n or Sz), with a little of everything else."""
    length = len(problem.generator)
    x = np.pi * (np.arange(length) + 0.5) / length
    waves = np.array([np.cos(x), 0.6 * np.sin(x), 0.4 * np.cos(2 * x), 0.2 * np.cos(3 * x)])
    profiles = np.exp(2j * np.pi * random.random((2, len(waves)))) @ waves
    uniform = _noise(random, max(len(trace) for trace in problem.generator.trace))
    changes = []
    for j, trace in enumerate(problem.generator.trace):
        level, d = np.zeros(len(trace)), len(trace)
        level[trace != 0] = np.linspace(-1, 1, np.count_nonzero(trace)) * np.sqrt(np.count_nonzero(trace))
        size = np.linalg.norm(trace) / np.sqrt(d)
        others = size * (0.4 * profiles[1, j] * uniform[:d] + 0.2 * _noise(random, d))
        charges = problem.generator.mpo.site_charges[j]
        neutral = (charges[:, None] == charges[trace != 0]).all(axis=2).any(axis=1)
        changes.append(profiles[0, j] * level + np.where(neutral, 1, _PAIRED) * others)
    return _disturbed(problem, label, changes, _SLIGHT / np.sqrt(length))


def generic(problem: Problem, label: int, random: np.random.Generator) -> MPS:
    """A state with no structure, for the modes that a wave misses."""
    mpo, charge = problem.generator.mpo, problem.sector(label).charge
    if has_frame(mpo, charge):
        return frame_of(mpo, charge).state(_noise(random, int(dimension(mpo, charge))))
    changes = [_noise(random, len(t)) * np.linalg.norm(t) / np.sqrt(len(t)) for t in problem.generator.trace]
    return _disturbed(problem, label, changes, 1.5 / np.sqrt(len(changes)))


def traceless(problem: Problem, state: MPS, truncation: Truncation, guide: Guide | None) -> tuple[MPS, float]:
    """`state` less its part along the identity, and its log norm; itself if nothing would be left."""
    unit = identity(problem)
    weight = overlap(unit, state)
    if 1e-3 < abs(weight) < 1 - 1e-13:
        return combination([(1, state), (-weight, unit)], truncation, guide)
    return truncate(state, truncation, guide)


def _disturbed(problem: Problem, label: int, changes: list[np.ndarray], strength: float) -> MPS:
    vectors = [t + strength * change for t, change in zip(problem.generator.trace, changes, strict=True)]
    return truncate(product_state(problem.generator.mpo, vectors, problem.sector(label).charge), _WHOLE)[0]


def _noise(random: np.random.Generator, size: int) -> np.ndarray:
    return random.standard_normal(2 * size).view(np.complex128) / np.sqrt(2)

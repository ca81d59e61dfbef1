"""Starting states that suit any model.

A pure product state builds up much operator entanglement under weak dissipation. The identity with a slow
wave on it does not, and it overlaps the hydrodynamic modes that usually set the gap.
"""

from functools import lru_cache

import numpy as np

from clik_hpc.contract.gauge import Gauge, is_turned
from clik_hpc.contract.problem import Problem
from clik_hpc.mps.algorithms.canonical import ProtectedState, Truncation, truncate
from clik_hpc.mps.algorithms.combination import combination
from clik_hpc.mps.algorithms.complete_basis import complete_basis, has_complete_basis
from clik_hpc.mps.algorithms.contract import overlap
from clik_hpc.mps.tensors.build import product_state, projected
from clik_hpc.mps.tensors.sector import dimension
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks.gauges import regauged
from clik_hpc.tasks.seeds import configurations, strings

_SLIGHT = 0.1  # the bonds stay narrow, yet products of two and three changes seed the modes that need them
_PAIRS = 3  # brings what a sector keeps of A B to about the size of a generic change of one site
_PRODUCT = 0.3  # beside the waves; more would raise the χ that the first steps need
_SEED = 0.15  # about the share of a mode on one site, which the search is made to find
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
    """1 + ε Σ_j (O_j + A_j B_j+1) + O(ε²), and a little of a random product operator.

    O is mostly long waves in each site's level (n or Sz), with a little of everything else. A and B seed the
    modes that a symmetry keeps from single sites, such as those of c†c. The product seeds those that no
    observable of one or two sites shows.
    """
    generator, length = problem.generator, len(problem.generator)
    x = np.pi * (np.arange(length) + 0.5) / length
    waves = np.array([np.cos(x), 0.6 * np.sin(x), 0.4 * np.cos(2 * x), 0.2 * np.cos(3 * x)])
    profiles = np.exp(2j * np.pi * random.random((3, len(waves)))) @ waves
    uniform = [_noise(random, max(map(len, generator.trace))) for _ in range(3)]
    strength, arrays = _SLIGHT / np.sqrt(length), []
    for j, trace in enumerate(generator.trace):
        level, d = np.zeros(len(trace)), len(trace)
        level[trace != 0] = np.linspace(-1, 1, np.count_nonzero(trace)) * np.sqrt(np.count_nonzero(trace))
        single, first, second = (
            np.linalg.norm(trace) / np.sqrt(d) * (0.4 * profile * vector[:d] + 0.2 * _noise(random, d))
            for profile, vector in zip((profiles[1, j], profiles[2, j], 1), uniform, strict=True)
        )
        alone = trace + strength * (profiles[0, j] * level + single)
        array = np.array([[alone, _PAIRS * strength * first], [second, 0 * trace]]).transpose(0, 2, 1)
        arrays.append(array[: 1 + (j > 0), :, : 1 + (j < length - 1)])
    local = truncate(projected(generator.mpo, arrays, problem.sector(label).charge), _WHOLE)[0]
    weight = _PRODUCT * (_SLIGHT if label == generator.sectors[0].label else 1)
    return combination([(1, local), (weight, _random_product(problem, label, random))], _WHOLE)[0]


def seeded_wave(problem: Problem, gauge: Gauge, label: int, random: np.random.Generator) -> MPS:
    """A traceless wave and the least damped product operators, in that gauge."""
    gauged, products = problem.in_gauge(gauge), _least_damped(problem, gauge, label)
    waves = traceless(gauged, wave(gauged, label, random), _WHOLE, None)[0]
    weights = _SEED * np.exp(2j * np.pi * random.random(len(products)))
    return combination([(1, waves), *zip(weights, products, strict=True)], _WHOLE)[0]


@lru_cache(maxsize=8)
def _least_damped(problem: Problem, gauge: Gauge, label: int) -> list[MPS]:
    gauged = problem.in_gauge(gauge)
    given = [regauged(seed, "left", (), gauge) for seed in strings(problem, label, traceless=True)]
    if is_turned(gauge):
        given += [regauged(seed, "right", (), gauge) for seed in configurations(problem, label)]
    return configurations(gauged, label) + strings(gauged, label) + [truncate(x, _WHOLE)[0] for x in given]


def generic(problem: Problem, label: int, random: np.random.Generator) -> MPS:
    """A state with no structure, for the modes that a wave misses."""
    mpo, charge = problem.generator.mpo, problem.sector(label).charge
    if has_complete_basis(mpo, charge):
        return complete_basis(mpo, charge).state(_noise(random, int(dimension(mpo, charge))))
    return _random_product(problem, label, random)


def _random_product(problem: Problem, label: int, random: np.random.Generator) -> MPS:
    """The identity, changed on about two sites at a time."""
    mpo, charge = problem.generator.mpo, problem.sector(label).charge
    strength = 1.5 / np.sqrt(len(mpo))
    vectors = [
        t + strength * _noise(random, len(t)) * np.linalg.norm(t) / np.sqrt(len(t))
        for t in problem.generator.trace
    ]
    return truncate(product_state(mpo, vectors, charge), _WHOLE)[0]


def traceless(
    problem: Problem, state: MPS, truncation: Truncation, protected: ProtectedState | None
) -> tuple[MPS, float]:
    """`state` less its part along the identity, and its log norm; itself if nothing would be left."""
    unit = identity(problem)
    weight = overlap(unit, state)
    if 1e-3 < abs(weight) < 1 - 1e-13:
        return combination([(1, state), (-weight, unit)], truncation, protected)
    return truncate(state, truncation, protected)


def _noise(random: np.random.Generator, size: int) -> np.ndarray:
    return random.standard_normal(2 * size).view(np.complex128) / np.sqrt(2)

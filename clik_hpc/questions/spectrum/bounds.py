"""A rigorous bound on Re λ in every sector, which spares most of them the search.

In any gauge, Re λ is at most the largest eigenvalue of S = (𝓛 + 𝓛†) / 2 (Bendixson), in which the Hamiltonian
cancels as far as it commutes with the gauge. For any positive weights w, Gershgorin's theorem bounds that by

    max_s [ S_ss + Σ_{s′ ≠ s} |S_ss′| w_s′ / w_s ],

over the basis elements s of the sector. With product weights this is a sum of local scores, whose maximum
dynamic programming finds for all sectors at once.
"""

from functools import lru_cache
from math import isqrt

import numpy as np
import scipy.sparse as sparse

from clik_hpc.contract.gauge import Gauge, unpacked
from clik_hpc.contract.problem import Problem
from clik_hpc.mps.algorithms.configurations import BestConfigurations, Steps, steps_of, summed
from clik_hpc.mps.algorithms.gauge import SiteGauge, gauged
from clik_hpc.mps.tensors.mpo import MPO

_STRONGER = 4  # times the gauge. A one-way process then drops out, as it does from the eigenvalues
_MOST_LEVELS = 150  # fused ones, beyond which the terms on two sites take longer than a search


@lru_cache(maxsize=4)
def sector_bounds(problem: Problem, gauge: Gauge) -> dict[int, float]:
    """By each sector's label, the least of the bounds in no gauge, in `gauge`, and in a power of it."""
    generator = problem.generator
    charges, sizes = [sector.charge for sector in generator.sectors], [len(t) for t in generator.trace]
    least = np.full(len(charges), np.inf)
    if max(sizes) <= _MOST_LEVELS:
        logarithms = [site.logarithms for site in unpacked(gauge, sizes)]
        ones = [np.ones(size) for size in sizes]
        # Under detailed balance the gauged identity is the top eigenvector of S, which makes the bound sharp.
        identity = [_on_all_levels(t * np.exp(-x)) for t, x in zip(generator.trace, logarithms, strict=True)]
        for power, weights in (0, ones), (1, identity), (1, ones), (_STRONGER, ones):
            mpo = gauged(generator.mpo, [SiteGauge(power * x) for x in logarithms])
            best = BestConfigurations(mpo, _gershgorin(mpo, weights), charges)
            if best.exact:
                least = np.fmin(least, [best.score(charge) for charge in charges])
    return {sector.label: float(bound) for sector, bound in zip(generator.sectors, least, strict=True)}


def _on_all_levels(identity: np.ndarray) -> np.ndarray:
    """√(t_a t_b) for |a⟩⟨b|, from a diagonal operator t; ones on the site of a bath."""
    diagonal = identity[identity != 0]
    is_operator = len(diagonal) == isqrt(len(identity)) and len(diagonal) ** 2 == len(identity)
    return np.sqrt(np.outer(diagonal, diagonal)).ravel() if is_operator else np.ones(len(identity))


def _gershgorin(mpo: MPO, weights: list[np.ndarray]) -> list[Steps]:
    """Terms on one or two sites are added to their adjoints first. Of longer ones, the moduli are added."""
    diagonal, rows, columns, staying = [], [], [], []
    for j, (w, weight) in enumerate(zip(mpo.tensors, weights, strict=True)):
        size, ratio = np.abs(w.value), weight[w.column] / weight[w.row]
        diagonal.append(steps_of(mpo, j, w.row, w.value * (w.row == w.column)))
        rows.append(_long(steps_of(mpo, j, w.row, size * ratio)))
        columns.append(_long(steps_of(mpo, j, w.column, size / ratio)))
        staying.append(_long(steps_of(mpo, j, w.row, size * (w.row == w.column))))
    return summed([(1, diagonal), (0.5, rows), (0.5, columns), (-1, staying), (1, _short(mpo, weights))])


def _long(steps: Steps) -> Steps:
    """Only the paths over three sites or more. A channel is odd just after its path began, and then even."""
    left, level, right, weight = steps
    begins, passes, ends = (left == 0) & (right > 0), (left > 0) & (right > 0), (left > 0) & (right < 0)
    choices = [
        (begins, left, 2 * right - 1),
        (passes, 2 * left - 1, 2 * right),
        (passes, 2 * left, 2 * right),
        (ends, 2 * left, right),
    ]
    parts = [(a[kept], level[kept], b[kept], weight[kept]) for kept, a, b in choices]
    return Steps(*map(np.concatenate, zip(*parts, strict=True)))


def _short(mpo: MPO, weights: list[np.ndarray]) -> list[Steps]:
    """The sums over s′ of the terms on one and two sites. Channel 1 + k waits for the next site's level k."""
    found = []
    for j, weight in enumerate(weights):
        levels, ended = np.arange(len(weight)), np.full(len(weight), -1)
        alone = _off_diagonal_sums(_local(mpo, j, 0, -1), weight)
        parts = [(0 * levels, levels, ended, alone)] + [(1 + levels, levels, ended, np.ones(len(levels)))] * (
            j > 0
        )
        if j + 1 < len(weights):
            both = np.kron(weight, weights[j + 1])
            term = sparse.csr_array((len(both), len(both)))
            for channel in range(1, len(mpo.channel_charges[j + 1]) - 1):
                term = term + sparse.kron(_local(mpo, j, 0, channel), _local(mpo, j + 1, channel, -1), "csr")
            level, following = np.divmod(np.arange(len(both)), len(weights[j + 1]))
            parts.append((0 * level, level, 1 + following, _off_diagonal_sums(term, both)))
        found.append(Steps(*map(np.concatenate, zip(*parts, strict=True))))
    return found


def _local(mpo: MPO, site: int, left: int, right: int) -> sparse.csr_array:
    """The operator between two channels."""
    w, size = mpo.tensors[site], len(mpo.site_charges[site])
    own = (w.left == left) & (w.right == right % len(mpo.channel_charges[site + 1]))
    return sparse.csr_array((w.value[own], (w.row[own], w.column[own])), (size, size))


def _off_diagonal_sums(term: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    moduli = abs(term + term.conj().T) / 2
    return moduli @ weights / weights - moduli.diagonal()

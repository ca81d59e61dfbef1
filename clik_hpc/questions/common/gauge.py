"""The gauge to work in: first from the generator alone, then from the states.

The first gauge makes 𝓛 as nearly normal as weights on the sites' levels can, which keeps spurious values out
of the sweeps. A drive gives the steady state coherences, which no such weights balance. So each site is then
turned to the eigenbasis of its own steady state, and weighted anew. Last,

    g ← g (P_l / P_r)^(strength / 4)

makes the two sides of a mode alike, where P_r and P_l are the weights of a site's levels in the right and the
left state. That lowers the condition number ‖G r‖ ‖G⁻¹ l‖ / |⟨l|r⟩|, but costs entanglement and normality.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import isqrt

import numpy as np

from clik_hpc.contract.gauge import Gauge, packed, unpacked
from clik_hpc.contract.problem import Problem
from clik_hpc.mps.algorithms.balance import balanced
from clik_hpc.mps.algorithms.gauge import SiteGauge, centres, gauged, level_weights
from clik_hpc.mps.algorithms.norms import without_frequency
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.questions.common.tuning import Tuning

_DIGITS = 3  # of ln g: more change nothing, and fill the store
_LARGEST_TURNED = 6  # levels: a jump on a turned site has d⁴ entries, which would outweigh the bonds
_COHERENT = 1e-3  # of a site's state: smaller coherences are no reason to make its operators dense


@lru_cache(maxsize=4)
def first_gauge(problem: Problem) -> Gauge:
    return _most_normal(problem, [None] * len(problem.generator))


def in_eigenbases(problem: Problem, steady: MPS) -> Gauge:
    """The first gauge, in the bases where each site's part of `steady` is diagonal. That has no gauge."""
    generator = problem.generator
    kets = [_ket_charges(t, q) for t, q in zip(generator.trace, generator.mpo.site_charges, strict=True)]
    if all(labels is None for labels in kets):
        return first_gauge(problem)
    squares = []
    for centre, labels in zip(centres(steady), kets, strict=True):
        # Tr_rest ρρ† has the eigenbasis of ρ_j in a product, and needs no trace, which may be lost in noise.
        rows = np.zeros((1, 1)) if labels is None else centre.to_dense().transpose(1, 0, 2)
        rows = rows.reshape(isqrt(len(rows)), -1)
        squares.append(rows @ rows.conj().T)
    if generator.mirror:
        squares = [(x + y) / 2 for x, y in zip(squares, squares[::-1], strict=True)]
    bases = [_eigenbasis(square, labels) for square, labels in zip(squares, kets, strict=True)]
    return first_gauge(problem) if all(u is None for u in bases) else _most_normal(problem, bases)


def between(problem: Problem, gauge: Gauge, right: MPS, left: MPS, strength: float, tuning: Tuning) -> Gauge:
    """A step of that strength from `gauge`, in which the states are; a longer one if κ needs it."""
    levels = list(zip(level_weights(right), level_weights(left), strict=True))
    return between_weights(problem, gauge, levels, strength, tuning.most_condition[0], tuning)


def between_weights(
    problem: Problem,
    gauge: Gauge,
    levels: Sequence[tuple[np.ndarray, np.ndarray]],
    strength: float,
    condition: float,
    tuning: Tuning,
) -> Gauge:
    """The same from P_r and P_l of each site, with κ at most `condition`."""
    weights = [(a + tuning.rare, b + tuning.rare) for a, b in levels]

    def log_condition(share: float) -> float:
        """As if the states were products."""
        sums = [(np.sum(a * (b / a) ** (share / 2)), np.sum(b * (a / b) ** (share / 2))) for a, b in weights]
        return np.log(sums).sum() / 2 - sum(np.log(np.sqrt(a * b).sum()) for a, b in weights)

    share = next(x for x in np.linspace(strength, 1, 12) if log_condition(x) <= np.log(condition))
    sites = unpacked(gauge, [len(trace) for trace in problem.generator.trace])
    moved = [site.logarithms + share / 4 * np.log(b / a) for site, (a, b) in zip(sites, weights, strict=True)]
    return _symmetric(problem, moved, [site.basis for site in sites]) if share else gauge


def _ket_charges(trace: np.ndarray, charges: np.ndarray) -> np.ndarray | None:
    """A number for each ket of a site, which kets of equal charge share; None if it cannot be turned."""
    d = isqrt(len(trace))
    if d > _LARGEST_TURNED or not np.array_equal(trace, np.eye(d).ravel()):
        return None
    labels = (charges[::d, None] == charges[::d]).all(axis=-1).argmax(axis=1)
    return labels if len(set(labels)) < d else None


def _eigenbasis(square: np.ndarray, labels: np.ndarray | None) -> np.ndarray | None:
    if labels is None or np.abs(square - np.diag(square.diagonal())).max() < _COHERENT:
        return None
    basis = np.zeros_like(square)
    for label in set(labels):
        block = np.ix_(labels == label, labels == label)
        basis[block] = np.linalg.eigh(square[block])[1]
    return basis


def _most_normal(problem: Problem, bases: Sequence[np.ndarray | None]) -> Gauge:
    generator, charge = problem.generator, problem.generator.sectors[0].charge
    flat = [np.zeros(len(trace)) for trace in generator.trace]
    mpo = gauged(without_frequency(generator.mpo, charge)[0], [*map(SiteGauge, flat, bases)])
    return _symmetric(problem, balanced(mpo, charge) or flat, bases)


def _symmetric(problem: Problem, logarithms: list[np.ndarray], bases: Sequence[np.ndarray | None]) -> Gauge:
    """Even under ρ → ρ† and under the mirror, so that those stay symmetries of the gauged generator.

    Each site's trace vector gets the norm 1, so that no trace under- or overflows on a long chain.
    """
    generator = problem.generator
    even = [(x + x[dagger]) / 2 for x, dagger in zip(logarithms, generator.dagger, strict=True)]
    if generator.mirror:
        even = [(x + y) / 2 for x, y in zip(even, even[::-1], strict=True)]
    unit = [x + np.log(np.linalg.norm(t * np.exp(-x))) for x, t in zip(even, generator.trace, strict=True)]
    return packed([SiteGauge(np.round(x, _DIGITS), basis) for x, basis in zip(unit, bases, strict=True)])

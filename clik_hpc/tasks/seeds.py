"""Product operators that 𝓛 hardly moves, as starts for the search.

A generic start holds only 2^−L of a metastable or frozen configuration, of a coherence between two, or of a
nearly conserved string. Such operators are found from the MPO instead, as the elements x_s of a product basis
with the largest

    Re 𝓛_ss − η Σ_{s′ ≠ s} |𝓛_s′s|.

Configurations are products of the |a⟩⟨b|. Strings are products of each site's own modes, such as 1, X, Y and
Z. Where a site's modes mix with its identity, as under loss, strings are also sought among traceless ones.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, combinations, islice
from math import isqrt

import numpy as np
from scipy.sparse import coo_array

from clik_hpc.contract.problem import Problem
from clik_hpc.mps.algorithms.configurations import BestConfigurations, Steps, steps_of, summed
from clik_hpc.mps.algorithms.gauge import rotated
from clik_hpc.mps.tensors.build import product_state
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.state import MPS

_ESCAPE = 1e-3  # η only ranks those that tie, as all do under dephasing: the moduli ignore cancellations
_POPULATIONS = 4  # two uniform and two staggered phases; each further one widens the start by 1
_PARTING = 0.05  # of the squared frequencies: enough to part equal rates, and too little to mix others
_LOCAL = 2  # sites: the waves hold every operator on so few
_MOST_LEVELS = 36  # fused ones: in the basis of a larger site's own modes, the MPO would be too dense


def configurations(problem: Problem, label: int) -> list[MPS]:
    """The least damped |a⟩⟨b| of a sector, in the bases of the problem's gauge."""
    generator, charge = problem.generator, problem.sector(label).charge
    mpo = generator.mpo
    if label != generator.sectors[0].label:
        chosen = _in_every_sector(problem).distinct(charge, 2 if label == generator.sectors[1].label else 1)
    else:
        levels = [np.flatnonzero(trace) for trace in generator.trace]
        chosen = BestConfigurations(mpo, _scores(mpo), [charge], levels).distinct(charge, _POPULATIONS)
        sizes = np.array([isqrt(len(trace)) for trace in generator.trace])
        # A coherence decays at the mean of two rates, so all those with the slowest population come first.
        chosen += [a - a % sizes + b % sizes for a, b in islice(combinations(chosen, 2), _POPULATIONS)]

    def belongs(levels: np.ndarray) -> bool:
        total = sum(q[level] for q, level in zip(mpo.site_charges, levels, strict=True)) - np.array(charge)
        return not any(x % n if n else x for x, n in zip(total, mpo.moduli, strict=True))

    def units(levels: np.ndarray) -> list[np.ndarray]:
        return [np.eye(1, len(q), level)[0] for q, level in zip(mpo.site_charges, levels, strict=True)]

    return [product_state(mpo, units(levels), charge) for levels in chosen if belongs(levels)]


def strings(problem: Problem, label: int, *, traceless: bool = False) -> list[MPS]:
    """The least damped products of the sites' own modes. The identity is one.

    With `traceless`, only long products of traceless operators. These are observables that may be conserved.
    """
    generator, charge = problem.generator, problem.sector(label).charge
    if max(map(len, generator.trace)) > _MOST_LEVELS:
        return []
    bases, best = _in_own_modes(problem, traceless)
    chosen = best.distinct(charge, 1 + 2 * (label == generator.sectors[0].label))
    products = [[basis[:, level] for basis, level in zip(bases, levels, strict=True)] for levels in chosen]
    if traceless:
        counts = (
            sum(abs(t @ x) < 0.5 for t, x in zip(generator.trace, own, strict=True)) for own in products
        )
        products = [own for own, count in zip(products, counts, strict=True) if count > _LOCAL]
    return [product_state(generator.mpo, own, charge) for own in products]


def least_damping(problem: Problem, label: int) -> float:
    """The decay rate that a sector's best configuration suggests. It only orders the sectors."""
    return -_in_every_sector(problem).score(problem.sector(label).charge)


@lru_cache(maxsize=4)
def _in_every_sector(problem: Problem) -> BestConfigurations:
    mpo = problem.generator.mpo
    return BestConfigurations(mpo, _scores(mpo), [sector.charge for sector in problem.generator.sectors])


@lru_cache(maxsize=4)
def _in_own_modes(problem: Problem, traceless: bool) -> tuple[list[np.ndarray], BestConfigurations]:
    """Each site's basis diagonalises the Hermitian part of 𝓛 there, with the identity on all other sites.

    With `traceless` it holds the identity, and the other sites hold a mixture of all operators too. The axis
    of a spin flip that 𝓛 keeps is then in it, unless its rate ties with another's. Frequencies part those.
    """
    generator, bases = problem.generator, []
    mpo, units = generator.mpo, [np.outer(t, t) / (t @ t) for t in generator.trace]
    around = [(unit + np.eye(len(unit)) / len(unit)) / 2 for unit in units] if traceless else units
    for own, unit, charges in zip(_on_single_sites(mpo, around), units, mpo.site_charges, strict=True):
        if traceless:
            rest, size = np.eye(len(own)) - unit, np.linalg.norm(own) + 1e-100
            turning = own - own.conj().T
            own = rest @ (own + _PARTING * turning @ turning / size) @ rest + 2 * size * unit
        bases.append(np.zeros_like(own))
        for charge in np.unique(charges, axis=0):
            block = np.ix_(*[(charges == charge).all(axis=1)] * 2)
            bases[-1][block] = np.linalg.eigh((own + own.conj().T)[block])[1]
    tensors = tuple(rotated(w, basis.conj().T) for w, basis in zip(mpo.tensors, bases, strict=True))
    turned = MPO(mpo.moduli, mpo.site_charges, mpo.channel_charges, tensors)
    return bases, BestConfigurations(turned, _scores(turned), [sector.charge for sector in generator.sectors])


def _on_single_sites(mpo: MPO, mixtures: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For each site, the operator's mean over these real matrices of trace 1 on all other sites."""
    means = []
    for j, (w, mixture) in enumerate(zip(mpo.tensors, mixtures, strict=True)):
        entries = w.value * mixture[w.row, w.column], (w.left, w.right)
        means.append(coo_array(entries, [len(q) for q in mpo.channel_charges[j : j + 2]]).toarray())
    before = accumulate(means[:-1], np.matmul, initial=np.eye(len(means[0]))[0])
    after = accumulate(means[:0:-1], lambda rest, mean: mean @ rest, initial=np.eye(len(means[-1].T))[-1])
    return [
        coo_array((a[w.left] * w.value * b[w.right], (w.row, w.column)), mixture.shape).toarray()
        for a, w, b, mixture in zip(before, mpo.tensors, [*after][::-1], mixtures, strict=True)
    ]


def _scores(mpo: MPO) -> list[Steps]:
    diagonal, every, staying = [], [], []
    for j, w in enumerate(mpo.tensors):
        diagonal.append(steps_of(mpo, j, w.column, w.value * (w.row == w.column)))
        every.append(steps_of(mpo, j, w.column, np.abs(w.value)))
        staying.append(diagonal[-1]._replace(weight=np.abs(diagonal[-1].weight)))
    return summed([(1, diagonal), (-_ESCAPE, every), (_ESCAPE, staying)])

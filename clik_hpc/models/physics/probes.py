"""Identities between superoperators, tested on generic product forms.

A form f(W) = Π_j Σ R_j[a, b] W_j[a, b] with generic R_j vanishes only on the zero operator, and costs one
pass over the edges. So symmetries are found from the summed operator, however it was spelt.
"""

import random
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, reduce

import numpy as np

from clik_hpc.models.algebra.sites import Site, Word
from clik_hpc.models.compile.automaton import END, START, Superoperator
from clik_hpc.models.language import limits
from clik_hpc.models.physics.layout import FusedSite

PROBES = 3
ROUNDING = 1e-13

SiteMatrices = Callable[[int, Site, bool], np.ndarray]
"""(position, site, whether the bra's) → R, of shape (forms, d, d) and of trace 1."""


def _generic_matrices(seed: int, dimension: int) -> np.ndarray:
    # The standard library keeps this stream the same in every version, and fingerprints rest on it.
    stream = random.Random(seed)
    turns = np.array([stream.random() for _ in range(PROBES * (2 * dimension - 1 + 2 * dimension))])
    rows, columns, bands = np.split(turns.reshape(PROBES, -1), [dimension, 2 * dimension], axis=1)
    level = np.arange(dimension)
    mixed = bands[:, level[:, None] + level] * (1 + level[:, None]) * (2.5 + level)
    matrices = np.exp(2j * np.pi * (rows[:, :, None] + columns[:, None, :] + mixed))
    diagonal = matrices[:, level, level]
    if dimension == 2:  # a string of parities then keeps its size, however long
        diagonal = diagonal[:, :1] * np.array([0.5, -0.5])
    matrices[:, level, level] = diagonal - diagonal.mean(axis=1, keepdims=True) + 1 / dimension
    return matrices


# Every site of the longest chain is remembered if its matrices are small, and a few sites otherwise.
_SMALL = 16
_small_matrices = lru_cache(maxsize=2 * limits.LENGTH)(_generic_matrices)
_large_matrices = lru_cache(maxsize=32)(_generic_matrices)


def generic(position: int, site: Site, bra: bool) -> np.ndarray:
    matrices = _small_matrices if site.dimension <= _SMALL else _large_matrices
    return matrices(2 * position + bra, site.dimension)


def rotated(angles: Callable[[Site], np.ndarray], both_sides: bool) -> SiteMatrices:
    """The generic form after the diagonal unitary exp(i angles) on the ket, or on ket and bra."""

    def form(position: int, site: Site, bra: bool) -> np.ndarray:
        phases = np.exp(1j * angles(site) * (both_sides or not bra))
        return generic(position, site, bra) * np.outer(phases, phases.conj())

    return form


def evaluate(
    superoperator: Superoperator, sites: Sequence[FusedSite], form: SiteMatrices
) -> tuple[np.ndarray, np.ndarray]:
    """The forms' values, and the sums of their terms' sizes, which set the scale of rounding."""
    total, total_size = np.zeros(PROBES, dtype=complex), np.zeros(PROBES)
    rows, values, sizes = {START: 0}, np.ones((1, PROBES), dtype=complex), np.ones((1, PROBES))
    for position, edges in enumerate(superoperator.edges):
        if not edges:
            continue
        site = sites[position]
        ket = _on_words(site.ket, form(position, site.ket, False))
        bra = _on_words(site.bra, form(position, site.bra, True))
        live = [edge for edge in edges if edge[0] in rows]
        labels = {label: k for k, label in enumerate({edge[2]: None for edge in live})}
        local = np.array([ket(a) * bra(b).conj() for a, b in labels]).reshape(-1, PROBES)
        weights = local[[labels[edge[2]] for edge in live]] * np.array([edge[3] for edge in live])[:, None]
        sources = [rows[edge[0]] for edge in live]
        rows = {START: 0, END: 1}
        targets = [rows.setdefault(edge[1], len(rows)) for edge in live]
        steps, step_sizes = values[sources] * weights, sizes[sources] * np.abs(weights)
        values, sizes = np.zeros((len(rows), PROBES), dtype=complex), np.zeros((len(rows), PROBES))
        values[0] = sizes[0] = 1
        np.add.at(values, targets, steps)
        np.add.at(sizes, targets, step_sizes)
        total += values[1]
        total_size += sizes[1]
    if superoperator.dense:
        terms = _on_dense(superoperator, sites, form, bra=False) * _on_dense(
            superoperator, sites, form, bra=True
        )
        total, total_size = total + terms[0].sum(axis=0), total_size + terms[1].real.sum(axis=0)
    return total, total_size


def _on_dense(
    superoperator: Superoperator, sites: Sequence[FusedSite], form: SiteMatrices, *, bra: bool
) -> np.ndarray:
    """Of one side of each dense term: (value or size, term, form)."""
    local = [form(position, site.ket, bra) for position, site in enumerate(sites)]
    forms = np.array([reduce(np.kron, [own[k % len(own)] for own in local]).ravel() for k in range(PROBES)]).T
    matrices = np.array([term[bra].ravel() for term in superoperator.dense])
    values = np.array([matrices @ forms, np.sqrt(np.abs(matrices) ** 2 @ np.abs(forms) ** 2)])
    return values.conj() if bra else values


def _on_words(site: Site, matrices: np.ndarray) -> Callable[[Word], np.ndarray]:
    flat = np.broadcast_to(matrices.reshape(len(matrices), -1), (PROBES, site.dimension**2))
    return cache(lambda word: flat @ site.matrix(word).ravel())


def agree(one: tuple[np.ndarray, np.ndarray], other: tuple[np.ndarray, np.ndarray]) -> bool:
    """Whether two results of `evaluate` differ by rounding only."""
    return bool(np.all(np.abs(one[0] - other[0]) <= ROUNDING * (one[1] + other[1])))

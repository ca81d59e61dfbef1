"""A combination of stored states, built as one MPS."""

from collections.abc import Sequence

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Samples, Side, Term
from clik_hpc.mps.algorithms.canonical import ProtectedState, Truncation, truncate
from clik_hpc.mps.algorithms.combination import combination
from clik_hpc.mps.algorithms.complete_basis import complete_basis, has_complete_basis
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks.gauges import regauged
from clik_hpc.tasks.images import coordinates, image, view

MOST_COPIED = 2e7  # numbers; beyond this, images are made site by site
RESIDENT_BYTES = 64 * 2**20  # larger states are read from disk site by site


def combine(problem: Problem, terms: Sequence[Term], stored: Samples, side: Side, bond_dimension: int) -> MPS:
    """Σ c · image(state) outside any gauge, with its own norm. Compressed in its first state's gauge."""
    gauge = stored.info(terms[0].state).gauge
    state, log_norm = fit(problem.in_gauge(gauge), terms, stored, side, Truncation(bond_dimension))
    return regauged(state, side, gauge, ()).scaled(np.exp(log_norm))


def fit(
    problem: Problem,
    terms: Sequence[Term],
    stored: Samples,
    side: Side,
    truncation: Truncation,
    protected: ProtectedState | None = None,
) -> tuple[MPS, float]:
    """The sum in the gauge of `problem`, with norm 1, and the log of the norm that it had."""
    states = {
        name: regauged(stored.state(name), side, stored.info(name).gauge, problem.gauge)
        for name in dict.fromkeys(term.state for term in terms)
    }
    mpo, charge = problem.generator.mpo, view(problem, states[terms[0].state], terms[0].image).charge
    if not has_complete_basis(mpo, charge):
        numbers = max(sum(len(tensor.data) for tensor in state.tensors) for state in states.values())
        make = image if numbers * len(terms) < MOST_COPIED else view
        parts = [(complex(*t.coefficient), make(problem, states[t.state], t.image)) for t in terms]
        return combination(parts, truncation, protected)
    vectors = np.array([coordinates(problem, states[t.state], t.image) for t in terms])
    total = np.array([complex(*t.coefficient) for t in terms]) @ vectors
    state = complete_basis(mpo, charge).state(total)
    if state.bond_dimension > truncation.bond_dimension:
        state = truncate(state, truncation, protected)[0]
    return state, float(np.log(np.linalg.norm(total)))

"""A combination of stored states, built as one MPS."""

from collections.abc import Sequence

import numpy as np

from clik_hpc.krylov.images import coordinates, image, view
from clik_hpc.krylov.problem import Problem
from clik_hpc.krylov.work import Loader, Term
from clik_hpc.mps.combination import combination
from clik_hpc.mps.frame import frame_of, has_frame
from clik_hpc.mps.gauge import Guide, Truncation, truncate
from clik_hpc.mps.state import MPS

MOST_COPIED = 2e7  # numbers; beyond this, images are made site by site
RESIDENT_BYTES = 64 * 2**20  # larger states are read from disk site by site


def combine(problem: Problem, terms: Sequence[Term], load: Loader, bond_dimension: int) -> MPS:
    """Σ c · image(state), compressed to `bond_dimension`, with its own norm."""
    state, log_norm = fit(problem, terms, load, Truncation(bond_dimension))
    return state.scaled(np.exp(log_norm))


def fit(
    problem: Problem, terms: Sequence[Term], load: Loader, truncation: Truncation, guide: Guide | None = None
) -> tuple[MPS, float]:
    """The same with norm 1, and the log of the norm that it had."""
    states = {name: load(name) for name in dict.fromkeys(term.state for term in terms)}
    mpo, charge = problem.generator.mpo, view(problem, states[terms[0].state], terms[0].image).charge
    if not has_frame(mpo, charge):
        numbers = max(sum(len(tensor.data) for tensor in state.tensors) for state in states.values())
        make = image if numbers * len(terms) < MOST_COPIED else view
        parts = [(complex(*t.coefficient), make(problem, states[t.state], t.image)) for t in terms]
        return combination(parts, truncation, guide)
    vectors = np.array([coordinates(problem, states[t.state], t.image) for t in terms])
    total = np.array([complex(*t.coefficient) for t in terms]) @ vectors
    state = frame_of(mpo, charge).state(total)
    if state.bond_dimension > truncation.bond_dimension:
        state = truncate(state, truncation, guide)[0]
    return state, float(np.log(np.linalg.norm(total)))

"""The paper's bounds on the steady state's fidelity, from ⟨𝓛†𝓛⟩."""

import numpy as np

from clik_hpc._result import Fidelity
from clik_hpc.contract.problem import Problem
from clik_hpc.mps.algorithms.complete_basis import complete_basis, has_complete_basis
from clik_hpc.mps.algorithms.contract import element
from clik_hpc.mps.algorithms.norms import norm_bound
from clik_hpc.mps.tensors.operator import directions
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks.images import coordinates

_MOST_NUMBERS = 1.5e8  # in the groups of 𝓛†𝓛, whose count is about the square of 𝓛's
_INDICES = 20  # numbers that an entry of its MPO takes while it is arranged


def fidelity(problem: Problem, state: MPS, second_singular_value: float | None) -> Fidelity | None:
    """1 − ⟨𝓛†𝓛⟩/σ₂² ≤ |⟨ρ|ρ_exact⟩|² ≤ 1 − ⟨𝓛†𝓛⟩/σ_max², or None where ⟨𝓛†𝓛⟩ would not fit in memory."""
    mpo = problem.generator.mpo
    if has_complete_basis(mpo, state.charge):
        vector = coordinates(problem, state)
        residual = np.empty_like(vector)
        complete_basis(mpo, state.charge).effective_operator()(vector, residual)
        variance = float(np.linalg.norm(residual) / np.linalg.norm(vector)) ** 2
    else:
        groups = max(len(site.groups) - 1 for site in directions(mpo)[0].sites) * 2 * mpo.bond_dimension
        entries = max(len(w.value) ** 2 / len(q) for w, q in zip(mpo.tensors, mpo.site_charges, strict=True))
        if max(groups * max(len(t.data) for t in state.tensors), _INDICES * entries) > _MOST_NUMBERS:
            return None
        norm, product = element(state, problem.operator("left").after(mpo), state)
        variance = abs(product / norm)
    return fidelity_bounds(problem, variance, second_singular_value)


def fidelity_bounds(problem: Problem, variance: float, second_singular_value: float | None) -> Fidelity:
    lower = max(1 - variance / second_singular_value**2, 0.0) if second_singular_value else None
    upper = 1 - variance / (norm_bound(problem.generator.mpo) ** 2 or 1.0)
    return Fidelity(variance=variance, lower=lower, upper=upper)

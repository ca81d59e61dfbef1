"""A point that follows another, in memory: against closed forms and exact diagonalisation."""

from dataclasses import replace

import numpy as np
import pytest
from families import FAMILIES
from families.judging import faults
from in_memory import run_in_memory

from clik_hpc.contract.hint import Trend
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.models.model import Model
from clik_hpc.recipes.choice import default_recipe


def run(model, solver, before=None):
    problem = Problem(model.generator())
    if before:
        problem = replace(problem, hints=before[0].hints(*before[1:], problem, None))
    return run_in_memory(problem, solver, default_recipe(problem, solver))


def qubits(rate=3.0, dephasing=1.0):
    """Each relaxes at 1.25 γ, and loses its coherence at half of that plus twice its dephasing."""
    parameters = {"g": [rate, 1.0, 2.0], "d": [1.0, dephasing, 1.0]}
    jumps = ["sqrt(g[i]) * Sm[i]", "sqrt(g[i] / 4) * Sp[i]", "sqrt(d[i]) * Z[i]"]
    return Model("spin-1/2", 3, hamiltonian="(1 + i) * Z[i]", jumps=jumps, parameters=parameters)


@pytest.mark.parametrize("search", [True, False])
def test_a_mode_that_crosses_the_followed_one_is_found(search):
    """The mode at −1.25 stays an exact one, so its sweeps alone would never tell."""
    solver = Solver(search=search)
    before = run(qubits(), solver)
    for model, slowest in ((qubits(rate=0.8), -1.0), (qubits(dephasing=0.1), -0.825 + 4j)):
        recipe, rounds, ledger = run(model, solver, before)
        result = recipe.result(rounds, ledger)
        assert result.converged and result.followed
        assert result.modes[1].eigenvalue == pytest.approx(slowest, abs=1e-3)
        (first,) = (s for work in rounds for s in work.sweeps if s.reason == "followed")
        assert first.guesses[0].eigenvalue == pytest.approx((-1.25, 0), abs=1e-3)


def test_a_longer_chain_starts_from_the_power_law_of_the_shorter_ones():
    """In the symmetric exclusion process the gap is 2 − 2 cos(π / L), of a mode that is odd."""

    def chain(length):
        jumps = ["Sp[i+1] * Sm[i]", "Sp[i] * Sm[i+1]", "Z[i]"]
        return Problem(Model("spin-1/2", length, particles=2, jumps=jumps).generator())

    gaps, solver = 2 - 2 * np.cos(np.pi / np.array([4, 6, 8])), Solver(search=False)
    recipe, *work = run_in_memory(problem := chain(6), solver, default_recipe(problem, solver))
    (hint,) = recipe.hints(*work, problem := chain(8), Trend([(0, -1, -gaps[0])], (4, 6, 8)))
    assert (hint.parity, hint.sides) == (-1, ())
    assert hint.eigenvalue == pytest.approx(-gaps[2], rel=0.02)
    problem = replace(problem, hints=(hint,))
    recipe, rounds, ledger = run_in_memory(problem, solver, default_recipe(problem, solver))
    result = recipe.result(rounds, ledger)
    assert result.converged and abs(result.gap.value - gaps[2]) <= result.gap.error
    assert any(series.held for work in rounds for series in work.sweeps)
    assert not any(branch.reason == "find" for work in rounds for branch in work.branches)


def test_two_modes_of_a_random_chain_after_its_neighbour():
    trial = FAMILIES["followed"].draw(8)
    result = FAMILIES["followed"].run(trial)
    assert result.converged and result.followed and not faults(result, trial)

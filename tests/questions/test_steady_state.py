"""The full local gauge, the sum rules, and the steady state of long chains."""

import numpy as np
import pytest
from in_memory import run_in_memory
from support.dense_generator import elements
from support.random_models import random_model

import clik_hpc as clik
from clik_hpc.contract.gauge import packed
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.mps.algorithms.gauge import SiteGauge
from clik_hpc.mps.algorithms.marginals import marginals
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.recipes.default.recipe import DefaultRecipe
from clik_hpc.tasks import starts
from clik_hpc.tasks.gauges import regauged

EVERY = np.array(list(np.ndindex(4, 4, 4)))


@pytest.mark.parametrize("seed", range(3))
def test_a_full_gauge_is_a_similarity(seed):
    random, problem = (
        np.random.default_rng(seed),
        Problem(random_model(seed, "spin-1/2", "none").model.generator()),
    )
    bases = np.linalg.qr(random.normal(size=(3, 2, 2)) + 1j * random.normal(size=(3, 2, 2)))[0]
    gauge = packed([SiteGauge(random.normal(size=4), basis) for basis in bases])
    right, left = (starts.wave(problem, 0, random) for _ in range(2))
    gauged = [regauged(state, side, (), gauge) for state, side in ((right, "right"), (left, "left"))]
    before = left.to_dense().conj() @ elements(problem.generator.mpo, EVERY) @ right.to_dense()
    matrix = elements(problem.in_gauge(gauge).generator.mpo, EVERY)
    assert gauged[1].to_dense().conj() @ matrix @ gauged[0].to_dense() == pytest.approx(before)
    assert regauged(gauged[0], "right", gauge, ()).to_dense() == pytest.approx(right.to_dense())


def test_marginals_are_partial_traces():
    problem = Problem(random_model(0, "spin-1/2", "parity").model.generator())
    generator, state = problem.generator, starts.wave(problem, 0, np.random.default_rng(0))
    unit, vector = generator.trace[0], state.to_dense()
    rho, change = (x.reshape(4, 4, 4) for x in (vector, elements(generator.mpo, EVERY) @ vector))
    trace, found = rho @ unit @ unit @ unit, marginals(state, generator.mpo, generator.trace)
    for pair, residual, axis in zip(found.pairs, found.residuals, (2, 0), strict=True):
        assert pair == pytest.approx(np.tensordot(rho, unit, (axis, 0)) / trace)
        assert residual == pytest.approx(np.linalg.norm(np.tensordot(change, unit, (axis, 0)) / trace))
    on_sites = (np.moveaxis(change, site, 0) @ unit @ unit / trace for site in range(3))
    assert found.drift == pytest.approx(max(map(np.linalg.norm, on_sites)))


def test_a_long_interacting_chain_keeps_its_sum_rule_and_later_values_their_errors():
    """The energy's balance gives Σ ⟨X X⟩ = Σ (1 + ⟨Z⟩) exactly."""
    model = clik.Model("spin-1/2", 40, hamiltonian=["Z[i]", "-X[i] * X[i+1]"], jumps="Sm[i]")
    solution = clik.solve(model, modes=0, observables={"z": "Z[i]", "xx": "X[i] * X[i+1]"}, cores=1)
    z, xx = solution.observables.values()
    assert solution.converged
    assert abs(np.sum(xx) - np.sum(1 + z)) <= np.sum(z.error) + np.sum(xx.error)
    later = solution.expect("Z[19]")
    assert later.converged and later.error == pytest.approx(z.error[19], rel=1e-6)


def test_no_trace_overflows_on_hundreds_of_sites():
    solution = clik.solve(
        clik.Model("spin-1/2", 260, jumps="Sm[i]"), modes=0, observables={"z": "Z[i]"}, cores=1
    )
    z = solution.observables["z"]
    assert solution.converged and np.all(np.abs(z + 1) <= z.error)


def test_the_steady_state_is_swept_in_a_gauge_that_balances_it_against_the_trace():
    """Decay takes the contact process to the empty chain, which is as unlike the trace as a state can be."""
    terms = ["X[i] * n[i+1] + n[i] * X[i+1]"]
    problem, solver = (
        Problem(clik.Model("spin-1/2", 12, hamiltonian=terms, jumps=["Sm[i]"]).generator()),
        Solver(modes=0),
    )
    conditions = []
    for tuning in (Tuning(), Tuning(gauge_strength=0)):
        recipe, rounds, ledger = run_in_memory(problem, solver, DefaultRecipe(problem, solver, tuning))
        steady = recipe.judge(rounds, ledger)[1]
        conditions.append(steady.estimate.condition)
        assert all(
            np.abs(pair).max() == pytest.approx(1, abs=1e-3) for pair in steady.estimate.last.local.pairs
        )
    assert 2 * conditions[0] < conditions[1]

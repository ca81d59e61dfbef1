"""What `clik check` and `clik status` predict. benchmarks/whole_runs.py holds the figures against runs."""

from itertools import pairwise

import pytest
from in_memory import run_in_memory
from support.random_models import bose_hubbard

from clik_hpc import Model
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.recipes.choice import default_recipe, estimate
from clik_hpc.recipes.cost import undamped_share


@pytest.mark.parametrize("recipe", ["auto", "paper"])
def test_a_longer_chain_is_expected_to_cost_more(recipe):
    costs = [
        estimate(Problem(bose_hubbard(n, n // 2).generator()), Solver(recipe=recipe)) for n in (8, 12, 16)
    ]
    for short, long in pairwise(costs):
        assert short.seconds < long.seconds
        assert short.memory_bytes < long.memory_bytes
        assert short.disk_bytes < long.disk_bytes


def test_a_run_forecasts_its_rest_once_it_has_swept_a_mode():
    problem, solver = Problem(bose_hubbard(5, 3).generator()), Solver()
    recipe, rounds, ledger = run_in_memory(problem, solver, default_recipe(problem, solver))
    assert recipe.forecast(rounds[:1], ledger) is None
    assert recipe.forecast(rounds[:-1], ledger) > 0
    assert recipe.forecast(rounds, ledger) == 0


@pytest.mark.parametrize(
    ("jumps", "share"),
    [(["Sp[0]", "Sm[9]"], 0.8), (["0.01 * Z[i]"], 0), (["Sm[0] + Sm[1]", "Sp[4] * Sm[5]", "Z[9]"], 0.5)],
)
def test_sites_that_no_jump_touches_are_counted(jumps, share):
    model = Model("spin-1/2", 10, hamiltonian=["X[i] * X[i+1] + Z[i] * Z[i+1]", "3 * Z[i]"], jumps=jumps)
    assert undamped_share(model.generator()) == pytest.approx(share)


def test_the_same_mean_damping_is_expected_to_cost_more_at_the_ends():
    hopping = "X[i] * X[i+1] + Y[i] * Y[i+1]"
    ends, bulk = (
        estimate(Problem(Model("spin-1/2", 24, hamiltonian=hopping, jumps=jumps).generator()), Solver())
        for jumps in (["sqrt(12) * Sp[0] / 3", "sqrt(12) * Sm[23] / 3"], ["Sm[i] / 3"])
    )
    assert ends.seconds > 2 * bulk.seconds

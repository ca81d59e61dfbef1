"""What `clik check` and `clik status` predict. benchmarks/whole_runs.py holds the figures against runs."""

from itertools import pairwise

import pytest
from support.random_models import bose_hubbard

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.recipes.choice import default_recipe, estimate
from clik_hpc.recipes.memory import run_in_memory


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

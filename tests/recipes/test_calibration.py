"""A slice of benchmarks/calibration.py, and the models on which it found a wrong value."""

import numpy as np
import pytest
from calibration import draw, is_wrong, trial

from clik_hpc.contract.problem import Problem
from clik_hpc.recipes.choice import default_recipe
from clik_hpc.recipes.memory import MemoryLedger

SLICE = [("small", 3), ("small", 5), ("small", 6), ("long", 2), ("long", 8), ("direct", 0), ("direct", 1)]
ONCE_WRONG = {
    "no observable of two sites shows the slowest mode": ("small", 1),
    "two modes lie 0.2% apart": ("small", 7),
    "two rates differ by less than the tolerance": ("small", 356),
    "the left side's start holds e⁻¹⁰ of the slowest mode": ("small", 451),
    "a skewed mode stays mixed with its own conjugate": ("small", 801),
    "the slower of two rates that tie is not listed": ("small", 901),
    "an even mode lies 0.15% from the slowest, which is odd": ("small", 908),
    "the left side truncates nothing, but hardly holds the slowest mode": ("small", 1056),
    "the density of a weakly coupled site stalls": ("long", 219),
}


@pytest.mark.parametrize(("name", "seed"), [*SLICE, *ONCE_WRONG.values()], ids=str)
def test_a_model_converges_within_its_errors(name, seed):
    record = trial(name, seed, cpu_seconds=300)
    assert record["converged"] and record["values"], record
    assert not is_wrong(record), record


def test_a_quotient_that_wanders_among_close_modes_is_never_wrong():
    record = trial("small", 716, cpu_seconds=300)
    assert record["values"] and not is_wrong(record), record


@pytest.mark.parametrize("seed", [1, 11, 13])
def test_a_starved_model_is_never_wrong(seed):
    record = trial("starved", seed, cpu_seconds=300)
    assert record["values"] and not is_wrong(record), record


def test_modes_that_blur_into_one_give_no_accurate_steady_state():
    record = trial("direct", 383, cpu_seconds=300)
    assert record["values"] and not is_wrong(record), record


def test_no_observable_is_converged_before_the_steady_state_is():
    """One that vanishes at first can seem to have settled. Here a factor keeps the other from settling."""
    _, truth, solver = draw("long", 2)
    texts = {"density": "n[i]", "magnified": "1e8 * n[i]"}
    problem = Problem(truth.model.generator(), {key: truth.model.measured(texts[key]) for key in texts})
    recipe, ledger, rounds = default_recipe(problem, solver), MemoryLedger(problem), []
    while work := recipe.plan(rounds, ledger):
        rounds.append(work)
        ledger.carry_out(work)
        density, magnified = recipe.result(rounds, ledger).observables.values()
        if np.max(density.error) < solver.tolerance:
            break
    assert np.max(density.error) < solver.tolerance < np.max(magnified.error)
    assert not density.converged


def test_a_gap_far_below_the_local_rates_widens_the_errors():
    """The search cannot finish here, but what is reported meanwhile must hold."""
    record = trial("long", 7, cpu_seconds=8)
    assert not is_wrong(record) and "failure" not in record, record

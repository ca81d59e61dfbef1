"""A slice of benchmarks/calibration.py, and the models on which it found a wrong value.

Runs stop on a count of rounds and never on time, so that a slow machine tests the same.
"""

from dataclasses import replace

import numpy as np
import pytest
from calibration import measure
from families import FAMILIES
from families.family import as_long_chain
from families.judging import OVERCONFIDENT, faults
from in_memory import MemoryLedger

from clik_hpc.contract.problem import Problem
from clik_hpc.recipes.choice import default_recipe

ENOUGH_ROUNDS = 100
SLICE = {  # a seed that draws a short chain
    "metastable": 6,
    "far-sector": 2,
    "two-numbers": 0,
    "string": 22,
    "subradiant": 16,
    "exceptional": 13,
    "ring": 15,
    "twin-traps": 11,
    "odd-parity": 10,
    "zone-boundary": 2,
    "high-frequency": 22,
    "spectator": 14,
    "generic": 5,
    "sum-rules": 7,
    "driven-free": 3,
    "driven-xy": 2,
    "driven-ising": 0,
    "driven-fully": 4,
    "faint": 1,
}
SEVERAL_STEADY_STATES = {"dark": 13, "strong-symmetry": 23}
CONVERGING = [("small", 5), ("long", 2), ("direct", 0), ("direct", 1)]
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
    "two bond dimensions agree by chance": ("generic", 2001),
    "a wider χ changes nothing where the cutoff binds": ("long", 3008),
    "sweeps settle in the pseudospectrum of a long cascade": ("exceptional", 3004),
    "a faint drive's residual lies on the pairs that are measured": ("faint", 5007),
    "a frequency of 2e-8 is taken for 0": ("odd-parity", 6018),
    "the slowest mode is a coherence with the fourth least damped configuration": ("small", 8101),
    "a faster rival speaks for the close partner of a mode": ("small", 8203),
    "a pair tunnels from end to end, which all bonds must admit at once": ("generic", 9000),
}


def checked(name, seed, rounds):
    """The record of a run whose errors hold, those of its unconverged values too."""
    record = measure(name, seed, rounds=rounds)
    assert "failure" not in record, record["failure"]
    assert record["values"] and not record["faults"], record
    assert not [value for value in record["values"] if value.over_reported > OVERCONFIDENT], record
    return record


@pytest.mark.parametrize(("name", "seed"), SLICE.items())
def test_nothing_hides_in_a_model_of_each_family(name, seed):
    assert checked(name, seed, ENOUGH_ROUNDS)["converged"]


@pytest.mark.parametrize(("name", "seed"), SEVERAL_STEADY_STATES.items())
def test_a_second_steady_state_is_seen(name, seed):
    assert measure(name, seed, rounds=ENOUGH_ROUNDS)["unique_steady_state"] is False


@pytest.mark.parametrize(("name", "seed"), [*CONVERGING, *ONCE_WRONG.values()], ids=str)
def test_a_model_converges_within_its_errors(name, seed):
    assert checked(name, seed, ENOUGH_ROUNDS)["converged"]


def test_a_conserved_string_is_found_where_the_identity_mixes_with_a_sites_modes():
    assert measure("strong-symmetry", 6006, rounds=8)["unique_steady_state"] is False


def test_a_second_steady_state_settles_though_a_sites_problem_is_singular():
    assert measure("strong-symmetry", 8005, rounds=18)["unique_steady_state"] is False


def test_a_search_that_truncates_much_does_not_count_the_steady_states():
    assert measure("strong-symmetry", 2001, rounds=5)["unique_steady_state"] is None


@pytest.mark.parametrize("seed", [31, 35])
def test_without_a_search_a_slower_ritz_value_is_still_taken_up(seed):
    trial = FAMILIES["followed"].draw(seed)
    trial = replace(trial, solver=trial.solver.model_copy(update={"search": False}))
    result = as_long_chain(trial, rounds=ENOUGH_ROUNDS)
    assert result.converged and not faults(result, trial)


def test_a_quotient_that_wanders_among_close_modes_is_never_wrong():
    checked("small", 716, ENOUGH_ROUNDS)


@pytest.mark.parametrize("seed", [1, 11, 13])
def test_a_starved_model_is_never_wrong(seed):
    checked("starved", seed, ENOUGH_ROUNDS)


def test_modes_that_blur_into_one_give_no_accurate_steady_state():
    checked("direct", 383, ENOUGH_ROUNDS)


def test_no_observable_is_converged_before_the_steady_state_is():
    """One that vanishes at first can seem to have settled. Here a factor keeps the other from settling."""
    trial = FAMILIES["long"].draw(2)
    truth, solver = trial.truth, trial.solver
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
    checked("long", 7, 6)

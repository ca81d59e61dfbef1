"""The calibration's exact answers against dense diagonalisation, and its judge against spoilt results."""

from dataclasses import replace

import numpy as np
import pytest
from families import FAMILIES
from families.judging import comparisons, faults
from support.dense_truth import count_steady_states, liouvillian

from clik_hpc.exact.solve import solve_exact

TINY = [name for name, family in FAMILIES.items() if family.tiny]
SEEDS = {"strong-symmetry": 12, "dark": 8, "sum-rules": 8}  # enough to meet each of their kinds


def exact_result(trial, modes=None):
    truth, modes = trial.truth, trial.solver.modes if modes is None else modes
    return solve_exact(
        truth.model, modes=modes, tolerance=1e-6, observables=truth.observables, derived=trial.derived
    )


@pytest.mark.parametrize("name", TINY)
def test_the_answers_hold_on_a_tiny_chain(name):
    for seed in range(SEEDS.get(name, 3)):
        trial = FAMILIES[name].draw(seed, FAMILIES[name].tiny)
        truth = trial.truth
        if not truth.unique:
            assert count_steady_states(truth.model) > 1 and not truth.model.unique_steady_state
            continue
        values = comparisons(exact_result(trial, modes=0), trial)
        assert values and all(value.true < 1e-7 for value in values), trial.label
        if len(truth.modes):
            check_modes(truth, 3e-3 if name == "exceptional" else 1e-7)  # rounding splits by its fourth root


def check_modes(truth, slack):
    values = np.linalg.eigvals(liouvillian(truth.model))
    values = values[np.argsort(-values.real)][1:]
    slow = values[values.real > truth.modes[-1].real - slack]
    distances = np.abs(truth.modes[:, None] - (slow.real + 1j * np.abs(slow.imag)))
    assert distances.min(axis=0).max() < slack and distances.min(axis=1).max() < slack
    for k, count in truth.multiplicities.items():
        assert np.sum(np.abs(values - truth.modes[k]) < 1e-9) == count


def test_each_kind_of_wrong_result_is_seen():
    trial = FAMILIES["string"].draw(0, 4)
    result = exact_result(trial)
    steady, mode, density = result.modes[0], result.modes[1], result.observables["density"]

    def spoilt(**changes):
        return faults(result.model_copy(update=changes), trial)

    def with_mode(**changes):
        return spoilt(modes=[steady, mode.model_copy(update=changes)])

    assert spoilt() == []
    assert with_mode(re=2 * mode.re) == ["mode 1"]
    assert with_mode(re=2 * mode.re, converged=False) == []
    assert with_mode(re=mode.re + 1e-8, error=1e-9) == ["mode 1"]
    assert with_mode(multiplicity=2) == ["multiplicity 2 for 1"]
    assert spoilt(modes=[steady]) == ["lists too few modes"]
    assert spoilt(observables={}) == ["lacks density"]
    assert "density[0]" in spoilt(observables={"density": density.model_copy(update={"re": [0.4] * 4})})
    assert spoilt(unique_steady_state=False) == ["claims several steady states"]
    assert faults(result, replace(trial, truth=replace(trial.truth, unique=False))) == [
        "claims one steady state"
    ]

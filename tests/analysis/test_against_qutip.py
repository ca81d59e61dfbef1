from copy import copy

import numpy as np
import pytest
import scipy.linalg

from clik_hpc._converged import judged
from clik_hpc.analysis import evolved
from clik_hpc.analysis.correlations import correlations
from clik_hpc.analysis.distance import exact_distance
from clik_hpc.analysis.expectations import mode_expectations
from clik_hpc.analysis.overlaps import overlaps, sampled_overlaps
from clik_hpc.analysis.relaxation import relaxation
from clik_hpc.analysis.steady import expectation
from clik_hpc.models.chain_states import State, draw_families, product_vectors

SLACK = 1e-10
"""QuTiP's own rounding."""


def assert_holds(value, exact, largest=1e-2):
    assert abs(value.value - exact) <= value.error + SLACK
    assert value.error < largest


def numbers(record):
    return np.array(record.re, float) + 1j * np.array(record.im, float), np.array(record.error, float)


def product(truth):
    """The kets, projected on the model's total if it has one."""
    return State(truth.model, 1.0, product_vectors(truth.model, truth.kets, project=True))


@pytest.mark.parametrize("named", [True, False])
def test_correlations(modes, truth, named):
    steady = truth.right[:, truth.columns(modes.result)[0]]
    exact = (truth.forms["matrix"] @ steady / (truth.trace @ steady)).reshape(3, 3)
    found = correlations(modes, "matrix" if named else modes.observables["matrix"])
    values, errors = numbers(found.matrix)
    assert np.all(np.abs(values - exact) <= errors + SLACK)
    assert_holds(found.occupation, np.linalg.eigvalsh(exact)[-1])


def test_occupation_against_time_ends_at_the_result(stored):
    found = correlations(stored, "matrix")
    assert found.krylov_history[-1].value == pytest.approx(found.occupation.value, abs=1e-4)


@pytest.mark.parametrize("chain", ["bosons"], indirect=True)
def test_the_papers_recipe_has_both_histories_and_both_sides(published, truth):
    steady = truth.right[:, truth.columns(published.result)[0]]
    exact = np.linalg.eigvalsh((truth.forms["matrix"] @ steady / (truth.trace @ steady)).reshape(3, 3))[-1]
    found = correlations(published, "matrix")
    krylov, real_time = found.krylov_history[-1], found.evolved_history[-1]
    assert krylov.time == real_time.time == pytest.approx(published.result.time)
    assert (krylov.value, real_time.value) == pytest.approx((exact, exact), abs=1e-5)
    later = expectation(published, published.observables["profile"])
    assert later.error == pytest.approx(published.result.observables["profile"].error, rel=1e-3)
    distances = exact_distance(published)
    assert max(distances.final.right[:2] + distances.final.left[:2]) < 1e-4
    assert distances.history[0].left[1] > distances.final.left[1]


def test_overlaps_of_a_product_state(modes, truth):
    found, state = overlaps(modes, product(truth)), truth.density(truth.kets)
    for j, column in enumerate(truth.columns(modes.result)):
        assert_holds(found.left[j], abs(np.vdot(truth.left[:, column], state)))
        assert_holds(found.right[j], abs(np.vdot(truth.right[:, column], state)))


def test_an_mps_in_parts_acts_as_the_product_state(modes, truth):
    states = product(truth), State(truth.model, 1.0, given=product(truth).parts)
    kets, mps = ([value.value for value in overlaps(modes, state).right] for state in states)
    assert mps == pytest.approx(kets, abs=1e-9)
    kets, mps = (numbers(relaxation(modes, "profile", state, [0, 1]))[0] for state in states)
    assert mps == pytest.approx(kets, abs=1e-9)


def test_sampled_overlaps(modes, truth):
    found = sampled_overlaps(modes, 6, seed=3)
    _, *families = draw_families(truth.model, 6, 3)
    left = truth.left[:, truth.columns(modes.result)[1:]]
    for sample, family in zip((found.symmetric, found.random), families, strict=True):
        exact = np.abs([left.conj().T @ truth.density(kets) for kets in family])
        assert [mean.value for mean in sample.mean] == pytest.approx(exact.mean(axis=0), abs=1e-4)
        assert sample.deviation == pytest.approx(exact.std(axis=0, ddof=1), abs=1e-4)
    for mode, mean in zip(modes.result.modes[1:], found.symmetric.mean, strict=True):
        assert mode.mirror != -1 or mean.value < 1e-8


def test_expectations_in_each_mode(modes, truth):
    found = mode_expectations(modes, "profile").modes
    for j, column in enumerate(truth.columns(modes.result)):
        values, errors = numbers(found[j])
        exact = truth.forms["profile"] @ truth.right[:, column]
        exact *= (
            np.exp(1j * np.angle(np.vdot(exact, values))) if j else 1 / (truth.trace @ truth.right[:, column])
        )
        assert np.all(np.abs(values - exact) <= errors + SLACK)
        assert errors.max() < 1e-2


def test_relaxation_from_the_modes_is_within_its_error_and_sharp_at_late_times(modes, truth, monkeypatch):
    monkeypatch.setattr(evolved, "LARGEST_EVOLVED", 0)
    monkeypatch.setattr("clik_hpc.analysis.propagated.MOST_STEPS", 0)
    times = np.linspace(0, 12 / modes.result.gap.value, 13)
    values, errors = numbers(relaxation(modes, "profile", product(truth), times))
    state = truth.density(truth.kets)
    exact = np.array([truth.forms["profile"] @ scipy.linalg.expm(truth.generator * t) @ state for t in times])
    assert np.isnan(values[0]).all() and not np.any(np.abs(values - exact) > errors + SLACK)
    assert errors[-1].max() < 1e-3


def test_an_observable_has_the_same_error_after_the_run(modes):
    declared, later = (
        modes.result.observables["profile"],
        expectation(modes, modes.observables["profile"]),
    )
    assert later.error == pytest.approx(declared.error, rel=1e-6, abs=0) and later.converged


def test_nothing_is_converged_that_rests_on_an_unconverged_steady_state(modes):
    rough, (first, *rest) = copy(modes), modes.result.modes
    rough.result = modes.result.model_copy(
        update={"modes": [first.model_copy(update={"converged": False}), *rest]}
    )
    assert correlations(modes, modes.observables["matrix"]).matrix.converged
    assert not correlations(rough, modes.observables["matrix"]).matrix.converged
    assert not mode_expectations(rough, "profile").modes[0].converged
    assert not judged(rough.result, rough.solver, steady_wanted=False).converged


def test_distance_from_the_exact_modes(stored, truth):
    final = exact_distance(stored).final
    assert max(final.right + final.left) < 1e-2
    assert all(d <= mode.error + SLACK for d, mode in zip(final.eigenvalue, stored.result.modes, strict=True))

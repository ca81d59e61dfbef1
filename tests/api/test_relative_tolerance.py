"""`relative_tolerance` holds each array to a share of its own size."""

import numpy as np
import pytest

from clik_hpc import Model, open_run, solve, solve_exact

CHAIN = Model("spin-1/2", 4, hamiltonian=["Z[i]", "-X[i] * X[i+1]"], jumps="Sm[i]")
SWEPT = {
    "modes": 0,
    "time_step": 0.1,
    "cores": 1,
}  # a time step takes a small model down the path of long ones


def test_the_sweeps_go_on_until_a_small_array_has_its_digits(tmp_path):
    asked = {"small": "1e-6 * n[i]", "large": "1e6 * n[i]"}
    exact = solve_exact(CHAIN, modes=0, observables=asked).observables
    found = solve(CHAIN, observables=asked, relative_tolerance=1e-6, directory=tmp_path / "run", **SWEPT)
    assert found.converged
    for name, each in found.observables.items():
        assert np.all(np.abs(each - exact[name]) <= each.error)
        assert np.max(each.error) <= 1e-6 * np.max(each)
    assert open_run(tmp_path / "run").expect("2e6 * n[i]").converged


@pytest.mark.parametrize("method", [solve, solve_exact])
def test_an_array_that_vanishes_cannot_meet_it(method):
    with pytest.warns(RuntimeWarning, match="x is zero within its error"):
        found = method(CHAIN, modes=0, observables={"x": "X[i]", "n": "n[i]"}, relative_tolerance=1e-3)
    assert found.observables["n"].converged and not found.observables["x"].converged


def test_a_stored_result_is_judged_anew(tmp_path):
    options = {"modes": 0, "observables": {"x": "X[i]"}, "directory": tmp_path / "run"}
    assert solve(CHAIN, **options).converged
    with pytest.warns(RuntimeWarning):
        assert not solve(CHAIN, relative_tolerance=1e-3, **options).converged


def test_a_cut_rises_until_a_small_moment_has_its_digits():
    warm = Model("boson", 1, jumps=["sqrt(1.1) * b[0]", "sqrt(0.1) * bdag[0]"])
    asked = {"triples": "1e-6 * bdag[0]**3 * b[0]**3"}
    found = solve_exact(warm, modes=0, observables=asked, relative_tolerance=1e-4)
    triples, truth = found.observables["triples"], 1e-6 * 6 * 0.1**3
    assert found.converged and abs(triples - truth) <= triples.error <= 1e-4 * truth

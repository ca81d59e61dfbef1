"""Chains between baths and faint drives, as a user runs them."""

import numpy as np
import pytest
from calibration import measure
from families import FAMILIES
from families.driven import SPINS, faint, fully_driven
from support.command import ROOT, clik
from support.reference import faults

from clik_hpc import Model, open_run, solve, solve_exact
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.recipes.choice import make_recipe
from clik_hpc.recipes.transport.recipe import TransportRecipe

XX = "X[i] * X[i+1] + Y[i] * Y[i+1]"
ENDS = ["Sp[0]", "Sm[9]"]


@pytest.mark.parametrize(
    ("hamiltonian", "jumps", "modes", "absorbing"),
    [
        ([XX], ENDS, 0, True),
        ([XX], [*ENDS, "Z[i]"], 0, True),
        ([XX, "1e-3 * X[0]"], ["Sm[i]"], 0, True),
        (["X[i] * X[i+1]", "Z[i]"], [*ENDS, "Sm[0]"], 0, True),
        (["X[i] * X[i+1]", "Z[i]"], ["Sp[0]", "Sm[0]"], 0, True),
        (["X[i] * X[i+1]", "Z[i]"], [*ENDS, "Z[i]"], 0, False),
        ([XX], ENDS, 1, False),
        ([XX], ["Sm[i]"], 0, False),
        ([XX], ["Sp[0]", "Sm[i]"], 0, False),
        ([XX, "X[0]"], ["Sm[i]"], 0, False),
        ([XX, "1e-3 * X[0]", "X[i] * X[i+1]"], ["Sm[i]"], 0, False),
        ([XX, "Z[i] * Z[i+2]"], ENDS, 0, False),
        ([], [*ENDS, "Sp[i+1] * Sm[i]", "Z[i]"], 0, False),
    ],
)
def test_which_chains_take_absorbing_sweeps(hamiltonian, jumps, modes, absorbing):
    problem = Problem(Model("spin-1/2", 10, hamiltonian=hamiltonian, jumps=jumps).generator())
    assert isinstance(make_recipe(problem, Solver(modes=modes)), TransportRecipe) is absorbing


def test_a_weak_bias_keeps_its_relative_accuracy():
    """Between baths of rate Γ the XX chain carries j = 16 Γ μ / (16 + Γ²), at any length."""
    mu, signs = 1e-7, {"Sp[0]": 1, "Sm[0]": -1, "Sp[11]": -1, "Sm[11]": 1}
    jumps = [f"sqrt({1 + sign * mu!r}) * {jump}" for jump, sign in signs.items()]
    model = Model("spin-1/2", 12, hamiltonian=XX, jumps=jumps)
    solution = solve(model, modes=0, observables=SPINS, relative_tolerance=1e-3, cores=1)
    current = solution.observables["current"]
    assert solution.converged and np.all(np.abs(current - 1.6 * mu) <= current.error)


def test_a_run_at_its_limit_says_so_and_goes_on_from_its_store(tmp_path):
    truth = fully_driven(10, 0.8, 2.0)
    options = {
        "modes": 0,
        "observables": SPINS,
        "relative_tolerance": 1e-3,
        "directory": tmp_path / "run",
        "cores": 1,
    }
    with pytest.warns(RuntimeWarning):
        narrow = solve(truth.model, max_bond_dimension=12, **options)
    assert not narrow.converged and "max_bond_dimension" in " ".join(narrow.notes)
    solution = solve(truth.model, **options)
    earlier, later = (each.sweeps[0].residual for each in (narrow, solution))
    assert solution.converged and later[: len(earlier)] == earlier
    for name, exact in truth.expectations.items():
        assert np.all(np.abs(solution.observables[name] - exact) <= solution.observables[name].error)
    afterwards = open_run(tmp_path / "run").expect(SPINS["current"])
    assert afterwards.error == pytest.approx(solution.observables["current"].error, rel=1e-6)


def test_modes_are_found_beside_the_absorbing_sweeps(tmp_path):
    """The store of the steady state alone is extended by a mode."""
    truth = FAMILIES["driven-xy"].draw(2).truth
    options = {"observables": truth.observables, "tolerance": 1e-2, "directory": tmp_path / "run", "cores": 1}
    alone = solve(truth.model, modes=0, **options)
    both = solve(truth.model, modes=1, sectors=[0], search=False, **options)
    assert both.converged and both.observables == alone.observables
    assert abs(both.gap - solve_exact(truth.model, sectors=[0]).gap) <= both.gap.error
    reopened = open_run(tmp_path / "run", model=truth.model)
    assert np.all(np.abs(reopened.expect("Z[i]") - truth.expectations["z"]) <= both.observables["z"].error)
    assert abs(reopened.to_qutip(1).tr()) < 1e-2


def test_a_localised_chain_is_not_taken_for_settled():
    """Its bulk keeps the state that the sweeps began with, and its residual is tiny."""
    record = measure("driven-xy", 0, rounds=40)
    assert not record["converged"] and "two starts stay apart" in " ".join(record["notes"])


@pytest.mark.parametrize(("length", "method"), [(2, solve_exact), (2, solve), (4, solve)])
def test_a_faint_drive_gives_ratios_under_the_default_tolerance(length, method):
    truth = faint(np.random.default_rng(1), length)[1]
    model = truth.model
    found = method(model, modes=0, observables={"n": "n[i]", "pairs": "bdag[i]**2 * b[i]**2"})
    n, pairs = found.observables.values()
    exact = truth.expectations["pairs"] / truth.expectations["n"] ** 2
    assert found.converged and np.array(pairs) / np.array(n) ** 2 == pytest.approx(exact, rel=1e-2)
    assert np.max(pairs.error) < 1e-2 * np.max(pairs.re)


@pytest.mark.parametrize("command", ["exact", "run"])
def test_faint_values_meet_the_tolerance_with_their_cut_counted(command, in_tmp_path):
    job = ROOT / "tests/reference/faint-g2.toml"
    ended = clik(command, job, "--json")
    assert ended.status == 0 and faults(job, ended.json) == []

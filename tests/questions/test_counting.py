"""Cumulants and θ(s), against QuTiP's superoperators and closed forms."""

import numpy as np
import pytest
import qutip
from support.command import ROOT, clik

from clik_hpc import InputError, Model, open_run, solve, solve_exact

AS_A_LONG_CHAIN = {"time_step": 0.25, "cores": 1}


def theta(model, weights, s):
    """`weights` has one entry for each jump."""
    hamiltonian, jumps, _ = model.to_qutip()
    tilt = sum(
        np.expm1(s * w) * qutip.sprepost(jump, jump.dag()) for w, jump in zip(weights, jumps, strict=True)
    )
    values = np.linalg.eigvals((qutip.liouvillian(hamiltonian, jumps) + tilt).full())
    return values[np.argmax(values.real)]


def cumulants(model, weights, count):
    """By Cauchy's integral on a small circle."""
    values = [theta(model, weights, s) for s in 0.1 * np.exp(2j * np.pi * np.arange(12) / 12)]
    orders = np.arange(1, count + 1)
    return np.fft.fft(values).real[orders] / 12 / 0.1**orders * np.cumprod(orders)


def assert_holds(found, expected, slack=1e-8):
    assert found.converged and np.all(np.abs(found[:] - expected) <= np.array(found.error) + slack)


@pytest.mark.parametrize(
    ("sites", "options"), [("spin-1/2", {}), ("fermion", {}), ("fermion", AS_A_LONG_CHAIN)]
)
def test_a_current_against_dense_matrices(sites, options):
    up, down = ("cdag", "c") if sites == "fermion" else ("Sp", "Sm")
    j, v, rate = np.random.default_rng(len(sites) + len(options)).uniform(0.4, 1, 3)
    model = Model(
        sites,
        3,
        hamiltonian=[f"{j} * ({up}[i] * {down}[i+1] + h.c.)", f"{v} * n[i] * n[i+1]"],
        jumps=[f"{up}[0]", f"0.5 * {down}[0]"],
        dissipators={"operators": f"{down}[i]", "rates": rate},
    )
    asked = {"q": {"weights": [1, -1, 0.5], "cumulants": 4, "fields": [-0.4, 0, 0.3]}}
    found, each = (
        solve(model, counting=asked, tolerance=1e-5, **options).counting["q"],
        [1, -1, 0.5, 0.5, 0.5],
    )
    assert_holds(found.cumulants, cumulants(model, each, 4))
    assert_holds(found.generating_function, [theta(model, each, s).real for s in (-0.4, 0, 0.3)])


def test_a_poisson_process_has_equal_cumulants():
    model = Model("spin-1/2", 3, jumps=["0.5 * Z[1]", "Sm[i]"])
    for solution in solve_exact(model, modes=0), solve(model, modes=0, **AS_A_LONG_CHAIN):
        found = solution.counting([1, 0], 3, [1])
        assert_holds(found.cumulants, [0.25] * 3)
        assert_holds(found.generating_function, 0.25 * np.expm1([1]))


@pytest.mark.parametrize("options", [{}, AS_A_LONG_CHAIN], ids=["sparse", "sweeps"])
def test_theta_leaves_the_branch_of_the_steady_state(options):
    """The vacuum is dark, and a mode with θ = 0 at every s. An active branch crosses it."""
    model = Model("spin-1/2", 4, hamiltonian="1.5 * (n[i] * X[i+1] + X[i] * n[i+1])", jumps="Sm[i]")
    expected = [theta(model, [1] * 4, s).real for s in (0.02, 0.6)]
    assert abs(expected[0]) < 1e-9 and expected[1] > 0.1
    found = solve(model, counting={"k": {"weights": [1], "cumulants": 0, "fields": [0.02, 0.6]}}, **options)
    assert_holds(found.counting["k"].generating_function, expected)


def test_the_report_draws_each_curve(in_tmp_path):
    ended = clik("run", ROOT / "jobs/current-noise.toml", "--set", "parameters.L=3", "--out", "run")
    assert ended.status == 0 and "counting.current.cumulants" in ended.stdout, ended.stderr
    page = open_run("run").report("report").read_text()
    assert "counting.current.generating_function" in page


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"weights": [1]}, "one weight for each of the 3 entries"),
        ({"weights": [0, 0, 0]}, "nothing is counted"),
        ({"weights": [1, 0, 0]}, "break a symmetry"),
        ({"weights": [0, 0, 1], "cumulants": 0}, "nothing is asked"),
        ({"weights": [0, 0, 1], "cumulants": 99}, r"counting\.q\.cumulants"),
        ({"weights": [0, 0, 2], "fields": [9]}, "above the limit of 15"),
    ],
)
def test_mistakes(table, message):
    with pytest.raises(InputError, match=message):
        solve_exact(Model("spin-1/2", 2, jumps=["X[i]", "Y[i]", "Sm[i]"]), counting={"q": table})

"""Results as numbers, arrays and QuTiP objects, from `solve` and `solve_exact` alike."""

import math
from importlib import metadata

import numpy as np
import pytest
import qutip
from matplotlib.figure import Figure
from support.command import clik as command
from support.command import write
from support.qutip_truth import on_sites

import clik_hpc as clik
from clik_hpc._result import Value

X, Z, LOWER = (on_sites(local(), [2] * 3) for local in (qutip.sigmax, qutip.sigmaz, qutip.sigmam))
H = X[0] * X[1] + X[1] * X[2] + 0.8 * sum(Z) + 0.3 * X[0]
C_OPS = [math.sqrt(1 + k) * jump for k, jump in enumerate(LOWER)]
LIOUVILLIAN, STEADY = qutip.liouvillian(H, C_OPS), qutip.steadystate(H, C_OPS)
TERMS = {"hamiltonian": ["X[i] * X[i+1]", "h * Z[i]", "0.3 * X[0]"], "jumps": "sqrt(1 + i) * Sm[i]"}


@pytest.fixture(scope="module")
def model():
    return clik.Model("spin-1/2", 3, parameters={"h": 0.8}, **TERMS)


@pytest.fixture(scope="module", params=[clik.solve, clik.solve_exact])
def solution(request, model):
    return request.param(model, modes=3, tolerance=1e-6, observables={"z": "Z[i]", "m": "Sm[i]", "x": X[0]})


def assert_within_error(found, expected):
    assert np.all(np.abs(np.array(found) - expected) <= 3 * np.array(found.error) + 1e-12)
    assert np.max(found.error) < 1e-3


def test_a_value_acts_as_a_number():
    gap = Value(value=0.293, error=0.0004)
    assert (float(gap), 1 / gap, gap * 2, 1 - gap, gap**2, -gap) == (
        0.293,
        1 / 0.293,
        0.586,
        1 - 0.293,
        0.293**2,
        -0.293,
    )
    assert 0.2 < gap <= 0.293 and gap == 0.293 and gap == pytest.approx(0.29, abs=0.01) and gap != 0.3
    assert gap != Value(value=0.293, error=0.1) and hash(gap) == hash(0.293)
    assert min(gap, Value(value=0.5, error=0)) is gap and bool(Value(value=0, error=0))
    assert (f"{gap}", f"{gap:.2f}", f"{gap:.1e}", round(gap, 1)) == (
        "0.2930 ± 0.0004",
        "0.29",
        "2.9e-01",
        0.3,
    )
    assert str(Value(value=0.293012, error=0.00043)) == "0.29301 ± 0.00043"
    assert np.log(gap) == math.log(gap) and np.array([gap, gap]).dtype == float
    assert list(np.arange(2) * gap) == list(gap * np.arange(2)) == [0, 0.293]
    assert gap.model_dump() == dict(gap) == {"value": 0.293, "error": 0.0004}


def test_an_observable_acts_as_an_array(solution):
    z, m, x = solution.observables.values()
    assert (np.array(z).dtype, np.array(m).dtype, z.shape, len(z)) == (float, complex, (3,), 3)
    assert_within_error(z, qutip.expect(Z, STEADY))
    assert_within_error(m, qutip.expect(LOWER, STEADY))
    assert float(x) == pytest.approx(qutip.expect(X[0], STEADY), abs=1e-5) and f"{x:.1f}" and " ± " in str(x)
    assert (
        list(z) == z.re
        and z[-1] == z.re[-1]
        and list(z[1:]) == z.re[1:]
        and np.sum(z) == pytest.approx(sum(z.re))
    )
    assert list((z + 1) / 2) == [(value + 1) / 2 for value in z.re]
    (line,) = Figure().subplots().plot(z.sites, z)
    assert list(line.get_ydata()) == z.re


def test_any_observable_after_the_run(solution):
    assert solution.expect("z") is solution.observables["z"]
    assert_within_error(solution.expect("X[i] * Z[j]"), [qutip.expect([a * b for b in Z], STEADY) for a in X])
    found = solution.expect([H, clik.op(qutip.sigmax() & qutip.sigmaz())[2, 0]])
    assert_within_error(found, qutip.expect([H, X[2] * Z[0]], STEADY))
    assert found.hermitian


def test_modes_as_qutip_operators(solution):
    assert solution.eigenvalues.dtype == complex and list(solution.eigenvalues) == [
        m.eigenvalue for m in solution.modes
    ]
    assert (solution.to_qutip() - STEADY).norm() < 1e-5
    for k, value in enumerate(solution.eigenvalues):
        left, right = solution.to_qutip(k, side="left"), solution.to_qutip(k)
        assert (LIOUVILLIAN(right) - value * right).norm() < 1e-2 * right.norm()
        assert (LIOUVILLIAN.dag()(left) - value.conjugate() * left).norm() < 1e-2 * left.norm()
        assert (left.dag() * right).tr() == pytest.approx(1, abs=1e-3)
    with pytest.raises(clik.InputError, match="no mode 4"):
        solution.to_qutip(4)


@pytest.mark.parametrize("sites", [1, [0, 2], range(3)])
def test_reduced_density_matrices(solution, sites):
    expected = STEADY.ptrace(sites if isinstance(sites, int) else list(sites))
    assert_within_error(solution.reduced_density_matrix(sites), expected.full())
    assert (solution.to_qutip(sites=sites) - expected).norm() < 1e-5


def test_the_reduced_state_of_distant_fermions_holds_their_correlations():
    model = clik.Model(
        "fermion", 3, hamiltonian=["cdag[i] * c[i+1] + h.c.", "n[1]"], jumps=["cdag[0]", "2 * c[2]"]
    )
    solution = clik.solve_exact(model)
    hop = qutip.expect(qutip.fdestroy(2, 0).dag() * qutip.fdestroy(2, 1), solution.to_qutip(sites=[0, 2]))
    assert abs(hop) > 0.01 and hop == pytest.approx(complex(solution.expect("cdag[0] * c[2]")))


def test_kets_and_density_matrices_serve_as_states(solution):
    up, down = qutip.basis(2, 0), qutip.basis(2, 1)
    ket = ((up & up & down) + 1j * (down & up & up)).unit()
    left = solution.to_qutip(1, side="left")
    expected = abs((left.dag() * ket.proj()).tr()) / np.linalg.norm(left.full())
    for state in (ket, 2 * ket.proj(), ket.full().ravel(), ket.proj().full()):
        assert solution.overlaps(state).left[1] == pytest.approx(expected, abs=1e-4)
    assert solution.overlaps(up) == solution.overlaps([1])
    curve = solution.relaxation(Z[0], ket, times=[8])
    evolved = qutip.expect(Z[0], (8 * LIOUVILLIAN).expm()(ket.proj()))
    assert abs(curve.re[0][0] - evolved) <= curve.error[0][0] < 1e-2


def test_a_job_file_takes_them_too(in_tmp_path):
    job = """
        model = { sites = "spin-1/2", length = 2, jumps = "Sm[i]" }
        [analysis.states]
        pure = [[1, "1j"]]
        mixed = [[[0.5, "-0.5j"], ["0.5j", 0.5]]]
        whole = [[1, "1j", "1j", -1]]
    """
    found = command("exact", write("job.toml", job), "--json").json["analysis"]["overlaps"]
    for overlaps in found.values():
        assert overlaps["right"][0]["value"] == pytest.approx(0.25)


def test_a_reopened_store_measures_without_its_model(tmp_path):
    atom = clik.Site({"lower": np.eye(3, k=1)})
    terms = {"hamiltonian": ["g * lower[0] * bdag[1] + 0.3 * lower[0] + h.c."], "jumps": ["b[1]", "lower[0]"]}
    bath = clik.Bath("lower[0] + h.c.", amplitudes=[0.05], rates=[1], depth=1)
    terms["intended"] = ["model.max_occupation", "model.baths[0].depth"]
    model = clik.Model([atom, "boson"], 2, max_occupation=3, baths=bath, parameters={"g": 0.2}, **terms)
    clik.solve(model, modes=0, tolerance=1e-5, directory=tmp_path / "run")
    again, exact = clik.open_run(tmp_path / "run"), clik.solve_exact(model)
    assert_within_error(
        again.expect("g * lower[0] * bdag[i]"), np.array(exact.expect("g * lower[0] * bdag[i]"))
    )
    assert (again.to_qutip(sites=1) - exact.to_qutip().ptrace(1)).norm() < 1e-4


def test_a_notebook_shows_the_terms_as_text():
    page = clik.Model(clik.Site({"a": [[0, 1], [0, 0]]}, name="<b>"), 2, jumps="2 * dag(a[i])")._repr_html_()
    assert "2 jumps on sites 0, 1" in page and "2 dag(a[1])" in page and "<b>" not in page


def test_the_version():
    assert clik.__version__ == metadata.version("clik-hpc")


def test_what_is_measured_after_the_run_counts_the_cut():
    """The coherent state has n = 4, which a cut at 6 lowers by far more than rounding."""
    model = clik.Model("boson", 1, max_occupation=6, hamiltonian="b[0] + bdag[0]", jumps="b[0]")
    with pytest.warns(RuntimeWarning, match="max_occupation"):
        solution = clik.solve_exact(model, observables={"number": "n[0]"})
    later, curve = solution.expect("n[0]"), solution.relaxation("n[0]", [0], times=[30])
    assert later.error == pytest.approx(solution.observables["number"].error)
    assert abs(later - 4) <= later.error and abs(curve.re[0][0] - 4) <= curve.error[0][0]
    assert not (later.converged or any(curve.converged) or solution.reduced_density_matrix(0).converged)

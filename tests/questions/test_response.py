"""Two-time correlations and spectra, against QuTiP and closed forms."""

import numpy as np
import pytest
import qutip
import scipy.linalg
from response_calibration import measure
from support.qutip_truth import on_sites

from clik_hpc import InputError, Model, open_run, solve, solve_exact

TIMES, FREQUENCIES = [0, 0.3, 1.1], [-1.3, 0, 0.7]
TIGHT = {"atol": 1e-12, "rtol": 1e-11}
AS_A_LONG_CHAIN = {"time_step": 0.25, "cores": 1}


def assert_holds(found, expected, slack=1e-12):
    assert found.converged and found.shape == np.shape(expected)
    assert np.all(np.abs(found[:] - expected) <= np.array(found.error) + slack)


@pytest.mark.parametrize("seed", range(4))
def test_small_models_against_qutip(seed):
    """Without the drive, X and Y lead into two sectors at once."""
    j, v, drive, gain = np.random.default_rng(seed).uniform(0.3, 1, 4) * [1, 1, seed % 2, 1]
    terms = [f"{j} * (Sp[i] * Sm[i+1] + h.c.)", f"{v} * n[i] * n[i+1]", "3 * n[i]", f"{drive} * X[0]"]
    model = Model("spin-1/2", 3, hamiltonian=terms[: 3 + seed % 2], jumps=["Sm[i]", f"{gain} * Sp[0]"])
    hamiltonian, jumps, _ = model.to_qutip()
    x, y, lower = (
        [Model("spin-1/2", 3, hamiltonian=[], jumps=f"{name}[i]").to_qutip().jumps[k] for k in range(3)]
        for name in ("X", "Y", "Sm")
    )
    solution = (solve_exact, solve)[seed // 2](model, modes=0)
    first = [qutip.correlation_2op_1t(hamiltonian, None, TIMES, jumps, a, y[1], options=TIGHT) for a in x]
    assert_holds(solution.two_time("X[i]", "Y[1]", TIMES), np.transpose(first), 1e-8)
    second = qutip.correlation_3op_1t(hamiltonian, None, TIMES, jumps, y[0], x[2], lower[1], options=TIGHT)
    assert_holds(solution.two_time("X[2]", "Sm[1]", TIMES, c="Y[0]"), second, 1e-8)
    spectrum = qutip.spectrum(hamiltonian, FREQUENCIES, jumps, x[0], y[1])
    assert_holds(solution.spectrum("X[0]", "Y[1]", FREQUENCIES), spectrum, 1e-8)


def test_a_particle_is_taken_from_a_fixed_number():
    terms = {"hamiltonian": ["bdag[0] * b[1] + h.c.", "n[0]**2"], "jumps": ["n[0]", "bdag[1] * b[0]"]}
    b = on_sites(qutip.destroy(3), [3, 3])
    n = b[0].dag() * b[0]
    hamiltonian, jumps = b[0].dag() * b[1] + b[1].dag() * b[0] + n**2, [n, b[1].dag() * b[0]]
    steady = qutip.mesolve(
        hamiltonian, qutip.fock_dm([3, 3], [2, 0]), [0, 60], jumps, options=TIGHT | {"nsteps": 10**5}
    )
    expected = qutip.correlation_2op_1t(
        hamiltonian, steady.final_state, TIMES, jumps, b[1].dag(), b[0], options=TIGHT
    )
    solution = solve_exact(Model("boson", 2, particles=2, **terms), modes=0)
    assert_holds(solution.two_time("bdag[1]", "b[0]", TIMES), expected, 1e-8)
    with pytest.raises(InputError, match="no level for one more"):
        solution.two_time("b[1]", "bdag[0]", TIMES)


def test_an_open_cut_is_raised_for_the_spectrum():
    """A thermal mode has a Lorentzian of the weight n = 1/3 and the half-width 3/8."""
    model = Model("boson", 1, hamiltonian="2 * n[0]", jumps=["b[0]", "0.5 * bdag[0]"])
    asked = {"line": {"a": "bdag[0]", "b": "b[0]", "frequencies": [1, 2]}}
    found = solve(model, spectra=asked, tolerance=1e-6).spectra["line"]
    assert_holds(found, 2 / 3 * 0.375 / (0.375**2 + np.array([1, 0])))


@pytest.mark.parametrize("options", [{}, AS_A_LONG_CHAIN], ids=["sparse", "sweeps"])
def test_odd_fermion_operators(options, tmp_path):
    """The mean of c obeys dc/dt = M c, which it would not without the sign of the jumps."""
    length, gain, loss = 5, 0.2 + 0.1 * np.arange(5), 0.5
    terms = ["0.6 * (cdag[i] * c[i+1] + h.c.)", "20 * n[i]"]
    model = Model(
        "fermion", length, hamiltonian=terms, jumps=["sqrt(0.2 + 0.1 * i) * cdag[i]", "sqrt(0.5) * c[i]"]
    )
    one = np.eye(length)
    drift = 1j * (0.6 * (np.eye(length, k=1) + np.eye(length, k=-1)) + 20 * one) - np.diag(gain + loss) / 2
    pairs = scipy.linalg.solve_sylvester(drift, drift.conj().T, -np.diag(gain))[:, 2]
    asked = {"g": {"a": "cdag[i]", "b": "c[2]", "times": TIMES}}
    solution = solve(model, two_time=asked, directory=tmp_path / "run", **options)
    assert_holds(solution.two_time["g"], [scipy.linalg.expm(drift * time) @ pairs for time in TIMES])
    assert (np.max(solution.two_time["g"].error) > 1e-8) == bool(options)
    spectrum = [2 * np.linalg.solve(1j * omega * one - drift, pairs).real for omega in (19.5, 21)]
    assert_holds(open_run(tmp_path / "run").spectrum("cdag[i]", "c[2]", [19.5, 21]), spectrum)


def telegraphs(length):
    """Site 0 flips at the rate 10⁻⁴ and the others at 1. The sum has a faint line of the width 2 · 10⁻⁴."""
    rate = "sqrt(1e-4 + (1 - 1e-4) * min(i, 1))"
    model = Model("spin-1/2", length, jumps=[f"{rate} * Sp[i]", f"{rate} * Sm[i]"])

    def spectrum(omega):
        return sum(w * 2 * g / (g**2 + np.square(omega)) for w, g in ((1e-6, 2e-4), (1, 2)))

    return model, "1e-3 * Z[0] + Z[2]", spectrum


def test_a_narrow_line_and_the_sum_rule():
    model, operator, spectrum = telegraphs(3)
    frequencies = 1e-4 * np.sinh(np.linspace(-25, 25, 201))
    found = solve_exact(model, modes=0).spectrum(operator, operator, frequencies)
    assert_holds(found, spectrum(frequencies))
    weight = found[:] @ np.hypot(frequencies, 1e-4) * 0.25 / (2 * np.pi)
    assert weight == pytest.approx(1 + 1e-6, abs=5e-7)


def test_sweeps_see_a_faint_narrow_line():
    model, operator, spectrum = telegraphs(4)
    asked = {"own": {"a": operator, "b": operator, "frequencies": [0, 2e-4]}}
    assert_holds(solve(model, spectra=asked, **AS_A_LONG_CHAIN).spectra["own"], spectrum([0, 2e-4]))


@pytest.mark.parametrize("seed", [5039, 5069])
def test_rare_excitations_that_come_together_keep_the_steady_states_error(seed):
    found = measure(seed, ["two_time"], np.inf)["arrays"]["two_time"]
    assert found["converged"] and np.all(np.less_equal(found["distances"], found["errors"]))


def test_a_dark_chain_emits_nothing():
    model = Model("spin-1/2", 4, hamiltonian="Sp[i] * Sm[i+1] + h.c.", jumps="Sm[i]")
    pair = {"a": "Sp[i]", "b": "Sm[1]"}
    asked = {"spectra": {"s": pair | {"frequencies": [0]}}, "two_time": {"g": pair | {"times": [1]}}}
    for found in solve(model, **asked, **AS_A_LONG_CHAIN).curves.values():
        assert_holds(found, np.zeros((1, 4)))


def test_a_faint_coincidence_keeps_its_digits():
    """Far below saturation, g²(τ) = (1 − e^(−τ/2))² and n = Ω²."""
    solution = solve_exact(
        Model("spin-1/2", 1, hamiltonian="5e-6 * X[0]", jumps="Sm[0]"), relative_tolerance=1e-2
    )
    found = solution.two_time("n[0]", "Sm[0]", [1, 3], c="Sp[0]")
    assert_holds(found, 1e-20 * np.expm1([-0.5, -1.5]) ** 2, 1e-28)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"a": "n[0]", "b": "n[i]", "times": [0]}, r"two_time\.g\.b: this is one operator"),
        ({"a": "n[0]", "b": "n[0]", "times": [1, 0]}, r"two_time\.g\.times: they must rise"),
        ({"a": "n[0]", "b": "n[0]", "times": []}, r"two_time\.g\.times"),
        ({"a": "n[0]", "times": [0]}, r"two_time\.g\.b: this key is needed"),
        ({"a": "purity()", "b": "n[0]", "times": [0]}, r"two_time\.g\.a: expected an operator"),
        ({"a": "n[0]", "b": "n[7]", "times": [0]}, r"two_time\.g\.b: .*out of range"),
        ("n[0]", r"two_time\.g: expected a table with a name"),
    ],
)
def test_mistakes(table, message):
    with pytest.raises(InputError, match=message):
        solve_exact(Model("spin-1/2", 2, jumps=["Sm[i]"]), two_time={"g": table})


def test_several_steady_states_are_refused():
    model = Model("spin-1/2", 1, hamiltonian="X[0]", jumps="X[0]")
    with pytest.raises(InputError, match="several"):
        solve_exact(model, spectra={"s": {"a": "Z[0]", "b": "Z[0]", "frequencies": [0]}})

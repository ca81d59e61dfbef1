from pathlib import Path

import numpy as np
import pytest
import qutip
from qutip.solver.heom import BosonicBath, HEOMSolver
from support.dense_generator import elements, index_of, product_vector

from clik_hpc._errors import InputError
from clik_hpc.exact.solve import eigensystem, solve_exact
from clik_hpc.job.load import load_job
from clik_hpc.models.conversion import state_to_qutip
from clik_hpc.models.model import Model
from clik_hpc.models.physics.baths import Bath

JOBS = Path(__file__).parents[2] / "jobs"
HAMILTONIAN = 0.5 * qutip.sigmaz() + 0.3 * qutip.sigmax() + 0.2 * qutip.sigmay()
COUPLING = 0.6 * qutip.sigmaz() + 0.8 * qutip.sigmay()


def qubit(amplitudes, rates, depth):
    bath = Bath("0.6 * Z[0] + 0.8 * Y[0]", amplitudes=amplitudes, rates=rates, depth=depth)
    return Model("spin-1/2", 1, hamiltonian="0.5 * Z[0] + 0.3 * X[0] + 0.2 * Y[0]", baths=[bath])


def slowest_of(solver):
    values = np.linalg.eigvals(solver.rhs(0).full())
    return sorted((value for value in values if value.imag > -1e-9), key=lambda value: -value.real)[1:3]


def assert_agrees(model, solver, tolerance):
    result = solve_exact(model, modes=2, observables={name: f"{name}[0]" for name in "XYZ"})
    assert result.converged and result.unique_steady_state
    np.testing.assert_allclose([m.eigenvalue for m in result.modes[1:]], slowest_of(solver), atol=tolerance)
    state, _ = solver.steady_state()
    for name, pauli in zip("XYZ", (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()), strict=True):
        assert result.observables[name].re == pytest.approx((pauli * state).tr(), abs=tolerance)


def test_a_real_rate_is_qutips_hierarchy():
    bath = BosonicBath(COUPLING, [0.2], [1.3], [-0.1], [1.3])
    assert_agrees(qubit([0.2 - 0.1j], [1.3], 4), HEOMSolver(HAMILTONIAN, bath, 4), 1e-9)


def test_a_pair_of_complex_rates_is_qutips_hierarchy():
    a, b, rate = 0.15 + 0.02j, 0.04 - 0.02j, 0.9 + 1.2j
    rates, others = [rate, rate.conjugate()], np.conj([b, a])
    bath = BosonicBath(
        COUPLING, list(np.add([a, b], others) / 2), rates, list(np.subtract([a, b], others) / 2j), rates
    )
    assert_agrees(qubit([a, b], rates, 3), HEOMSolver(HAMILTONIAN, bath, 3), 1e-9)


def test_a_drude_bath_with_a_matsubara_term_converges_to_qutips():
    environment = qutip.DrudeLorentzEnvironment(T=0.8, lam=0.05, gamma=1.0).approximate("matsubara", Nk=1)
    amplitudes, rates = zip(*((e.coefficient, e.exponent) for e in environment.exponents), strict=True)
    assert_agrees(qubit(amplitudes, rates, [7, 4]), HEOMSolver(HAMILTONIAN, (environment, COUPLING), 8), 1e-6)


def test_baths_convert_to_qutip():
    model = qubit([0.1 + 0.01j], [0.9 + 1.2j], 3)
    hamiltonian, jumps, baths = model.to_qutip()
    solver = HEOMSolver(qutip.liouvillian(hamiltonian, jumps), baths, 3)
    assert_agrees(model, solver, 1e-9)
    (system,) = eigensystem(model)
    state = state_to_qutip(model.layout, system.right[:, 0], system.basis)
    np.testing.assert_allclose((state / state.tr()).full(), solver.steady_state()[0].full(), atol=1e-9)


def test_the_two_worked_jobs_have_the_same_physics():
    results = []
    for name, setting in (("heom", "model.baths.depth=8"), ("pseudomodes", "model.max_occupation=6")):
        one_qubit = ["parameters.qubits=1", setting]
        terms = ["0.5 * Z[i] + 0.3 * X[i]"]
        terms += ["omega * n[1] + g * X[0] * (b[1] + h.c.)"] * (name == "pseudomodes")
        (point,) = load_job(JOBS / f"{name}.toml", [*one_qubit, f"model.hamiltonian={terms}"]).points()
        results.append(solve_exact(point.model, observables=point.observables))
    assert results[0].gap.value == pytest.approx(results[1].gap.value, abs=1e-7)
    assert results[0].observables["z"].re == pytest.approx(results[1].observables["z"].re, abs=1e-7)


@pytest.mark.parametrize("coupling", ["n[i]", "n[0] + 0.5 * n[2]", "cdag[0] * c[2] + h.c."])
def test_the_mpo_holds_the_hierarchy_with_its_trace_and_adjoint(coupling):
    exponents = {"amplitudes": [0.2 - 0.1j], "rates": [1.0], "depth": 1}
    if coupling != "n[i]":
        exponents = {"amplitudes": [0.2 - 0.1j, 0.1], "rates": [1.0, 0.7 + 1j], "depth": [1, 2]}
    hamiltonian = ["cdag[i] * c[i+1] + h.c.", "0.3 * n[0]"]
    model = Model("fermion", 3, particles=1, hamiltonian=hamiltonian, baths=[Bath(coupling, **exponents)])
    generator, (system,) = model.generator(), eigensystem(model, modes=3)
    matrix, basis = elements(generator.mpo, system.basis), system.basis
    np.testing.assert_allclose(matrix @ system.right, system.right * system.values, atol=1e-10)
    np.testing.assert_allclose(product_vector(generator.trace, basis) @ matrix, 0, atol=1e-12)
    dagger = index_of(np.transpose([p[basis[:, k]] for k, p in enumerate(generator.dagger)]), basis)
    np.testing.assert_allclose(matrix[np.ix_(dagger, dagger)].conj(), matrix, atol=1e-12)
    start = product_vector(model.product_state([0, 0, 1]), basis)
    ((coefficient, own),) = model.measured("n[2]").entries[0]
    form = product_vector([own.get(k, trace) for k, trace in enumerate(generator.trace)], basis)
    assert coefficient * form @ start == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.1], [-1.0], 2), "positive real part"),
        (([0.1, 0.2], [1.0], 2), "each exponent needs one of each"),
        (([0.1], [1.0], 0), "depth must be 1 or more"),
        (([0.1], [1.0], 2.5), "whole number"),
        (([0.1], [1 + 1j], 10**9), "above the limit"),
        (([float("nan")], [1.0], 2), "finite"),
        ((0.1, [1.0], 2), "list of numbers"),
        (([0.0], [1.0], 2), "no jumps"),
    ],
)
def test_a_bad_bath_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        qubit(*arguments).check_steady_state()


def test_a_coupling_must_be_hermitian():
    with pytest.raises(InputError, match=r"baths\[0\].coupling: the coupling is not Hermitian"):
        Model("spin-1/2", 1, baths=[Bath("Sm[0]", amplitudes=[1], rates=[1], depth=2)])

"""Curves against the exponential of the generator: by exact evolution, and from the modes alone."""

import numpy as np
import pytest
import qutip
import scipy.linalg
from support.random_models import random_model

import clik_hpc as clik
from clik_hpc.analysis import evolved, propagated


@pytest.fixture
def long_chain(monkeypatch):
    """No system is evolved, so that a curve comes from the modes as it does on a long chain."""
    monkeypatch.setattr(evolved, "LARGEST_EVOLVED", 0)
    monkeypatch.setattr(propagated, "MOST_STEPS", 0)


@pytest.fixture(params=["evolved", "from the modes"])
def either_way(request):
    if request.param != "evolved":
        request.getfixturevalue("long_chain")
    return request.param


def assert_holds(curve, exact, sharp=1e-3):
    """Wherever there is a value; and at the last time there is a sharp one."""
    values, errors = np.array(curve.re, float) + 1j * np.array(curve.im, float), np.array(curve.error, float)
    known = ~np.isnan(errors)
    assert np.all(np.abs(values - np.reshape(exact, values.shape))[known] <= errors[known] + 1e-12)
    assert errors[-1].max() < sharp


def test_early_times_on_a_long_chain_come_from_evolution():
    model = clik.Model("spin-1/2", 10, hamiltonian="1.5 * Z[i]", jumps="sqrt(0.4) * Sm[i]")
    times = np.array([0.3, 0.1])
    curve = clik.solve(model, modes=0).relaxation("X[4]", [[1, 1]], times=times)
    assert_holds(curve, np.exp(-0.2 * times) * np.cos(3 * times))
    assert all(curve.converged)


def test_a_precessing_qubit_follows_its_closed_form():
    solution = clik.solve_exact(
        clik.Model("spin-1/2", 1, hamiltonian="1.5 * Z[0]", jumps="sqrt(0.4) * Sm[0]")
    )
    times = np.array([3.0, 0, 1, 2, 2, 8])
    curve = solution.relaxation(["X[0]", "Z[0]"], [[1, 1]], times=times)
    exact = np.stack([np.exp(-0.2 * times) * np.cos(3 * times), np.exp(-0.4 * times) - 1], axis=1)
    assert_holds(curve, exact, 1e-9)
    assert all(curve.converged) and not any(curve.omitted)


@pytest.mark.parametrize("seed", range(8))
def test_a_random_model(seed, either_way):
    spec = random_model(seed)
    model, twin = spec.model, spec.twin
    start = seed % len(twin.states)
    kets = [np.eye(d)[level] for d, level in zip(model.site_dimensions, twin.states[start], strict=True)]
    solution = clik.solve_exact(model, modes=1 + seed % 4)
    step = 1 / solution.gap.value
    curve = solution.relaxation(spec.expressions["hop"], kets, times=step * np.arange(20))
    form = twin.operator(spec.observables["hop"])[twin.bras, twin.kets]
    state, propagator = (
        (twin.kets == start) & (twin.bras == start),
        scipy.linalg.expm(twin.liouvillian * step),
    )
    assert_holds(curve, [form @ np.linalg.matrix_power(propagator, k) @ state for k in range(20)])


@pytest.mark.parametrize("solve", [clik.solve, clik.solve_exact])
def test_a_ring_whose_eigenvalues_repeat(solve, either_way):
    model = clik.Model(
        "fermion", 6, particles=3, hamiltonian="cdag[(i+1) % 6] * c[i] + h.c.", jumps="2 * n[i]"
    )
    solution, start = solve(model, modes=4), [1, 1, 0, 1, 0, 0]
    curve = solution.relaxation("n[0]", start, times=[2, 4, 8])
    # The one-body matrix closes: it hops, and its coherences decay at the rate 4.
    hop, one = np.roll(np.eye(6), 1, 0) + np.roll(np.eye(6), -1, 0), np.eye(6)
    generator = 1j * (np.kron(hop, one) - np.kron(one, hop)) - 4 * np.diag(1 - one.ravel())
    exact = [(scipy.linalg.expm(t * generator) @ np.diag(start).ravel())[0].real for t in (2, 4, 8)]
    assert exact == pytest.approx([0.58936, 0.52320, 0.50259], abs=1e-5)
    assert solution.modes[1].multiplicity == 2 and curve.re[-1][0] == pytest.approx(exact[-1], abs=1e-4)
    assert_holds(curve, exact, 1e-9 if either_way == "evolved" else 0.1)


def test_ahead_of_a_front(either_way):
    model = clik.Model("boson", 12, particles=1, hamiltonian="-(bdag[i+1] * b[i] + h.c.)", jumps="0.3 * n[i]")
    times, hop, one = [0, 3, 7, 30, 300], np.eye(12, k=1) + np.eye(12, k=-1), np.eye(12)
    curve = clik.solve_exact(model, modes=2).relaxation("n[11]", [1] + [0] * 11, times=times)
    generator = 1j * (np.kron(hop, one) - np.kron(one, hop)) - 0.09 * np.diag(1 - one.ravel())
    assert_holds(curve, [scipy.linalg.expm(t * generator)[-1, 0] for t in times])
    assert curve.re[2] == ([pytest.approx(0.502, abs=1e-3)] if either_way == "evolved" else [None])
    assert clik.plot(curve).axes


def test_from_an_operator_it_is_a_two_time_correlation(either_way):
    model = clik.Model("spin-1/2", 3, hamiltonian=["2 * n[i] * n[i+1]", "X[i]"], jumps="Sm[i]")
    solution, times = clik.solve(model, modes=12), np.arange(16.0)
    state, lower = solution.mode(0), qutip.expand_operator(qutip.sigmam(), [2] * 3, 1)
    state.gate_(np.kron(qutip.sigmam().full(), np.eye(2)), 1, contract=True)
    generator = qutip.liouvillian(*model.to_qutip()[:2])
    start = lower * qutip.steadystate(generator)
    exact = [(lower.dag() * (t * generator).expm()(start)).tr() for t in times]
    assert_holds(solution.relaxation("Sp[1]", state, times=times), exact)


def test_a_tiny_gap_is_reached():
    model = clik.Model("spin-1/2", 2, hamiltonian="30 * X[0]", jumps=["Sm[0]", "1e-3 * Sm[1]"])
    curve = clik.solve_exact(model).relaxation("n[1]", [1])
    assert curve.times[-1] == pytest.approx(1e7) and all(curve.converged)
    assert_holds(curve, np.exp(-1e-6 * np.array(curve.times)))


def test_the_modes_give_nothing_of_a_sector_that_was_not_searched(long_chain):
    solution = clik.solve_exact(clik.Model("spin-1/2", 1, jumps="Sm[0]"), sectors=[0])
    assert_holds(solution.relaxation("Z[0]", [[1, 1]], times=[3, 12]), np.expm1([-3, -12]))
    with pytest.raises(clik.InputError, match="sector 1, which was not searched"):
        solution.relaxation("X[0]", [[1, 1]], times=[3])


def test_coherences_between_fermion_parities_are_not_dropped_silently():
    solution = clik.solve_exact(clik.Model("fermion", 1, jumps="c[0]"))
    assert_holds(solution.relaxation("n[0]", [[1, 1]], times=[1]), [np.exp(-1) / 2])
    with pytest.raises(clik.InputError, match="even and odd fermion parity"):
        solution.relaxation("n[0] + c[0]", [[1, 1]], times=[1])

"""Dense jumps on a small system: a thermal bath, with one jump between each pair of eigenstates."""

import numpy as np
import pytest
import qutip

from clik_hpc import InputError, Model, solve, solve_exact


def thermal(hamiltonian, coupling, temperature=1.0):
    levels = list(zip(*hamiltonian.eigenstates(), strict=True))
    return [
        np.sqrt(0.05 / (1 + np.exp((high - low) / temperature)))
        * abs(to.overlap(coupling * start))
        * to
        * start.dag()
        for high, to in levels
        for low, start in levels
        if to is not start
    ]


def spins(length):
    return (
        [qutip.expand_operator(o, [2] * length, k) for k in range(length)]
        for o in map(qutip.jmat, [0.5] * 3, "xyz")
    )


def ising(length):
    x, _, z = spins(length)
    bonds = sum(4 * z[k] * z[k + 1] for k in range(length - 1))
    return bonds + sum((1.4 + 0.2 * k) * x[k] + 0.6 * z[k] for k in range(length)), 2 * x[0]


def slow_values(hamiltonian, jumps, count):
    values = np.linalg.eigvals(qutip.liouvillian(hamiltonian, jumps).full())
    return sorted(values[values.imag > -1e-9], key=lambda z: -z.real)[:count]


@pytest.mark.parametrize("solver", [solve, solve_exact])
def test_a_thermal_bath_leads_to_the_gibbs_state(solver):
    hamiltonian, coupling = ising(4)
    jumps, gibbs = thermal(hamiltonian, coupling), (-hamiltonian).expm().unit()
    model = Model.from_qutip(hamiltonian, jumps)
    found = solver(model, modes=2, observables={"z": "Z[i]"})
    assert model.is_dense and found.converged and found.unique_steady_state
    assert (found.to_qutip() - gibbs).norm() < 1e-9
    assert (found.to_qutip(sites=[1, 2]) - gibbs.ptrace([1, 2])).norm() < 1e-9
    assert found.observables["z"].re == pytest.approx([2 * qutip.expect(z, gibbs) for z in [*spins(4)][2]])
    assert found.eigenvalues == pytest.approx(slow_values(hamiltonian, jumps, 3), abs=1e-9)


@pytest.mark.parametrize("levels", [[12], [4, 3], [3, 2, 2]])
def test_the_mpo_is_qutips_liouvillian_with_local_jumps_and_rates_beside_the_dense_ones(levels):
    random = np.random.default_rng(len(levels))
    dense = [qutip.Qobj(random.normal(size=(12, 12, 2)) @ [0.1, 0.1j], dims=[levels] * 2) for _ in range(22)]
    rates = np.eye(20) + 0.02j * (np.tri(20) - np.tri(20).T)
    kinds = [f"spin-{d - 1}/2" for d in levels]
    hamiltonian = dense[0] + dense[0].dag()
    table = {"operators": dense[2:], "rates": rates}
    model = Model(kinds, len(levels), hamiltonian=hamiltonian, jumps=[dense[1], "Sm[0]"], dissipators=table)
    truth = qutip.liouvillian(
        hamiltonian, [dense[1], qutip.expand_operator(qutip.jmat((levels[0] - 1) / 2, "-"), levels, 0)]
    )
    for a, row in zip(dense[2:], rates, strict=True):
        adjoint = sum(rate * b.dag() for rate, b in zip(row, dense[2:], strict=True))
        truth += qutip.sprepost(a, adjoint) - (qutip.spre(adjoint * a) + qutip.spost(adjoint * a)) / 2
    assert model.is_dense
    assert (solve(model, cores=1).to_qutip() - qutip.steadystate(truth)).norm() < 1e-9


def xxz():
    x, y, z = spins(4)
    bonds = sum(x[k] * x[k + 1] + y[k] * y[k + 1] + 0.6 * z[k] * z[k + 1] for k in range(3))
    return bonds + sum((0.3 + 0.17 * k**2) * z[k] for k in range(4)), x, z


def test_a_weak_symmetry_is_found_in_dense_jumps():
    hamiltonian, x, _ = xxz()
    jumps = thermal(hamiltonian, 2 * x[0])
    model = Model.from_qutip(hamiltonian, jumps)
    assert model.is_dense and model.symmetry.number == "weak"
    for solver in (solve, solve_exact):
        assert solver(model, modes=3).eigenvalues == pytest.approx(
            slow_values(hamiltonian, jumps, 4), abs=1e-9
        )


def test_dense_jumps_may_conserve_the_particles():
    hamiltonian, x, z = xxz()
    jumps = [jump for jump in thermal(hamiltonian, 2 * z[0]) if jump.norm() > 1e-9]
    model = Model.from_qutip(hamiltonian, jumps, sites="spin-1/2", particles=2)
    gibbs = (-hamiltonian).expm() * qutip.qdiags(1.0 * (sum(z).diag() == 0), dims=hamiltonian.dims)
    for solver in (solve, solve_exact):
        assert model.is_dense and (solver(model).to_qutip() - gibbs.unit()).norm() < 1e-9
    with pytest.raises(InputError, match=r"jumps\[\d+\]: this term does not conserve"):
        Model.from_qutip(hamiltonian, [*jumps, x[0]], sites="spin-1/2", particles=2)
    with pytest.raises(InputError, match="each total has its own steady state"):
        solve(Model.from_qutip(hamiltonian, jumps, sites="spin-1/2"))


def test_the_cut_of_a_cavity_counts_under_jumps_between_dressed_states():
    def rabi(levels, temperature):
        a, s = qutip.destroy(levels) & qutip.qeye(2), qutip.qeye(levels) & qutip.sigmax()
        hamiltonian = a.dag() * a + 0.4 * (qutip.qeye(levels) & qutip.sigmaz()) + 0.3 * (a + a.dag()) * s
        model = Model.from_qutip(hamiltonian, thermal(hamiltonian, a + a.dag() + 0.3 * s, temperature))
        assert model.is_dense
        return solve_exact(model, modes=0, observables={"n": "n[0]"}), qutip.expect(
            a.dag() * a, (-hamiltonian / temperature).expm().unit()
        )

    cold, truth = rabi(8, 0.2)
    assert cold.converged and abs(cold.observables["n"].re - truth) < 1e-9
    with pytest.warns(RuntimeWarning, match="max_occupation = 5 is too low"):
        assert not rabi(6, 2.0)[0].converged


def test_an_edit_of_one_dense_jump_makes_another_model():
    hamiltonian, coupling = ising(3)
    jumps = thermal(hamiltonian, coupling)
    model, again, edited = (
        Model.from_qutip(hamiltonian, [c * jumps[0], *jumps[1:]]) for c in (1, 1, 1 + 1e-9)
    )
    assert model.fingerprint() == again.fingerprint() != edited.fingerprint()


def test_the_method_for_long_chains_takes_dense_jumps_on_a_few_states_only():
    hamiltonian, coupling = ising(2)
    jumps = [5 * jump for jump in thermal(hamiltonian, coupling)]
    model = Model.from_qutip(hamiltonian, jumps)
    found = solve(model, time_step=0.1, cores=1)
    assert model.is_dense and found.converged
    assert abs(found.gap.value + slow_values(hamiltonian, jumps, 2)[1].real) <= found.gap.error + 1e-9
    with pytest.raises(InputError, match="dense jumps on more than 27 states is diagonalised"):
        solve(Model.from_qutip(None, [qutip.rand_unitary([2] * 5, seed=0)]), recipe="paper")


def test_a_dense_jump_on_too_many_states_is_refused_at_once():
    with pytest.raises(InputError, match=r"model\.jumps: a jump is a dense matrix on 128 states"):
        Model.from_qutip(None, [qutip.rand_unitary([2] * 7, seed=0)] * 1000)

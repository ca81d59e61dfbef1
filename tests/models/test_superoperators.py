"""Models that are at hand as QuTiP superoperators, or in a space with a restricted number of excitations."""

import numpy as np
import pytest
import qutip

from clik_hpc import InputError, Model, solve, solve_exact

OCCUPATION = "model.max_occupation"


def liouvillian(hamiltonian, c_ops):
    """As mesolve reads its arguments."""
    coherent = hamiltonian if hamiltonian.issuper else qutip.liouvillian(hamiltonian)
    return coherent + sum(c if c.issuper else qutip.lindblad_dissipator(c) for c in c_ops)


def generator_of(model):
    return liouvillian(*model.to_qutip()[:2]).full()


def gap_of(generator):
    return -np.sort(np.linalg.eigvals(generator.full()).real)[-2]


def cascade(levels):
    a, s = qutip.destroy(levels) & qutip.qeye(2), qutip.qeye(levels) & qutip.sigmam()
    forward = qutip.sprepost(a, s.dag()) - qutip.spre(s.dag() * a)
    back = qutip.sprepost(s, a.dag()) - qutip.spost(a.dag() * s)
    return 0.4 * (a + a.dag()) + 0.3 * a.dag() ** 2 * a**2, [1.2 * a, 0.8 * s, 0.9 * forward, 0.9 * back]


def test_a_liouvillian_and_superoperators_among_the_jumps_give_qutips_steady_state():
    hamiltonian, c_ops = cascade(7)
    generator = liouvillian(hamiltonian, c_ops)
    truth = qutip.steadystate(generator)
    found = solve(Model.from_qutip(generator), cores=1)
    assert found.converged and (found.to_qutip() - truth).norm() < 1e-9
    mixed = Model.from_qutip(hamiltonian, c_ops)
    assert not mixed.may_grow  # the cross terms alone have a negative rate
    assert (solve_exact(mixed).to_qutip() - truth).norm() < 1e-9


def test_the_cut_of_an_oscillator_in_a_liouvillian_counts():
    with pytest.warns(RuntimeWarning, match="max_occupation = 2 is too low"):
        low = solve_exact(Model.from_qutip(liouvillian(*cascade(3))))
    assert abs(low.gap.value - gap_of(liouvillian(*cascade(9)))) <= low.gap.error
    raised = Model.from_qutip(liouvillian(*cascade(6))).with_cuts({OCCUPATION: [8]})
    np.testing.assert_allclose(generator_of(raised), liouvillian(*cascade(9)).full(), atol=1e-10)


@pytest.mark.filterwarnings("ignore::clik_hpc.ModelWarning")
@pytest.mark.parametrize("seed", range(8))
def test_a_random_generator_is_taken_apart_without_loss(seed):
    random = np.random.default_rng(seed)
    levels = [[2], [3, 2], [2, 2, 2], [7]][seed % 4]
    size = int(np.prod(levels))

    def matrix():
        entries = random.normal(size=(size, size, 2)) @ [1, 1j]
        return qutip.Qobj(
            entries * (random.random((size, size)) < (0.15, 1)[seed // 4 or size == 2]), dims=[levels] * 2
        )

    half, a, b = matrix(), matrix(), matrix()
    generator = qutip.liouvillian(half + half.dag(), [matrix() for _ in range(1 + 6 * seed)])
    generator += seed % 3 * (qutip.lindblad_dissipator(a, b) + qutip.lindblad_dissipator(b, a))
    np.testing.assert_allclose(generator_of(Model.from_qutip(generator)), generator.full(), atol=1e-9)


def test_a_chain_stays_local_and_keeps_its_symmetries_beside_a_large_frequency():
    z, lower = (
        [qutip.expand_operator(o, [2] * 6, k) for k in range(6)] for o in (qutip.sigmaz(), qutip.sigmam())
    )
    hopping = sum(0.7 * lower[k].dag() * lower[k + 1] for k in range(5))
    hamiltonian = hopping + hopping.dag() + 1234.5 * sum(z)
    jumps = [0.3 * each for each in z] + [lower[0], 0.01 * lower[5].dag()]
    whole = Model.from_qutip(qutip.liouvillian(hamiltonian, jumps))
    apart = Model.from_qutip(hamiltonian, jumps)
    assert whole.symmetries == apart.symmetries and whole.unique_steady_state
    assert len(whole.jumps) == 8 and max(jump.degree for jump in whole.jumps) == 1
    assert solve_exact(whole, sectors=[0]).gap.value == pytest.approx(
        solve_exact(apart, sectors=[0]).gap.value
    )


@pytest.mark.parametrize("cutoff", [1e-4, -1])
@pytest.mark.filterwarnings("ignore:.*a rate is negative")
def test_a_bloch_redfield_tensor(cutoff):
    """Only with the secular approximation is it completely positive."""
    x, z = (
        [qutip.expand_operator(o, [2] * 3, k) for k in range(3)] for o in (qutip.sigmax(), qutip.sigmaz())
    )
    hamiltonian = z[0] * z[1] + z[1] * z[2] + sum((0.7 + 0.1 * k) * x[k] + 0.3 * z[k] for k in range(3))
    bath = [(x[0], lambda w: 0.05 / (1 + np.exp(-w)))]
    generator = qutip.bloch_redfield_tensor(hamiltonian, bath, sec_cutoff=cutoff, fock_basis=True)
    model = Model.from_qutip(generator)
    found = solve(model, cores=1)
    assert model.may_grow == (cutoff < 0)
    assert found.converged and found.gap.value == pytest.approx(gap_of(generator))
    assert (found.to_qutip() - qutip.steadystate(generator)).norm() < 1e-8


LOWER = qutip.sigmam()
DECAY = qutip.lindblad_dissipator(LOWER)


@pytest.mark.parametrize(
    ("hamiltonian", "c_ops", "message"),
    [
        (
            DECAY,
            [qutip.sprepost(LOWER, LOWER.dag())],
            r"hamiltonian and c_ops\[0\]: .* not preserve the trace",
        ),
        (qutip.to_super(qutip.sigmax()), [], "hamiltonian: .* not preserve the trace"),
        (DECAY + qutip.lindblad_dissipator(LOWER, LOWER.dag()), [], "do not keep ρ Hermitian"),
        (qutip.to_choi(DECAY), [], "not the choi form"),
        (qutip.qeye(3), [DECAY], r"c_ops\[0\]: .* does not fit the 3 states"),
        (np.nan * DECAY, [], "NaN"),
        (qutip.liouvillian(qutip.sigmax()), [], "nothing decays"),
        (qutip.QobjEvo([DECAY, lambda t: t]), [], "time-dependent"),
        (qutip.sigmax(), [qutip.QobjEvo([DECAY, lambda t: t])], "time-dependent"),
        (None, [qutip.enr_destroy([3] * 22, 2)[0]], "276 states are above the limit of 256"),
    ],
)
def test_what_is_no_generator_is_refused(hamiltonian, c_ops, message):
    with pytest.raises(InputError, match=message):
        Model.from_qutip(hamiltonian, c_ops).check_steady_state()


@pytest.mark.parametrize(("modes", "most", "solver"), [([2] * 6, 1, solve), ([3, 2, 3], 2, solve_exact)])
@pytest.mark.parametrize("as_liouvillian", [False, True])
def test_a_restricted_number_of_excitations(modes, most, solver, as_liouvillian):
    b = qutip.enr_destroy(modes, most)
    half = 0.3 * b[0] + sum(b[k].dag() * b[k + 1] + 0.1 * b[k].dag() * b[k] for k in range(len(b) - 1))
    terms = half + half.dag(), [1.4 * b[0], 0.7 * b[-1]]
    generator = qutip.liouvillian(*terms)
    model = Model.from_qutip(generator) if as_liouvillian else Model.from_qutip(*terms)
    found, truth, last = solver(model), qutip.steadystate(*terms), b[-1].dag() * b[-1]
    assert found.converged and found.gap.value == pytest.approx(gap_of(generator))
    assert (found.to_qutip() - truth).norm() < 1e-9
    assert found.expect(last).re == pytest.approx(qutip.expect(last, truth))
    assert found.expect("n[0]").re == pytest.approx(sum(qutip.expect(each.dag() * each, truth) for each in b))
    np.testing.assert_allclose(generator_of(model), generator.full(), atol=1e-12)
    ket = qutip.enr_fock(modes, most, [1] + [0] * (len(modes) - 1))
    evolved = qutip.mesolve(terms[0], ket, [0, 2], terms[1], e_ops=[last]).expect[0][-1]
    assert found.relaxation(last, ket, times=[2]).re[0] == pytest.approx([evolved], abs=1e-5)

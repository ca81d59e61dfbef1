"""cos, sin and exp of operators: their matrices, their symmetries, and how they meet a boson's cut."""

import numpy as np
import pytest
import qutip
from scipy.special import eval_laguerre

from clik_hpc import InputError, Model, op, open_run, solve, solve_exact
from clik_hpc.cuts.coherent import harmonics_of
from clik_hpc.cuts.pieces import study_of

OCCUPATION = "model.max_occupation"


@pytest.mark.parametrize("seed", range(4))
def test_the_matrices_are_those_of_qutip(seed):
    c = np.random.default_rng(seed).normal(size=4).tolist()
    model = Model(
        ["boson", "spin-1"],
        2,
        max_occupation=4,
        parameters={"c": c},
        hamiltonian=[
            "cos(c[0] * (b[0] + bdag[0]) - c[1] * Sx[1] + c[2])",
            "sin(c[0] * n[0]**2 + cos(Sy[1]))",
            "exp(1j * c[3] * (b[0] + bdag[0])) * Sp[1] + h.c.",
            (c[1] * op.Sx[1] - 1).sinm() * (-op.n[0]).expm(),
        ],
        jumps=["exp(c[3] * b[0] + 1j * Sz[1])", (1j * op.b[0] + op.n[0]).cosm()],
    )
    b = qutip.destroy(5) & qutip.qeye(3)
    x, n = b + b.dag(), b.dag() * b
    sx, sy, sz, up = (qutip.qeye(5) & qutip.jmat(1, axis) for axis in "xyz+")
    recoil = (1j * c[3] * x).expm() * up
    hamiltonian = (c[0] * x - c[1] * sx + c[2]).cosm() + (c[0] * n**2 + sy.cosm()).sinm()
    hamiltonian += recoil + recoil.dag() + (c[1] * sx - 1).sinm() * (-n).expm()
    found = model.to_qutip()
    truths = [hamiltonian, (c[3] * b + 1j * sz).expm(), (1j * b + n).cosm()]
    for own, truth in zip([found.hamiltonian, *found.jumps], truths, strict=True):
        np.testing.assert_allclose(own.full(), truth.full(), atol=1e-10)


@pytest.mark.parametrize(
    ("term", "symmetry"),
    [
        ("cos(0.7 * (b[0] + bdag[0]))", "parity"),
        ("cos(0.7j * (b[0] - bdag[0]) + pi)", "parity"),
        ("exp(0.7j * (b[0] + bdag[0])) + exp(-0.7j * (b[0] + bdag[0]))", "parity"),
        ("cos(0.7 * (b[0] + bdag[0]) + 1e-6)", "none"),
        ("cos(0.7 * n[0])", "weak"),
    ],
)
def test_symmetries_are_found_through_a_function(term, symmetry):
    assert Model("boson", 1, max_occupation=30, hamiltonian=term, jumps="b[0]").symmetry.number == symmetry


def test_a_zero_of_the_sine_breaks_no_symmetry():
    assert Model("spin-1/2", 1, hamiltonian="sin(pi * X[0])", jumps="Sm[0]").symmetry.number == "weak"


def test_a_string_of_phases_makes_spins_into_fermions():
    hop = "Sp[0] * exp(1j * pi * sum(n[k] for k in range(1, 3))) * Sm[3] + h.c."
    shared = {"jumps": ["n[0]", "0.5 * n[2]"], "particles": 2}
    spins = Model("spin-1/2", 4, hamiltonian=["Sp[i] * Sm[i+1] + h.c.", hop], **shared)
    fermions = Model("fermion", 4, hamiltonian="cdag[i] * c[(i+1) % 4] + h.c.", **shared)
    assert solve_exact(spins, modes=2).eigenvalues == pytest.approx(
        solve_exact(fermions, modes=2).eigenvalues
    )


def test_a_chosen_cut_follows_the_cosine():
    def junction(**keys):
        return Model(
            "boson",
            1,
            hamiltonian="n[0] - 1.2 * cos(0.6 * (b[0] + bdag[0]) + 2.4)",
            jumps="0.5 * b[0]",
            **keys,
        )

    b = qutip.destroy(26)
    cosine = (0.6 * (b + b.dag()) + 2.4).cosm()
    generator = qutip.liouvillian(b.dag() * b - 1.2 * cosine, [0.5 * b])
    gap = -np.sort(generator.eigenenergies().real)[-2]
    truth = qutip.expect(cosine, qutip.steadystate(generator))
    found = solve_exact(junction(), observables={"cos": "cos(0.6 * (b[0] + bdag[0]) + 2.4)"})
    assert found.converged and found.cuts[OCCUPATION].chosen
    assert abs(found.gap.value - gap) <= found.gap.error
    assert abs(found.observables["cos"].re - truth) <= found.observables["cos"].error
    with pytest.warns(RuntimeWarning, match="max_occupation = 4 is too low"):
        low = solve_exact(junction(max_occupation=4))
    assert abs(low.gap.value - gap) <= low.gap.error


def test_the_mean_field_finds_a_far_well_of_the_cosine():
    """A coherent state feels the force α + E z exp(−z²/2) sin(2zα), whose last zero is a metastable state."""
    model = Model("boson", 1, hamiltonian="n[0] - 15 * cos(0.6 * (b[0] + bdag[0]))", jumps="0.1 * b[0]")
    alpha = np.linspace(1, 12, 10_000)
    force = alpha + 15 * 0.6 * np.exp(-0.18) * np.sin(1.2 * alpha)
    farthest = alpha[force < 0].max()
    assert study_of(model).occupation[0] == pytest.approx(farthest**2, rel=0.01)


def test_the_mean_field_finds_a_limit_cycle_of_a_saturating_gain():
    """The gain 4 exp(−n/20) equals the loss at n = 20 ln 4."""
    model = Model("boson", 1, jumps=["b[0]", "2 * bdag[0] * exp(-n[0] / 40)"])
    assert study_of(model).occupation[0] == pytest.approx(20 * np.log(4), rel=0.1)


def test_values_in_coherent_states_have_their_closed_form():
    ((factor,),) = (0.8 * (op.b[0] + op.bdag[0]) + 0.3).cosm().terms
    alpha = np.random.default_rng(0).normal(scale=3, size=40).view(complex)
    truth = np.exp(-0.32) * np.cos(1.6 * alpha.real + 0.3)
    assert harmonics_of(((factor.symbol, False),))(alpha) == pytest.approx(truth, abs=1e-4)


def test_an_observable_does_not_feel_the_cut(tmp_path):
    """⟨n|cos(z(b + b†))|n⟩ = exp(−z²/2) L_n(z²), which the cosine of a cut matrix misses."""
    cosine = "cos(1.5 * (b[0] + bdag[0]))"
    truth = np.exp(-1.125) * eval_laguerre(np.arange(3), 2.25)
    vacuum = solve(Model("boson", 1, jumps="b[0]"), directory=tmp_path / "run", cores=1)
    assert vacuum.cuts[OCCUPATION].value == 2
    for solution in (vacuum, open_run(tmp_path / "run")):
        assert solution.expect(cosine).re == pytest.approx(truth[0])
    assert vacuum.relaxation(cosine, [2], times=[0]).re[0] == pytest.approx([truth[2]])
    pair = solve_exact(Model("boson", 2, particles=2, jumps="bdag[0] * b[1]"))
    assert pair.expect(cosine).re == pytest.approx(truth[2])
    qutrit = solve_exact(Model("boson", 1, jumps="b[0]", max_occupation=2, intended=OCCUPATION))
    assert qutrit.expect(cosine).re == pytest.approx((1.5 * 2**0.5 * qutip.position(3)).cosm()[0, 0].real)


@pytest.mark.parametrize(
    ("sites", "term", "message"),
    [
        ("spin-1/2", "cos(X[0] * X[1])", r"on one site, or a sum of such.*sites \[0, 1\] together"),
        ("spin-1/2", "sqrt(n[0])", "only cos, sin and exp"),
        ("spin-1/2", "exp(200 * Z[0])", "entries above 1e40"),
        ("spin-1/2", "cos(1e9 * X[0])", "norm above the limit"),
        ("spin-1/2", "exp(1j * X[0])", "not Hermitian"),
        ("spin-1/2", "exp(i * X[i]) + h.c.", "1j"),
        ("spin-1/2", op.b[0].cosm(), "has no operator 'b'"),
        ("fermion", "cos(c[0] + cdag[0])", "even number of fermion operators"),
        ("boson", op(np.eye(9))[0].cosm(), "holds for one cut only"),
    ],
)
def test_a_bad_function_is_refused_at_its_place(sites, term, message):
    with pytest.raises(InputError, match=rf"(?s)model\.hamiltonian\[0\].*{message}"):
        Model(sites, 2, hamiltonian=[term], jumps=["n[i]", "0.1 * n[0]"])


def test_a_function_that_does_not_conserve_the_particles_is_refused():
    with pytest.raises(InputError, match="does not conserve the total of n"):
        Model("boson", 2, particles=1, hamiltonian="cos(b[0] + bdag[0])", jumps="bdag[0] * b[1]")

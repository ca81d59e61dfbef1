"""The kind of site that each of QuTiP's tensor factors is taken for, and its matrices at another cut."""

import numpy as np
import pytest
import qutip

from clik_hpc import InputError, Model, solve_exact

OCCUPATION = "model.max_occupation"


@pytest.mark.parametrize(
    ("lower", "kind"),
    [(qutip.destroy(2), "boson"), (qutip.sigmam(), "spin-1/2"), (qutip.fdestroy(1, 0), "boson")],
)
def test_n_of_two_levels_is_refused_until_their_kind_is_named(lower, kind):
    terms = 0.5 * (lower + lower.dag()), [lower]
    truth = qutip.steadystate(*terms)
    guessed = solve_exact(Model.from_qutip(*terms))
    assert guessed.expect("Z[0]").re == pytest.approx(qutip.expect(qutip.sigmaz(), truth))
    for ask in (
        lambda: guessed.expect("n[i]"),
        lambda: guessed.overlaps([1]),
        lambda: Model.from_qutip(None, [lower.dag() * lower], particles=1),
    ):
        with pytest.raises(InputError, match=r'sites="spin-1/2" .* sites="boson"'):
            ask()
    named = solve_exact(Model.from_qutip(*terms, sites=kind))
    assert named.expect("n[0]").re == pytest.approx(qutip.expect(lower.dag() * lower, truth))


@pytest.mark.parametrize("spin", [1, 1.5, 4, 20])
def test_a_spin_is_not_cut(spin):
    x, z, lower = (qutip.jmat(spin, name) for name in "xz-")
    model = Model.from_qutip(x + 0.1 * z * z, [lower])
    assert model.cut_keys == {} and model.top_levels is None
    assert model.observable("Sz[0]").entries


def test_an_atom_is_not_cut_and_the_cavity_beside_it_is():
    a = qutip.destroy(4) & qutip.qeye(3)
    ge, fe = (qutip.qeye(4) & qutip.projection(3, k, 2) for k in (0, 1))
    half = a.dag() * ge + 0.3 * fe + 0.2 * a
    assert Model.from_qutip(half + half.dag(), [a, ge, fe]).cuts == {OCCUPATION: [3]}


@pytest.mark.parametrize("seed", range(6))
def test_polynomials_in_b_are_continued_to_a_higher_cut(seed):
    c = np.random.default_rng(seed).normal(size=6)

    def terms(levels):
        a, z = qutip.destroy(levels) & qutip.qeye(2), qutip.qeye(levels) & qutip.sigmaz()
        x = a + a.dag()
        half = c[0] * a.dag() ** 2 * a**2 + (c[1] + 1j * c[2]) * a**2 + c[3] * z * x + 1e-4 * c[4] * a
        return half + half.dag() + a * a.dag() + 0.01 * c[5] * x**4, [a, a**2 - 2 + z]

    raised = Model.from_qutip(*terms(12)).with_cuts({OCCUPATION: [19]}).to_qutip()
    hamiltonian, jumps = terms(24)
    for found, truth in zip([raised.hamiltonian, *raised.jumps], [hamiltonian, *jumps], strict=True):
        np.testing.assert_allclose(found.full(), truth.full()[:40, :40], atol=1e-8)

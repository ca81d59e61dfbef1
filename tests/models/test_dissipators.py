"""Dissipators with rates, against QuTiP's superoperators."""

import numpy as np
import pytest
import qutip
from support.dense_generator import elements
from support.qutip_truth import assert_generator_is, on_sites, slow_modes

from clik_hpc import InputError, Model, ModelWarning, op, solve, solve_exact

LOWER = on_sites(qutip.sigmam(), [2] * 3)


def with_rates(hamiltonian, operators, rates):
    total = qutip.liouvillian(hamiltonian)
    for (a, b), rate in np.ndenumerate(rates):
        square = operators[b].dag() * operators[a]
        total += rate * (
            qutip.sprepost(operators[a], operators[b].dag()) - (qutip.spre(square) + qutip.spost(square)) / 2
        )
    return total


def random_rates(seed, size, shift=0.0):
    root = np.random.default_rng(seed).standard_normal((size, 2 * size)).view(complex)
    return root @ root.conj().T / size - shift * np.eye(size)


@pytest.mark.filterwarnings("ignore::clik_hpc.ModelWarning")
@pytest.mark.parametrize("seed", range(6))
def test_a_random_matrix_of_rates(seed):
    if seed % 2:
        c = [qutip.fdestroy(3, k) for k in range(3)]
        sites, texts, operators = "fermion", ["c[i]", "cdag[2] + 0.5j * c[0]"], [*c, c[2].dag() + 0.5j * c[0]]
    else:
        c = LOWER
        sites, texts, operators = "spin-1/2", ["Sm[i]", "Sp[0] * Sm[2] + 0.3"], [*c, c[0].dag() * c[2] + 0.3]
    rates = random_rates(seed, 4, shift=0.6 * (seed > 3))
    hamiltonian = 0.7 * c[1].dag() * c[1]
    model = Model(sites, 3, hamiltonian="0.7 * n[1]", dissipators=[{"operators": texts, "rates": rates}])
    truth = with_rates(hamiltonian, operators, rates)
    assert_generator_is(model, truth)
    assert model.generator().may_grow == (np.linalg.eigvalsh(rates).min() < 0) == (seed > 3)

    converted, jumps, _ = model.to_qutip()
    coherent = converted if converted.issuper else qutip.liouvillian(converted)
    np.testing.assert_allclose((coherent + qutip.liouvillian(None, jumps)).full(), truth.full(), atol=1e-12)
    parity = np.array([bin(state).count("1") % 2 for state in range(8)]) * (sites == "fermion")
    expected = slow_modes(truth, parity[:, None] == parity)[:2]
    np.testing.assert_allclose(solve_exact(model, modes=2).eigenvalues[1:], expected, atol=1e-8)


def test_a_number_a_list_and_a_diagonal_matrix_are_jumps():
    def spelt(**terms):
        return Model("spin-1/2", 2, hamiltonian="X[i]", parameters={"g": 0.25}, **terms).fingerprint()

    for rates in (0.25, "g", [0.25, "g"], 0.25 * np.eye(2), 0.25 * qutip.qeye(2)):
        for operators in ("Sm[i]", [op.Sm[0], "Sm[1]"]):
            assert spelt(dissipators={"operators": operators, "rates": rates}) == spelt(jumps="0.5 * Sm[i]")


def test_a_rate_of_zero_breaks_no_symmetry():
    dissipators = {"operators": ["n[0]", "Sm[1]"], "rates": [1, 0]}
    assert Model("spin-1/2", 2, particles=1, dissipators=dissipators).warnings == []


@pytest.mark.parametrize("solver", [solve, solve_exact])
def test_a_growing_mode_is_reported_as_such(solver):
    """A coherence decays at the rate γ/2 + 2g, which is negative here."""
    with pytest.warns(ModelWarning, match=r"dissipators\[0\].rates: a rate is negative, -0.4"):
        model = Model(
            "spin-1/2", 1, hamiltonian="Z[0]", jumps="Sm[0]", dissipators={"operators": "Z[0]", "rates": -0.4}
        )
    solution = solver(model, modes=2)
    np.testing.assert_allclose(solution.eigenvalues, [0, 0.3 + 2j, -1], atol=1e-4)
    assert solution.converged and solution.gap == pytest.approx(-0.3, abs=1e-4)
    curve = solution.relaxation("X[0]", [[1, 1]], times=[3])
    assert curve.re[0][0] == pytest.approx(np.exp(0.9) * np.cos(6), abs=1e-3)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"rates": [[1, 0.5], [0.4, 1]]}, r"not Hermitian: entry \[0\]\[1\] is 0.5, .* \[1\]\[0\] is 0.4"),
        ({"rates": [[1, 0.5j], [0.5j, 1]]}, "not Hermitian"),
        ({"rates": np.eye(3)}, "there are 2 operators, .* this is 3 × 3"),
        ({"rates": [1, 2, 3]}, "this is a list of 3"),
        ({"rates": [[1, 0], [1]]}, "not all equally long"),
        ({"rates": "1j"}, "must be real"),
        ({"rates": 0}, "nothing decays"),
        ({"rate": 1}, "did you mean 'rates'"),
        ({"operators": []}, "the list is empty"),
        ({"operators": ["c[0]", "n[1]"], "rates": np.ones((2, 2))}, "even and of odd fermion parity"),
    ],
)
def test_bad_rates_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        Model("fermion", 2, dissipators=[{"operators": "c[i]", "rates": 1} | table]).check_steady_state()


@pytest.mark.parametrize(
    ("rate", "channels"),
    [
        (lambda r: 0.8 ** abs(r) * np.exp(0.5j * r), 6),
        (lambda r: np.cos(0.7 * r), 10),
        (lambda r: (1.0 + abs(r)) ** -3, 54),
    ],
)
def test_smooth_rates_on_forty_sites_keep_the_mpo_small(rate, channels):
    """Each of the four kinds of term takes the numerical rank of the rates across a bond."""
    rates = rate(np.subtract.outer(range(40), range(40)))
    mpo = Model("spin-1/2", 40, dissipators={"operators": "Sm[i]", "rates": rates}).generator().mpo
    assert mpo.bond_dimension <= channels
    # |a⟩⟨vacuum| evolves by −Gᵀ / 2. The fused index 3 is |down⟩⟨down|, and 1 is |up⟩⟨down|.
    np.testing.assert_allclose(elements(mpo, 3 - 2 * np.eye(40, dtype=int)), -rates.T / 2, atol=1e-12, rtol=0)


def test_a_jump_that_sums_over_pairs_is_narrowed_before_it_is_squared():
    jump = "sum(0.7**(k - m) * cos(0.3 * k) * Sm[k] * Sm[m] for k in range(L) for m in range(k))"
    mpo = Model("spin-1/2", 24, jumps=[jump, "Sm[0]"], parameters={"L": 24}).generator().mpo
    assert mpo.bond_dimension <= 17
    pairs = np.array([(k, m) for k in range(0, 24, 3) for m in range(1, k, 4)])
    weights = 0.7 ** (pairs[:, 0] - pairs[:, 1]) * np.cos(0.3 * pairs[:, 0])
    basis = 3 - 2 * np.eye(24, dtype=int)[pairs].sum(axis=1)
    np.testing.assert_allclose(elements(mpo, basis), -np.outer(weights, weights) / 2, atol=1e-12, rtol=0)

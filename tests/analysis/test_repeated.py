"""A repeated eigenvalue has its multiplicity and all its modes, and a state is never projected silently."""

import numpy as np
import pytest
import quimb.tensor as qtn
import qutip
import scipy.linalg

import clik_hpc as clik
from clik_hpc.analysis.requested import check
from clik_hpc.analysis.settings import Analysis

KETS = [[1, 0.5j], [0.3, 1], [1, -1]]


@pytest.fixture(scope="module")
def ring():
    """Its slowest value is real and lies in sector 1, so the adjoints of its modes share it."""
    hopping = ["Sp[i] * Sm[(i+1) % 3]", "Sm[i] * Sp[(i+1) % 3]"]
    return clik.Model("spin-1/2", 3, jumps=[*hopping, "Sm[i]", "0.5 * Sp[i]"])


@pytest.fixture(scope="module", params=[clik.solve, clik.solve_exact])
def solution(request, ring):
    return request.param(ring, modes=4)


def test_every_mode_is_counted_and_can_be_had(solution, ring):
    generator = qutip.liouvillian(*ring.to_qutip()[:2])
    values = generator.eigenenergies()
    assert max(mode.multiplicity for mode in solution.modes) > 2
    for number, mode in enumerate(solution.modes):
        assert mode.multiplicity == np.count_nonzero(np.abs(values - mode.eigenvalue) < 1e-8)
        members = range(mode.multiplicity)
        right, left = (
            [solution.to_qutip(number, member=k, side=s) for k in members] for s in ("right", "left")
        )
        assert all((generator(r) - mode.eigenvalue * r).norm() < 1e-9 for r in right)
        products = [[(a.dag() * b).tr() for b in right] for a in left]
        np.testing.assert_allclose(products, np.eye(mode.multiplicity), atol=1e-9)
    with pytest.raises(clik.InputError, match="no member 9"):
        solution.to_qutip(1, member=9)


def test_an_overlap_is_with_the_whole_eigenspace(solution, ring):
    generator, found = qutip.liouvillian(*ring.to_qutip()[:2]).full(), solution.overlaps(KETS)
    state = qutip.tensor([qutip.Qobj(np.array(ket)).unit() for ket in KETS]).proj().full().ravel("F")
    for number, mode in enumerate(solution.modes):
        shifted = generator - mode.eigenvalue * np.eye(64)
        for value, matrix in [(found.right[number], shifted), (found.left[number], shifted.conj().T)]:
            exact = np.linalg.norm(state.conj() @ scipy.linalg.null_space(matrix, rcond=1e-9))
            assert abs(value - exact) <= value.error + 1e-12 < 1e-8
    assert all(found.converged)


def test_mpemba_ratios_count_with_multiplicity(solution, ring):
    rates, found = (
        np.sort(-qutip.liouvillian(*ring.to_qutip()[:2]).eigenenergies().real),
        solution.mpemba_ratios(),
    )
    assert len(found.ratios) > 3 and all(found.converged)
    assert np.array(found.ratios) == pytest.approx(rates[2 : 2 + len(found.ratios)] / rates[1])


def test_a_mode_near_a_target_has_vectors_but_no_ratio():
    model = clik.Model("spin-1/2", 2, hamiltonian="(1 + i) * Z[i]", jumps="sqrt(1 + i) * Sm[i]")
    solution = clik.solve_exact(model, modes=2, target=(-3, 0))
    assert len(solution.modes) == 4 and len(solution.mpemba_ratios().ratios) == 1
    assert solution.overlaps([1]).left[3] == pytest.approx(1)


def pair(**options):
    terms = {"hamiltonian": "Sp[0] * Sm[1] + h.c.", "jumps": "0.2 * Z[i]"}
    return clik.Model("spin-1/2", 2, particles=1, **terms, **options)


@pytest.mark.parametrize("state", [[[1, 1]], np.ones(4), qtn.MPS_product_state([np.full(4, 0.5)] * 2)])
def test_a_state_that_is_partly_outside_the_totals_is_refused(state):
    solution = clik.solve_exact(pair())
    with pytest.raises(clik.InputError, match="lies outside the model"):
        solution.relaxation("X[0]", state)
    with pytest.raises(clik.InputError, match="lies outside the model"):
        solution.overlaps(state)
    if not isinstance(state, list):
        with pytest.raises(clik.InputError, match=r"initial_states\[0\]: a share of"):
            clik.solve(pair(), initial_states=[state])


def test_it_is_refused_before_the_run_unless_it_is_intended():
    table = Analysis(states={"plus": [[1, 1]]})
    with pytest.raises(clik.InputError, match=r"analysis\.states\.plus: a share of 0\.5 of the state"):
        check(table, pair(), {})
    curve = clik.solve_exact(pair(intended="analysis.states")).relaxation("Z[0] * Z[1]", [[1, 1]], times=[1])
    assert curve.re == [[pytest.approx(-1)]]

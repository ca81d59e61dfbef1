"""Second steady states, repeats, exceptional points and far sectors, in `exact` and the direct recipe."""

from dataclasses import replace
from math import comb

import numpy as np
import pytest
import qutip
import scipy.linalg
from in_memory import run_in_memory
from scipy.sparse import csr_array, diags_array, random_array
from support.hard_models import spectator

import clik_hpc as clik
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.exact import sector, spectrum
from clik_hpc.exact.blocks import Rounding, sparse_norm, split
from clik_hpc.exact.bounds import decays_faster
from clik_hpc.exact.solve import solve_exact
from clik_hpc.exact.triangular import find_by_components
from clik_hpc.models.uniqueness import Verdict

RING = ["Sp[i] * Sm[(i+1) % L] + h.c.", "0.8 * n[i] * n[(i+1) % L]"]
CHAIN = ["Sp[i] * Sm[i+1] + h.c.", "0.7 * Z[i] * Z[i+1]"]


def spins(length, **terms):
    return clik.Model("spin-1/2", length, parameters={"L": length}, **terms)


def directly(model, **options):
    generator = replace(model.generator(), unique_steady_state=model.unique_steady_state)
    recipe, rounds, ledger = run_in_memory(Problem(generator), Solver(**options))
    assert rounds[0].diagonalisations
    return recipe.result(rounds, ledger)


@pytest.fixture(params=[solve_exact, directly])
def solve(request):
    return request.param


@pytest.fixture
def iterative(monkeypatch):
    monkeypatch.setattr(spectrum, "ALWAYS_DENSE", 10)
    monkeypatch.setattr(spectrum, "DENSE_IF_NEEDED", 10)


def proved(model, unique):
    """The model as if its operators proved just this, so that the numerics are tested alone."""
    model.steady_states = Verdict(unique, None)
    assert model.unique_steady_state is unique
    return model


def as_block(matrix):
    matrix = csr_array(matrix)
    return next(split(matrix, Rounding(sparse_norm(matrix), lambda: abs(matrix)), None, None, None))


SEVERAL = {
    "dark state": lambda: spins(4, hamiltonian=RING, jumps="Sm[0]"),
    "reflection": lambda: spins(3, hamiltonian=[*CHAIN, "X[i]"], jumps=["0.7 * Sp[1]", "Sm[1]"]),
    "SU(2)": lambda: spins(3, hamiltonian="X[i]", jumps="Sm[0] + Sm[1] + Sm[2]"),
    "frozen": lambda: spins(4, hamiltonian="n[i] * X[i+1] + X[i] * n[i+1]", jumps="n[i] * Sm[i+1]"),
    # The parity exchanges the two ferromagnets along x, so each of its sectors holds one value at 0.
    "exchanged by a parity": lambda: spins(
        3, jumps=["Z[i] * (1 - X[i] * X[i+1])", "Z[i+1] * (1 - X[i] * X[i+1])", "X[i]"]
    ),
}


@pytest.mark.parametrize("kind", SEVERAL)
@pytest.mark.parametrize("dense", [True, False])
def test_a_second_steady_state_is_seen(kind, dense, solve, request):
    if not dense:
        request.getfixturevalue("iterative")
    assert solve(proved(SEVERAL[kind](), None), modes=0).unique_steady_state is False


@pytest.mark.parametrize("kind", SEVERAL)
def test_the_kernel_is_counted_and_takes_no_modes_place(kind):
    model = proved(SEVERAL[kind](), None)
    values = scipy.linalg.eigvals(qutip.liouvillian(*model.to_qutip()[:2]).full())
    result, zero = solve_exact(model), np.abs(values) < 1e-9
    assert result.converged and result.modes[0].multiplicity == zero.sum()
    assert result.gap.value == pytest.approx(-values[~zero].real.max(), abs=1e-6)


@pytest.mark.parametrize("proof", [True, None])
def test_a_gap_below_rounding_is_unconverged_and_no_second_steady_state(solve, proof):
    result = solve(proved(spectator(1e16).model, proof))
    assert result.unique_steady_state is proof and not result.converged
    assert not any(mode.converged for mode in result.modes)
    assert abs(result.gap.value - 1.25) <= result.gap.error


def test_arnoldi_finds_every_mode_of_a_repeated_value(solve, iterative):
    """Each of four equal spins has the rates ½, and ¾ ± iω."""
    result = solve(spins(4, hamiltonian="X[i]", jumps="Sm[i]"), modes=4)
    assert result.converged and [mode.multiplicity for mode in result.modes] == [1, 4, 4, 6, 12]
    assert [mode.re for mode in result.modes] == pytest.approx([0, -0.5, -0.75, -1, -1.25])


def test_a_count_that_was_cut_short_is_not_given(iterative, monkeypatch):
    monkeypatch.setattr(spectrum, "MOST_STARTS", 2)
    result = solve_exact(spins(4, hamiltonian="X[i]", jumps="Sm[i]"), modes=3)
    assert result.converged and result.modes[3].multiplicity is None


def test_a_cascade_is_an_exceptional_point_of_high_order(solve):
    hamiltonian = "0.35j * sum(Sp[k] * Sm[m] - Sm[k] * Sp[m] for m in range(L) for k in range(m))"
    jumps = ["sqrt(0.7) * sum(Sm[k] for k in range(L))", "sqrt(0.2) * Sm[i]"]
    result = solve(spins(6, hamiltonian=hamiltonian, jumps=jumps), modes=2)
    assert result.converged and result.unique_steady_state
    assert [mode.multiplicity for mode in result.modes] == [1, 12, 36 + 2 * comb(6, 2)]
    for mode, rate in zip(result.modes[1:], [0.45, 0.9], strict=True):
        assert mode.exceptional and abs(mode.eigenvalue + rate) <= mode.error < 1e-10


def test_a_subradiant_mode(solve):
    length, phase = 6, 0.05 * np.pi
    couplings = np.exp(1j * phase * np.abs(np.subtract.outer(range(length), range(length))))
    hamiltonian = (
        f"sum(0.5 * sin({phase} * (a - b)) * (Sp[a] * Sm[b] + h.c.) for a in range(L) for b in range(a))"
    )
    model = spins(
        length, hamiltonian=hamiltonian, dissipators={"operators": "Sm[i]", "rates": couplings.real}
    )
    slowest = max(
        np.linalg.eigvals(-0.5 * (couplings - 1j * np.diag(couplings.imag.diagonal()))), key=np.real
    )
    result = solve(model)
    assert abs(slowest.imag) > 200 * abs(slowest.real) and result.converged
    assert (
        abs(result.modes[1].eigenvalue - complex(slowest.real, abs(slowest.imag))) <= result.gap.error + 1e-14
    )


def test_the_slowest_mode_in_the_farthest_sector(solve):
    jumps = ["Sm[i] * (1 - n[i+1])", "(1 - n[i]) * Sm[i+1]", "sqrt(0.02) * Sm[i]"]
    result = solve(spins(6, jumps=jumps))
    assert result.converged and result.modes[1].sector == 6 and result.gap.value == pytest.approx(0.06)


def test_sectors_are_excluded_by_a_bound_but_never_a_slow_one(solve, monkeypatch):
    """A ladder whose top level is long-lived: its coherence with the ground state lies in the last sector."""
    searched, slowest = [], sector._slowest
    monkeypatch.setattr(sector, "_slowest", lambda *arguments: searched.append(1) or slowest(*arguments))
    lower = np.diag([*np.sqrt(np.arange(1, 15)), 0.1], 1)
    site = clik.Site({"a": lower, "n": np.diag(np.arange(16.0))})
    result = solve(clik.Model(site, 1, hamiltonian="3 * n[0]", jumps="a[0]"))
    assert result.converged and result.modes[1].eigenvalue == pytest.approx(-0.005 + 45j)
    assert result.sectors == list(range(16)) and len(searched) <= 4


@pytest.mark.parametrize("seed", range(8))
def test_a_bound_never_excludes_an_eigenvalue(seed):
    rng = np.random.default_rng(seed)
    matrix = random_array((30, 30), density=0.07, dtype=complex, rng=rng) - diags_array(rng.uniform(2, 4, 30))
    rate = -np.linalg.eigvals(matrix.toarray()).real.max()
    assert not decays_faster(as_block(matrix), 1.0001 * rate) and decays_faster(as_block(matrix), rate - 1)


@pytest.mark.parametrize("seed", range(6))
def test_components_give_the_modes_of_the_whole_matrix(seed):
    rng = np.random.default_rng(seed)
    parts = [
        rng.normal(size=(n, n)) + 1j * (seed % 2) * rng.normal(size=(n, n)) for n in (1, 3, 40, 2, 1, 35)
    ]
    matrix = scipy.linalg.block_diag(*parts)
    matrix += np.triu(rng.normal(size=matrix.shape) * (rng.random(matrix.shape) < 0.1))
    order = rng.permutation(len(matrix))
    matrix = matrix[order][:, order] if seed % 2 else matrix[order][:, order].real
    found = find_by_components(as_block(matrix), lambda values: -values.real, 8, lambda: None)
    values = np.linalg.eigvals(matrix)
    values = values if seed % 2 else values[values.imag >= 0]
    assert [cluster.value for cluster in found] == pytest.approx(sorted(values, key=lambda v: -v.real)[:8])
    for cluster in found:
        assert matrix @ cluster.right == pytest.approx(cluster.value * cluster.right, abs=1e-9)
        assert cluster.left.conj().T @ matrix == pytest.approx(
            cluster.value * cluster.left.conj().T, abs=1e-9
        )


def test_the_nearest_modes_to_a_target_in_a_spectrum_far_finer_than_its_norm(iterative):
    """The shift is set off from the target by a share of the norm, past many nearer values."""
    values = -0.01 * np.arange(200.0)
    matrix = diags_array([np.append(values, -300), [1e-3] * 200, [1e-3] * 200], offsets=[0, 1, -1])
    exact = np.linalg.eigvalsh(matrix.toarray())
    found, complete = spectrum.nearest(as_block(matrix), -1.003, 2, lambda: None)
    distances = sorted(abs(cluster.value + 1.003) for cluster in found)
    assert complete and distances[:2] == pytest.approx(np.sort(np.abs(exact + 1.003))[:2])

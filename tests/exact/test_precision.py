"""Tiny gaps, skewed modes and large frequencies: each is resolved, or its bound is stated."""

import re

import numpy as np
import pytest
from scipy.sparse import diags_array, kron
from scipy.sparse.linalg import eigs
from support import hard_models
from support.hard_models import assert_resolved, cat_qubit, kerr, skin_effect, spectator

from clik_hpc.exact import blocks, clusters, spectrum
from clik_hpc.exact.balance import balancing
from clik_hpc.exact.solve import solve_exact
from clik_hpc.models.model import Model

extended = pytest.mark.skipif(not hard_models.HAS_EXTENDED_PRECISION, reason="needs long doubles")


def solved(case, **options):
    return solve_exact(case.model, observables={"o": case.observable}, **options)


def stated_bound(result):
    return float(re.search(r"below ([\d.e+-]+\d)", " ".join(result.notes))[1])


@extended
@pytest.mark.parametrize(
    ("make", "arguments"), [(cat_qubit, (35, 8.0)), (cat_qubit, (30, 6.5, 0.01)), (kerr, (50, 5.0, 0.2, 5.3))]
)
def test_a_switching_rate_and_the_state_that_it_weighs(make, arguments):
    case = make(*arguments)
    assert case.gap < 1e-6
    assert_resolved(solved(case), case)


@pytest.mark.parametrize("fast", [1e6, 1e9, 1e11])
def test_a_slow_spin_beside_a_fast_one(fast):
    assert_resolved(solved(spectator(fast)), spectator(fast))


@pytest.mark.parametrize("fast", [1e13, 1e14, 1e15])
def test_beyond_double_precision_the_error_holds(fast):
    result = solved(spectator(fast))
    assert result.unique_steady_state is not False
    assert not result.converged and abs(result.gap.value - 1.25) <= result.gap.error


@pytest.mark.parametrize("factorisable", [True, False])
def test_iteration_tells_two_slow_rates_apart(factorisable, monkeypatch):
    monkeypatch.setattr(spectrum, "ALWAYS_DENSE", 10)
    monkeypatch.setattr(spectrum, "DENSE_IF_NEEDED", 10)
    monkeypatch.setattr(blocks.SymmetryBlock, "factorisable", factorisable)
    slow = 1e-10 if factorisable else 1e-6
    jumps = ["Sm[0]", "Sm[1]", f"sqrt({slow}) * Sm[2]", f"sqrt({3 * slow}) * Sm[3]"]
    model = Model("spin-1/2", 4, hamiltonian=["X[0] + 0.7 * X[1]", "Z[i] * Z[i+1]"], jumps=jumps)
    result = solve_exact(model, modes=2, tolerance=1e-2, observables={"z": "Z[3]"})
    assert result.converged and result.unique_steady_state
    assert abs(result.modes[1].eigenvalue + slow) <= result.modes[1].error
    assert result.modes[2].re < -1.4 * slow
    assert abs(result.observables["z"].re + 1) <= result.observables["z"].error


def test_several_steady_states_without_a_known_symmetry_come_with_a_bound():
    result = solve_exact(Model("spin-1/2", 4, hamiltonian="Z[i] / 2", jumps="sum(Sm[i] for i in range(4))"))
    assert result.converged and not result.unique_steady_state and stated_bound(result) < 1e-13
    assert result.modes[1].eigenvalue == pytest.approx(1j) and "rate below" in result.notes[1]


def test_a_weakly_damped_oscillation_is_not_called_undamped():
    result = solve_exact(Model("spin-1/2", 2, hamiltonian="Z[i] / 2", jumps=["Sm[0]", "1e-5 * Sm[1]"]))
    assert result.converged and result.unique_steady_state and not result.notes
    assert abs(result.modes[1].eigenvalue - (-5e-11 + 1j)) <= result.modes[1].error


@pytest.mark.parametrize(("length", "backward"), [(16, 0.01), (24, 0.1), (30, 1e-4), (36, 0.175), (64, 0.05)])
def test_the_skin_effect(length, backward):
    case = skin_effect(length, backward)
    result = solved(case, modes=2)
    assert_resolved(result, case)
    sites, bias = np.arange(length), np.sqrt(backward)
    wave = np.sin(np.pi * (sites + 1) / length) / bias - np.sin(np.pi * sites / length)
    condition = np.linalg.norm(wave * bias**sites) * np.linalg.norm(wave / bias**sites) / (wave @ wave)
    assert result.modes[1].condition_number == pytest.approx(condition, rel=1e-6)


def test_balancing_makes_a_biased_walk_symmetric():
    rates = np.random.default_rng(0).uniform(0.5, 2, (2, 79)) * [[1], [0.03]]
    matrix = diags_array([rates[0], -np.ones(80), rates[1]], offsets=[-1, 0, 1], format="csr")
    scales = balancing(matrix)
    np.testing.assert_allclose(scales[1:] / scales[:-1], np.sqrt(rates[0] / rates[1]), rtol=1e-3)


def test_a_large_uniform_frequency_costs_no_steps(monkeypatch):
    monkeypatch.setattr(spectrum, "ALWAYS_DENSE", 20)
    monkeypatch.setattr(spectrum, "DENSE_IF_NEEDED", 20)
    products, advance = [], spectrum.Propagator.__call__
    monkeypatch.setattr(
        spectrum.Propagator, "__call__", lambda self, x: products.append(self.products) or advance(self, x)
    )

    def chain(frequency):
        products.clear()
        hamiltonian = [f"{frequency} * n[i]", "0.3 * (Sp[i] * Sm[i+1] + h.c.)"]
        model = Model(
            "spin-1/2", 5, hamiltonian=hamiltonian, jumps=["sqrt(0.5 + 0.1 * i) * Sm[i]", "Sp[0] / 2"]
        )
        return solve_exact(model), sum(products)

    (still, few), (turning, many) = chain(0), chain(1e8)
    assert turning.converged and turning.modes[1].sector == 1 and many < 1.3 * few
    assert abs(turning.gap.value - still.gap.value) <= turning.gap.error + still.gap.error


def test_a_skin_effect_under_coherent_hopping():
    """Against the equation for ρ_ij, in the similarity that the diffusion and the drift suggest."""
    length, hopping, forward, backward = 56, 0.15, 0.3, 0.03
    jumps = [f"sqrt({forward}) * Sp[i+1] * Sm[i]", f"sqrt({backward}) * Sp[i] * Sm[i+1]", "n[i]"]
    hamiltonian = f"{hopping} * (Sp[i] * Sm[i+1] + h.c.)"
    result = solve_exact(Model("spin-1/2", length, particles=1, hamiltonian=hamiltonian, jumps=jumps))
    walk = diags_array([forward, backward], offsets=[-1, 1], shape=(length, length))
    drift = (
        diags_array([-1j * hopping] * 2, offsets=[-1, 1], shape=walk.shape) - diags_array(walk.sum(0) + 1) / 2
    )
    one = diags_array(np.ones(length))
    diagonal = diags_array(np.ones(length**2), format="csr")[:: length + 1]
    matrix = kron(drift, one) + kron(one, drift.conj()) + diagonal.T @ (walk + one) @ diagonal
    coherent = 2 * hopping**2 / (1 + forward + backward)
    scales = ((forward + coherent) / (backward + coherent)) ** (
        np.add.outer(*[np.arange(length)] * 2).ravel() / 4
    )
    similar = (diags_array(1 / scales) @ matrix @ diags_array(scales)).tocsc()
    values = eigs(similar, 2, sigma=0.01, v0=np.ones(length**2), return_eigenvectors=False)
    assert result.converged and result.modes[1].condition_number > 1e12
    assert abs(result.gap.value + values.real.min()) <= result.gap.error + 1e-11


def test_a_blurred_spectrum_is_grouped_in_few_turns(monkeypatch):
    """Each turn reorders the whole Schur form. Here rounding moves all eigenvalues by their own size."""
    turns, cluster = [], clusters._cluster
    monkeypatch.setattr(clusters, "_cluster", lambda *arguments: turns.append(1) or cluster(*arguments))
    size = 200
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    matrix = rotation @ (np.eye(size, k=1) + 0.1 * np.eye(size, k=-1) - 2 * np.eye(size)) @ rotation.T
    (found,) = clusters.find_clusters(matrix, 1e-14, lambda values: -values.real, 1)
    assert abs(found.value - (2 * np.sqrt(0.1) * np.cos(np.pi / (size + 1)) - 2)) <= found.error
    assert len(turns) < 25

from pathlib import Path

import numpy as np
import pytest
from support.dense_generator import elements
from support.random_models import random_model

from clik_hpc._errors import InputError
from clik_hpc.exact import spectrum
from clik_hpc.exact.solve import eigensystem, solve_exact
from clik_hpc.job.load import load_job
from clik_hpc.models.model import Model

REFERENCE = Path(__file__).parents[1] / "reference"


@pytest.fixture(params=["dense", "iterative"])
def either_method(request, monkeypatch):
    if request.param == "iterative":
        monkeypatch.setattr(spectrum, "ALWAYS_DENSE", 20)
        monkeypatch.setattr(spectrum, "DENSE_IF_NEEDED", 20)


def values_of(result):
    return [mode.eigenvalue for mode in result.modes[1:]]


@pytest.mark.parametrize("seed", range(6))
def test_random_models_by_either_method(seed, either_method):
    spec = random_model(100 + seed, mirror=seed % 2 == 0)
    result = solve_exact(spec.model, modes=2, tolerance=1e-6, observables=spec.expressions)
    assert result.converged and result.unique_steady_state
    for mode, exact in zip(result.modes[1:], spec.twin.modes, strict=False):
        assert abs(mode.eigenvalue - exact) <= mode.error + 1e-13
    for name, exact in spec.twin.observables.items():
        found = result.observables[name]
        assert abs(complex(found.re, found.im) - exact) <= found.error + 1e-13


def test_repeats_are_listed_once_and_ties_by_rising_frequency(either_method):
    model = Model("spin-1/2", 4, hamiltonian="(1 + i % 2) * Z[i]", jumps="Sm[i]")
    expected = [-0.5 + 2j, -0.5 + 4j, -1, -1 + 2j, -1 + 4j, -1 + 6j, -1 + 8j]
    np.testing.assert_allclose(values_of(solve_exact(model, modes=7)), expected, atol=1e-9)
    np.testing.assert_allclose(values_of(solve_exact(model, modes=1)), expected[:1], atol=1e-9)
    kept = solve_exact(model, modes=2, sectors=[-2], observables={"z": "Z[0]"})
    np.testing.assert_allclose(values_of(kept), [-1 + 4j, -1 + 6j], atol=1e-9)
    assert kept.sectors == [2] and kept.observables["z"].re == pytest.approx(-1)


def test_a_slow_mode_under_fast_oscillations_is_not_missed(either_method):
    hopping = 3 * (np.eye(4, k=1) + np.eye(4, k=-1))
    rapidities = np.linalg.eigvals(-1j * hopping - 0.02 * np.diag([1, 0, 0, 1]))
    model = Model(
        "fermion", 4, hamiltonian="3 * (cdag[i] * c[i+1] + h.c.)", jumps=["0.2 * cdag[0]", "0.2 * c[3]"]
    )
    result = solve_exact(model)
    assert result.converged and result.gap.value == pytest.approx(-2 * rapidities.real.max(), rel=1e-7)


@pytest.mark.parametrize(
    ("hamiltonian", "jumps"),
    [
        ("X[i]", "sum(Sm[i] for i in range(4))"),
        (["Z[i] * Z[i+1] + 0.3 * i * Z[i] * Z[i+1]", "X[i]"], "X[i]"),
        (["X[i] * X[i+1]", "(1 + i) * Z[i]"], "Z[i]"),
    ],
)
def test_several_steady_states_are_said(hamiltonian, jumps, either_method):
    model = Model("spin-1/2", 4, hamiltonian=hamiltonian, jumps=jumps)
    result = solve_exact(model, modes=0, observables={"z": "Z[0]"})
    assert not result.unique_steady_state and not result.observables and result.gap is None
    assert "several steady states" in result.notes[0]


def test_a_repeated_exceptional_point_has_an_honest_error(either_method):
    hamiltonian = ["X[i] / 8"]
    result = solve_exact(
        Model("spin-1/2", 3, hamiltonian=hamiltonian, jumps="Sm[i]"), modes=4, tolerance=1e-2
    )
    assert [mode.exceptional for mode in result.modes] == [False, False, True, False, True]
    for mode, exact in zip(result.modes[1:], [-0.5, -0.75, -1, -1.25], strict=True):
        assert abs(mode.eigenvalue - exact) <= mode.error < 1e-3
    assert "exceptional point" in result.notes[0]


def test_near_an_exceptional_point_the_two_values_stay_apart():
    result = solve_exact(Model("spin-1/2", 1, hamiltonian="(1 - 1e-8) * X[0] / 8", jumps="Sm[0]"), modes=5)
    split = np.sqrt(1 - (1 - 1e-8) ** 2) / 4
    np.testing.assert_allclose(values_of(result), [-0.5, -0.75 + split, -0.75 - split], atol=1e-10)
    assert result.modes[2].condition_number > 1e3 and "only 3 distinct modes" in result.notes[0]


def test_modes_near_a_target(either_method):
    spec = random_model(5, "spin-1/2", "parity")
    target = -3 + 2j
    result = solve_exact(spec.model, modes=1, target=(-3, -2), target_modes=2)
    nearest = sorted(spec.twin.modes, key=lambda value: abs(value - target))[:2]
    expected = [spec.twin.modes[0], *sorted(nearest, key=lambda value: -value.real)]
    np.testing.assert_allclose(values_of(result), expected, atol=1e-9)


def test_eigenvectors_are_biorthonormal_modes_of_the_mpo(either_method):
    model = random_model(3, "spin-1/2", "weak", mirror=True).model
    for system in eigensystem(model, modes=2):
        matrix = elements(model.generator().mpo, system.basis)
        np.testing.assert_allclose(matrix @ system.right, system.right * system.values, atol=1e-8)
        np.testing.assert_allclose(
            matrix.conj().T @ system.left, system.left * system.values.conj(), atol=1e-8
        )
        np.testing.assert_allclose(system.left.conj().T @ system.right, np.eye(len(system.values)), atol=1e-8)


def test_a_sector_of_one_state():
    model = Model("fermion", 2, particles=2, jumps="n[i]")
    result = solve_exact(model, observables={"n": "n[i]"})
    assert result.converged and result.gap is None and result.observables["n"].re == [1, 1]


@pytest.mark.parametrize("case", ["bose-hubbard-12", "dephasing-20", "xxz-20"])
def test_what_cannot_fit_is_refused(case):
    (point,) = load_job(REFERENCE / f"{case}.toml").points()
    with pytest.raises(InputError, match="too large for exact diagonalisation"):
        solve_exact(point.model)

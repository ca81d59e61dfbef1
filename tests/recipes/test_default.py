"""The default recipe, against QuTiP, exact diagonalisation and closed forms."""

from types import SimpleNamespace

import numpy as np
import pytest
from in_memory import run_in_memory
from scipy.linalg import solve_continuous_lyapunov
from support.dense_generator import elements
from support.random_models import CELLS, SYMMETRIES, bose_hubbard, random_model

from clik_hpc._result import Mode
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.exact.solve import solve_exact
from clik_hpc.models.model import Model
from clik_hpc.questions.spectrum.result import gap
from clik_hpc.questions.spectrum.table import distinct
from clik_hpc.questions.steady_state.question import SteadyState
from clik_hpc.recipes.choice import default_recipe
from clik_hpc.tasks.combine import combine


class Run:
    def __init__(self, model, observables=None, **settings):
        self.problem = Problem(
            model.generator(), {k: model.measured(o) for k, o in (observables or {}).items()}
        )
        solver = Solver(**settings)
        self.recipe = default_recipe(self.problem, solver)
        _, self.rounds, self.ledger = run_in_memory(self.problem, solver, self.recipe)
        self.result = self.recipe.result(self.rounds, self.ledger)

    def dense(self, terms, side="right"):
        return combine(self.problem, terms, self.ledger, side, 10_000).to_dense()


def exact(model, modes, observables=None):
    return solve_exact(model, modes=modes, tolerance=1e-8, sectors=None, observables=observables or {})


def assert_modes(result, truth, factor=3):
    assert len(result.modes) == len(truth) + 1
    for mode, value in zip(result.modes[1:], truth, strict=True):
        assert abs(mode.eigenvalue - value) <= factor * mode.error + 1e-9


@pytest.mark.parametrize("symmetry", SYMMETRIES)
@pytest.mark.parametrize("kind", CELLS)
def test_random_models_match_qutip(kind, symmetry):
    seed = 10 * list(CELLS).index(kind) + SYMMETRIES.index(symmetry)
    spec = random_model(seed, kind, symmetry, mirror=seed % 3 == 0)
    result = Run(spec.model, spec.expressions, modes=3, tolerance=1e-6, seed=seed).result
    assert result.converged
    assert result.unique_steady_state
    assert_modes(result, spec.twin.modes[:3])
    for name, value in spec.twin.observables.items():
        found = result.observables[name]
        assert abs(complex(found.re, found.im) - value) <= 3 * found.error + 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_truncated_runs_reach_the_tolerance_within_their_errors(seed):
    spec = random_model(seed, "spin-1/2", ("none", "parity", "weak")[seed], 6)
    run = Run(spec.model, spec.expressions, modes=1, tolerance=0.03, max_bond_dimension=45)
    truth = exact(spec.model, 1, spec.expressions)
    assert any(run.ledger.info(b.states[-1]).saturated for work in run.rounds for b in work.branches)
    assert run.result.gap.error <= 0.03 * run.result.gap.value
    assert_modes(run.result, [truth.modes[1].eigenvalue])
    found, wanted = run.result.observables["n"], truth.observables["n"]
    assert abs(found.re - wanted.re) <= 3 * found.error


def test_a_starved_run_gives_up_and_then_extends():
    model = bose_hubbard(5, 3)
    run, truth = Run(model, tolerance=1e-3, max_bond_dimension=16), [exact(model, 1).modes[1].eigenvalue]
    assert not run.result.converged
    assert not run.result.modes[1].converged
    assert any("max_bond_dimension" in note for note in run.result.notes)
    assert_modes(run.result, truth)
    recipe, rounds = default_recipe(run.problem, Solver(modes=2, tolerance=1e-5)), list(run.rounds)
    while (work := recipe.plan(rounds, run.ledger)) is not None:
        run.ledger.carry_out(work)
        rounds.append(work)
    result = recipe.result(rounds, run.ledger)
    assert result.converged
    assert_modes(result, [mode.eigenvalue for mode in exact(model, 2).modes[1:]])


def test_a_preview_rests_on_the_finished_rounds():
    model = bose_hubbard(4, 3)
    run = Run(model)
    recipe = default_recipe(run.problem, Solver())
    assert recipe.preview([], run.rounds[0], run.ledger) is None
    preview = recipe.preview(run.rounds[:-1], run.rounds[-1], run.ledger)
    assert not preview.converged
    assert preview.gap.value == pytest.approx(exact(model, 1).gap.value, rel=0.02)


def test_the_time_limit_is_kept_and_named():
    result = Run(bose_hubbard(5, 3), tolerance=1e-8, max_time=0.5).result
    assert not result.converged
    assert result.time <= 0.5 + 1e-12
    assert any("max_time" in note for note in result.notes)


@pytest.mark.parametrize(("symmetry", "mirror"), [("strong", True), ("weak", False), ("none", False)])
def test_modes_are_biorthonormal_eigenvectors(symmetry, mirror):
    spec = random_model(5, "spin-1/2", symmetry, 3 + mirror, mirror=mirror)
    run = Run(spec.model, modes=3, tolerance=1e-10)
    basis = np.array(list(np.ndindex(*[4] * spec.model.length)))
    generator = elements(run.problem.generator.mpo, basis)
    modes = run.recipe.vectors(run.rounds, run.ledger)[0]
    right, left = (
        np.array([run.dense(getattr(m, side), side) for m in modes]).T for side in ("right", "left")
    )
    values = np.array([mode.eigenvalue for mode in run.result.modes])
    misfit = (left.conj().T @ right - np.eye(4)) / np.linalg.norm(left, axis=0)[:, None]
    assert np.abs(misfit).max() <= 1e-5  # for unit vectors, the root of the tolerance
    assert generator @ right == pytest.approx(right * values, abs=1e-5)
    unit = left / np.linalg.norm(left, axis=0)
    assert generator.conj().T @ unit == pytest.approx(unit * values.conj(), abs=1e-5)
    conditions = np.linalg.norm(left, axis=0) * np.linalg.norm(right, axis=0)
    assert [m.left_norm * m.right_norm for m in modes] == pytest.approx(conditions, rel=1e-5)
    assert run.result.modes[0].condition_number == pytest.approx(conditions[0], rel=1e-5)


def test_fidelity_bounds_enclose_the_true_fidelity():
    model = bose_hubbard(5, 3)
    rough, fine = Run(model, modes=0, bond_dimension=30), Run(model, modes=0)
    terms = [run.recipe.vectors(run.rounds, run.ledger)[0][0].right for run in (rough, fine)]
    a, b = combine(rough.problem, terms[0], rough.ledger, "right", 30).to_dense(), fine.dense(terms[1])
    true = abs(np.vdot(a, b)) ** 2 / (np.vdot(a, a) * np.vdot(b, b)).real
    assert rough.result.fidelity.lower <= true <= rough.result.fidelity.upper < 1
    assert rough.result.effective_bond_dimension == 30  # the steady state is one swept state


def test_a_target_adds_the_mode_nearest_to_it():
    model = bose_hubbard(4, 3)
    deep = exact(model, 14).modes[-1].eigenvalue
    result = Run(model, target=(deep.real + 0.01, deep.imag), angles=(0.05,)).result
    assert result.converged
    assert_modes(result, [exact(model, 1).modes[1].eigenvalue, deep])


def test_repeated_eigenvalues_are_listed_once():
    """Free decaying spins: sums of 0, −1 and −1/2 ± i, each many times over."""
    result = Run(
        Model("spin-1/2", 5, hamiltonian=["Z[i] / 2"], jumps=["Sm[i]"]), modes=4, tolerance=1e-6
    ).result
    assert result.converged
    assert_modes(result, [-0.5 + 1j, -1, -1 + 2j, -1.5 + 1j])


def test_a_crowded_spectrum_settles():
    hamiltonian = ["X[i] * X[i+1] + Y[i] * Y[i+1] + Z[i] * Z[i+1]"]
    model = Model("spin-1/2", 6, particles=3, hamiltonian=hamiltonian, jumps=["0.3 * Z[i]"])
    result = Run(model, modes=4, tolerance=1e-4).result
    assert result.converged
    assert_modes(result, [mode.eigenvalue for mode in exact(model, 4).modes[1:]])


def test_a_tiny_gap_is_not_taken_for_a_second_steady_state():
    result = Run(Model("spin-1/2", 2, hamiltonian=["X[0]"], jumps=["Sm[0]", "0.01 * Sm[1]"])).result
    assert result.converged
    assert result.unique_steady_state
    assert_modes(result, [-0.5e-4])


def test_a_strong_parity_means_several_steady_states():
    model = Model("spin-1/2", 4, hamiltonian=["X[i] * X[i+1]", "0.7 * Z[i]"], jumps=["Z[i]"])
    assert not Run(model, max_bond_dimension=8, tolerance=0.01).result.unique_steady_state


def test_dephasing_beyond_complete_bases_matches_its_closed_equation():
    """Under dephasing the correlation matrix obeys dC/dt = i[h, C] − γ (C − diag C)."""
    length = 12
    model = Model("fermion", length, particles=2, hamiltonian=["cdag[i] * c[i+1] + h.c."], jumps=["2 * n[i]"])
    hop, one = np.eye(length, k=1) + np.eye(length, k=-1), np.eye(length)
    closed = 1j * (np.kron(hop, one) - np.kron(one, hop)) - 4 * np.diag(1 - one.ravel())
    result = Run(model, {"n": "n[3]"}, time_step=0.5).result
    assert result.converged
    assert_modes(result, [np.sort(np.linalg.eigvals(closed).real)[-2]])
    assert result.observables["n"].re == pytest.approx(2 / length, abs=1e-4)


def test_the_gap_covers_a_close_second_mode_with_a_wider_error():
    first = Mode(re=-0.55, im=0.3, error=0.001, converged=True)
    close, far = (Mode(re=re, im=0, error=0.015, converged=True) for re in (-0.555, -0.6))
    assert gap([first, close], [], []).error == pytest.approx(0.01)
    assert gap([first, far], [], []).error == first.error


def test_a_clearly_slower_mode_comes_first_though_the_errors_overlap():
    """Only rates within a tenth of the tolerance tie, and are listed by their frequency."""
    waving, real = (
        SimpleNamespace(value=z, error=0.03, rounding=0, guess=SimpleNamespace(defective=False))
        for z in (-0.5565 + 0.28j, -0.5645 + 0j)
    )
    assert [each.best for each in distinct([real, waving], 0.03)] == [waving, real]
    assert [each.best for each in distinct([waving, real], 0.3)] == [real, waving]


def hatano_nelson(length):
    """The model, and the matrix X of d⟨c⟩/dt = X⟨c⟩, whose eigenvalues add up to those of 𝓛."""
    jumps = ["c[i] + exp(1j) * c[i+1]", "c[0]", f"c[{length - 1}]", "sqrt(0.1) * cdag[i]"]
    model = Model("fermion", length, hamiltonian="-0.15 * (cdag[i] * c[i+1] + h.c.)", jumps=jumps)
    hop = 0.15j * (np.eye(length, k=1) + np.eye(length, k=-1))
    loss = np.exp(1j) * np.eye(length, k=1) + np.exp(-1j) * np.eye(length, k=-1)
    return model, hop - loss / 2 - 1.05 * np.eye(length)


def test_the_error_comes_from_a_check_below_and_chi_does_not_rise_for_it():
    model = bose_hubbard(7, 3)
    run = Run(model, tolerance=1e-2, search=False)
    sweeps = [each for work in run.rounds for each in work.sweeps if not each.steady]
    assert run.result.converged and not run.result.searched
    assert_modes(run.result, [exact(model, 1).modes[1].eigenvalue])
    assert sweeps[-1].check and sweeps[-1].bond_dimension < sweeps[-2].bond_dimension


def test_a_mode_with_one_simple_side_is_found():
    """The left modes of a boundary-driven XX chain are quadratic in fermions, and the right ones are not."""
    length, jumps = 8, ["sqrt(1.5) * Sp[0]", "sqrt(0.5) * Sm[0]", "sqrt(0.5) * Sp[7]", "sqrt(1.5) * Sm[7]"]
    model = Model("spin-1/2", length, hamiltonian="X[i] * X[i+1] + Y[i] * Y[i+1]", jumps=jumps)
    drift = 2j * (np.eye(length, k=1) + np.eye(length, k=-1)) - np.diag([1, *[0] * (length - 2), 1])
    run = Run(model, sectors=[0], tolerance=1e-3)
    result = run.result
    assert result.converged
    assert abs(result.gap.value + 2 * np.linalg.eigvals(drift).real.max()) <= 3 * result.gap.error


def test_a_long_skewed_steady_state_solves_its_lyapunov_equation():
    model, drift = hatano_nelson(32)
    result = Run(model, {"n": "n[i]"}, modes=0).result
    truth = solve_continuous_lyapunov(drift, -0.1 * np.eye(32)).diagonal().real
    assert result.converged
    assert np.all(np.abs(result.observables["n"] - truth) <= 3 * np.array(result.observables["n"].error))


def test_an_evolved_steady_state_lies_within_its_errors(monkeypatch):
    """The usual sweeps fail on this chain at 20 sites. Here they are passed over, as are absorbing ones."""
    monkeypatch.setattr("clik_hpc.recipes.choice._drive", lambda *_: None)
    monkeypatch.setattr(SteadyState, "_sweeps_failed", True)
    bond = "X[i] * X[i+1] + Y[i] * Y[i+1] + 0.5 * Z[i] * Z[i+1]"
    model = Model("spin-1/2", 6, hamiltonian=bond, jumps=["sqrt(2) * Sp[0]", "sqrt(2) * Sm[5]"])
    observables = {"current": "2 * (X[i] * Y[i+1] - Y[i] * X[i+1])"}
    run = Run(model, observables, modes=0)
    truth = solve_exact(model, modes=0, tolerance=1e-6, sectors=None, observables=observables)
    found = run.result.observables["current"]
    assert any(branch.steady for work in run.rounds for branch in work.branches)
    assert run.result.converged
    assert np.all(np.abs(found - truth.observables["current"][:]) <= 3 * np.array(found.error) + 1e-9)


def test_levels_that_tie_in_their_real_part_are_listed_by_frequency():
    fields = ["0.5 * Z[0]", "0.8 * Z[1]", "1.3 * Z[2]"]
    result = Run(Model("spin-1/2", 3, hamiltonian=fields, jumps="Sm[i]"), modes=3, tolerance=1e-5).result
    assert result.converged
    assert_modes(result, [-0.5 + 1j, -0.5 + 1.6j, -0.5 + 2.6j])


def test_the_modes_of_a_gauged_run_are_physical():
    model = Model("spin-1/2", 5, particles=2, jumps=["Sp[i+1] * Sm[i]", "0.3 * Sp[i] * Sm[i+1]", "n[i]"])
    run = Run(model, tolerance=1e-9)
    assert any(sweeps.gauge for work in run.rounds for sweeps in work.sweeps)
    generator = elements(run.problem.generator.mpo, np.array(list(np.ndindex(*[4] * 5))))
    for mode in run.recipe.vectors(run.rounds, run.ledger)[0]:
        right = run.dense(mode.right)
        assert generator @ right == pytest.approx(mode.eigenvalue * right, abs=1e-4)

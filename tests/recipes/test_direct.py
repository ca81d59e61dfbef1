"""The recipe for small sectors, against QuTiP and closed forms."""

import numpy as np
import pytest
from in_memory import run_in_memory
from scipy.linalg import expm
from support import hard_models
from support.dense_generator import elements
from support.hard_models import assert_resolved, cat_qubit, kerr, skin_effect, spectator
from support.random_models import CELLS, SYMMETRIES, bose_hubbard, random_model

import clik_hpc as clik
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.mps.algorithms.explicit import SectorBasis
from clik_hpc.pipeline.finished import StoredRun, prune
from clik_hpc.recipes.choice import make_recipe
from clik_hpc.recipes.direct.recipe import DirectRecipe
from clik_hpc.tasks.combine import combine


class DirectRun:
    def __init__(self, model, observables=None, **settings):
        measured = {name: model.measured(each) for name, each in (observables or {}).items()}
        self.problem = Problem(model.generator(), measured)
        self.recipe, self.rounds, self.ledger = run_in_memory(self.problem, Solver(**settings))
        assert [bool(work.diagonalisations) for work in self.rounds] == [True]
        self.result = self.recipe.result(self.rounds, self.ledger)


@pytest.mark.parametrize("symmetry", SYMMETRIES)
@pytest.mark.parametrize("kind", CELLS)
def test_random_models_match_qutip(kind, symmetry):
    seed = 10 * list(CELLS).index(kind) + SYMMETRIES.index(symmetry)
    spec = random_model(seed, kind, symmetry, mirror=seed % 3 == 0)
    result = DirectRun(spec.model, spec.expressions, modes=3, tolerance=1e-8).result
    assert result.converged and result.unique_steady_state
    for mode, value in zip(result.modes[1:], spec.twin.modes[:3], strict=True):
        assert abs(mode.eigenvalue - value) <= mode.error + 1e-13
    for name, value in spec.twin.observables.items():
        found = result.observables[name]
        assert abs(complex(found.re, found.im) - value) <= found.error + 1e-13


@pytest.mark.parametrize(("symmetry", "members"), [("strong", 2), ("weak", 3), ("parity", 9), ("none", 1)])
def test_a_sector_written_out_keeps_every_entry(symmetry, members):
    generator = random_model(1, "spin-boson", symmetry, 4).model.generator()
    basis = SectorBasis(generator.mpo, generator.sectors[-1 if symmetry == "parity" else 0].charge)
    some = np.arange(0, len(basis), 7)
    matrix = basis.matrix(generator.mpo).toarray()[np.ix_(some, some)]
    np.testing.assert_allclose(matrix, elements(generator.mpo, basis.levels[some]), atol=1e-13)
    columns = 10.0 ** np.random.default_rng(0).uniform(-40, 0, (len(basis), members))
    state, places = basis.state(columns), np.ravel_multi_index(basis.levels.T, [4, 9, 4, 9])
    for k in range(members):
        dense = state.member(k).to_dense()
        assert np.array_equal(dense[places], columns[:, k]) and np.count_nonzero(dense) == len(basis)


@pytest.mark.parametrize(("symmetry", "mirror"), [("strong", True), ("weak", False), ("parity", True)])
def test_modes_are_biorthonormal_eigenvectors(symmetry, mirror):
    spec = random_model(5, "spin-1/2", symmetry, 3, mirror=mirror)
    run = DirectRun(spec.model, modes=4, target=(-3, 2), target_modes=2)
    generator = elements(run.problem.generator.mpo, np.array(list(np.ndindex(4, 4, 4))))
    modes = run.recipe.vectors(run.rounds, run.ledger)[0]
    right, left = (
        np.array([combine(run.problem, getattr(m, side), run.ledger, side, 99).to_dense() for m in modes]).T
        for side in ("right", "left")
    )
    values = np.array([mode.eigenvalue for mode in run.result.modes])
    assert len(values) > 5 and left.conj().T @ right == pytest.approx(np.eye(len(values)), abs=1e-10)
    assert generator @ right == pytest.approx(right * values, abs=1e-10)
    assert generator.conj().T @ left == pytest.approx(left * values.conj(), abs=1e-10)
    conditions = np.linalg.norm(left, axis=0) * np.linalg.norm(right, axis=0)
    assert [m.left_norm * m.right_norm for m in modes] == pytest.approx(conditions)
    assert [m.condition_number for m in run.result.modes] == pytest.approx(conditions)


@pytest.mark.parametrize(
    ("make", "arguments"),
    [
        (cat_qubit, (35, 8.0, 0.01)),
        (kerr, (50, 5.0, 0.2, 5.3)),
        (spectator, (1e10,)),
        (skin_effect, (40, 0.03)),
    ],
)
def test_models_that_strain_double_precision(make, arguments):
    if make in (cat_qubit, kerr) and not hard_models.HAS_EXTENDED_PRECISION:
        pytest.skip("needs long doubles")
    case = make(*arguments)
    assert_resolved(DirectRun(case.model, {"o": case.observable}).result, case)


@pytest.mark.parametrize("seed", range(6))
def test_no_mode_is_lost_to_a_rough_value_that_overlaps_the_steady_states(seed):
    rng = np.random.default_rng(seed)
    case = skin_effect(int(rng.integers(28, 44)), rng.uniform(0.1, 0.3))
    assert_resolved(DirectRun(case.model, {"o": case.observable}).result, case)


def test_skewed_modes_keep_their_small_entries_in_the_store():
    length, backward = 20, 0.01
    solution = clik.solve(skin_effect(length, backward).model, modes=length - 1)
    start, times = [1] + [0] * (length - 1), [0.5, 2.0]
    walk = np.eye(length, k=-1) + backward * np.eye(length, k=1)
    walk -= np.diag(walk.sum(axis=0))
    expected = [expm(t * walk)[0, 0] for t in times]
    assert solution.modes[1].condition_number > 1e15
    # On the first site each right mode is tiny and each left mode huge.
    assert np.ravel(solution.relaxation("n[0]", start, times=times).re) == pytest.approx(expected, abs=1e-9)


def test_the_choice_follows_the_size_the_time_step_and_the_bond_limit():
    def is_direct(model, **settings):
        return isinstance(make_recipe(Problem(model.generator()), Solver(**settings)), DirectRecipe)

    small, oscillator = bose_hubbard(), clik.Model("boson", 1, max_occupation=150, jumps="b[0] - 2")
    assert is_direct(small) and is_direct(oscillator) and not is_direct(bose_hubbard(10, 5))
    assert not any(
        is_direct(small, **s) for s in ({"time_step": 0.1}, {"bond_dimension": 8}, {"recipe": "paper"})
    )


def test_sectors_and_the_steady_state_alone():
    model = clik.Model("spin-1/2", 4, hamiltonian="(1 + i % 2) * Z[i]", jumps="Sm[i]")
    kept = DirectRun(model, {"z": "Z[0]"}, modes=2, sectors=(-2,)).result
    assert [mode.eigenvalue for mode in kept.modes] == pytest.approx([0, -1 + 4j, -1 + 6j])
    assert kept.sectors == [2] and kept.observables["z"].re == pytest.approx(-1)
    alone = DirectRun(model, modes=0)
    assert alone.result.converged and alone.result.gap is None and len(alone.rounds[0].series) == 1
    assert alone.result.fidelity.lower == pytest.approx(1) and alone.result.bond_dimension == 16


def test_a_store_extends_only_where_more_is_asked(tmp_path):
    spec = random_model(2, "spin-1/2", "weak")
    first = clik.solve(spec.model, modes=2, directory=tmp_path)
    fewer = clik.solve(spec.model, directory=tmp_path, observables={"n": "n[0]"})
    assert len(StoredRun(tmp_path).rounds) == 1 and fewer.gap == first.gap
    assert fewer.observables["n"].re == pytest.approx(spec.twin.observables["n"].real)
    prune(tmp_path)
    more = clik.solve(spec.model, modes=4, directory=tmp_path)
    assert len(StoredRun(tmp_path).rounds) == 2
    assert [mode.eigenvalue for mode in more.modes[1:]] == pytest.approx(spec.twin.modes[:4])


def test_a_run_stopped_while_it_extends_is_not_converged():
    run = DirectRun(bose_hubbard())
    result = make_recipe(run.problem, Solver(modes=3)).result(run.rounds, run.ledger)
    assert not result.converged and not result.notes and result.gap == run.result.gap

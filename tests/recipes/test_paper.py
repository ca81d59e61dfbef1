import re
from pathlib import Path

import numpy as np
import pytest
from in_memory import MemoryLedger
from support.dense_generator import elements
from support.hard_models import spectator
from support.random_models import bose_hubbard, random_model

from clik_hpc._errors import InputError
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Round
from clik_hpc.exact.solve import solve_exact
from clik_hpc.job.load import load_job
from clik_hpc.models.model import Model
from clik_hpc.models.physics.baths import Bath
from clik_hpc.mps.algorithms.contract import element, overlap
from clik_hpc.pipeline.run import run
from clik_hpc.pipeline.scheduling.workers import Workers
from clik_hpc.recipes.paper import branches, contour
from clik_hpc.recipes.paper.branches import Variant
from clik_hpc.recipes.paper.recipe import PaperRecipe
from clik_hpc.tasks.combine import combine
from clik_hpc.tasks.configurations import Configurations, Elements
from clik_hpc.tasks.series import make_samples
from clik_hpc.tasks.starts import identity
from clik_hpc.tasks.warm_up import WarmUp

REFERENCE = Path(__file__).parents[1] / "reference"
QUICK = Variant(configurations=6)


def reference(name):
    return load_job(REFERENCE / f"{name}.toml", []).point(0).model


class Run:
    def __init__(self, model, observables=None, variant=QUICK, **settings):
        measured = {name: model.measured(text) for name, text in (observables or {}).items()}
        self.problem = Problem(model.generator(), measured)
        self.ledger, self.rounds, self._variant = MemoryLedger(self.problem), [], variant
        self.go_on(**settings)

    def go_on(self, **settings):
        self.recipe = PaperRecipe(self.problem, Solver(recipe="paper", **settings), self._variant)
        while (work := self.recipe.plan(self.rounds, self.ledger)) is not None:
            self.ledger.carry_out(work)
            self.rounds.append(work)
        self.result = self.recipe.result(self.rounds, self.ledger)


def exact(model, observables=None, modes=2):
    return solve_exact(model, modes=modes, tolerance=1e-6, sectors=[0], observables=observables or {})


def assert_errors_hold(result, truth, everywhere=False):
    for mode, true in zip(result.modes, truth.modes, strict=False):
        if mode.converged or everywhere:
            assert abs(mode.eigenvalue - true.eigenvalue) <= mode.error + true.error
    for name, found in result.observables.items():
        true = truth.observables[name]
        assert np.all(np.hypot(np.subtract(found.re, true.re), np.subtract(found.im, true.im)) <= found.error)


@pytest.mark.parametrize("seed", range(8))
def test_configurations_stay_in_the_sector_and_have_the_right_elements(seed):
    generator = random_model(seed).model.generator()
    configurations = Configurations(generator)
    first = configurations.random(np.random.default_rng(seed))
    members = [first, *configurations.neighbours(first)]
    operators, adjoints = configurations.added_operators(members, 0)
    assert np.count_nonzero(adjoints == np.arange(len(adjoints))) == len(members) > 1
    assert np.array_equal(
        operators[adjoints].T, [p[s] for p, s in zip(generator.dagger, operators.T, strict=True)]
    )
    assert np.allclose(Elements(generator.mpo)(operators, operators), elements(generator.mpo, operators))


def test_only_a_free_total_is_changed_on_single_sites():
    free = Model("boson", 3, max_occupation=2, jumps=["b[i]"])
    assert set(Configurations(bose_hubbard(3).generator()).neighbours((2, 0, 0))) == {(1, 1, 0)}
    assert set(Configurations(free.generator()).neighbours((2, 0, 0))) == {
        (1, 1, 0),
        (1, 0, 0),
        (2, 1, 0),
        (2, 0, 1),
    }


def test_a_warm_up_over_every_configuration_ends_at_the_exact_modes():
    model = bose_hubbard(3)
    problem, slowest = Problem(model.generator()), exact(model).modes[1].eigenvalue
    for side, traceless, expected in [("right", False, 0), ("right", True, slowest), ("left", False, 0)]:
        first, *_, last = WarmUp(problem, side, traceless, np.random.default_rng(0)).iterations()
        assert last.configurations == 6
        assert last.expectation == pytest.approx(expected, abs=1e-9)
        assert first.expectation.real < last.expectation.real - 0.1


@pytest.mark.parametrize("configurations", [0, 6])
def test_starts_are_physical_or_traceless_and_the_warm_ones_slow(configurations):
    problem = Problem(bose_hubbard(5, 3).generator())
    like, variant = branches.template(problem, Solver()), Variant(configurations=configurations)
    for branch in branches.evolutions(problem, like, [0.1], variant, ["right", "left"])[:4]:
        state, _ = next(make_samples(problem, branch, None))
        trace = abs(overlap(identity(problem), state))
        assert trace < 1e-12 if branch.start.kind == "traceless" else trace > 0.1
        if configurations:
            assert (
                -element(state, problem.operator(branch.side), state)[1].real < problem.generator.rate * 5 / 3
            )
        else:
            assert state.bond_dimension == 1


def test_the_angle_search_brackets_the_steepest_mode():
    model = Model("spin-1/2", 2, hamiltonian=["1.5 * X[i]"], jumps=["Sm[i]"])
    problem = Problem(model.generator())
    steepest = min(np.arctan2(-mode.re, mode.im) for mode in exact(model, modes=15).modes[1:])
    probes = contour.probes(branches.template(problem, Solver()), problem.generator.rate)
    ledger = MemoryLedger(problem)
    ledger.carry_out(Round(branches=probes, blocks=()))
    assert steepest / 2.5 < contour.largest_angle(probes, ledger, problem.generator.rate) < steepest


@pytest.fixture(scope="module")
def converged():
    return Run(bose_hubbard(), {"obdm": "bdag[i] * b[j]"}, modes=2, tolerance=1e-2)


def test_the_papers_model_converges_to_the_exact_answer(converged):
    result = converged.result
    assert result.converged and result.unique_steady_state and not result.notes
    assert_errors_hold(result, exact(bose_hubbard(), {"obdm": "bdag[i] * b[j]"}))
    assert [(b.side, b.angle > 0) for b in result.branches] == [
        (side, tilted) for side in ("right", "left") for tilted in (False, True)
    ]
    assert result.effective_bond_dimension == sum(sum(b.bond_dimension) for b in result.branches[:2])
    first, *_, last = (
        abs(complex(*c.eigenvalues[1]) - result.modes[1].eigenvalue) for c in result.convergence
    )
    assert last == 0 < first


def test_observables_are_hermitised_and_symmetrised():
    result = Run(bose_hubbard(), {"obdm": "bdag[i] * b[j]"}, modes=0, max_time=0.6, angles=(0.2,)).result
    matrix = np.array(result.observables["obdm"].re) + 1j * np.array(result.observables["obdm"].im)
    assert np.allclose(matrix, matrix.conj().T, atol=1e-10) and np.allclose(
        matrix, matrix[::-1, ::-1], atol=1e-10
    )
    assert not result.converged and "max_time" in result.notes[-1]


def test_left_and_right_modes_are_biorthonormal_eigenvectors(converged):
    problem, modes = converged.problem, converged.recipe.vectors(converged.rounds, converged.ledger)[0]
    lefts, rights = (
        [combine(problem, getattr(mode, side), converged.ledger, side, 99) for mode in modes]
        for side in ("left", "right")
    )
    products = np.array([[element(left, problem.generator.mpo, right) for right in rights] for left in lefts])
    assert np.allclose(products[..., 0], np.eye(3), atol=0.02)
    assert np.allclose(products[..., 1].diagonal(), [m.eigenvalue for m in converged.result.modes], atol=0.01)
    norms = [np.sqrt(abs(overlap(a, a) * overlap(b, b))) for a, b in zip(lefts, rights, strict=True)]
    assert norms == pytest.approx([mode.condition_number for mode in converged.result.modes], rel=1e-4)


@pytest.mark.parametrize("seed", [3, 5, 12, 13, 27, 35])
def test_errors_hold_on_random_models(seed):
    spec = random_model(seed)
    found = Run(
        spec.model, spec.expressions, Variant(), modes=2, sectors=(0,), tolerance=0.03, seed=seed
    ).result
    assert all(observable.converged for observable in found.observables.values())
    assert_errors_hold(found, exact(spec.model, spec.expressions))


def test_a_starved_run_says_so_and_is_not_converged():
    model, density = bose_hubbard(4, 3), {"n": "n[i]"}
    result = Run(model, density, bond_dimension=10, time_step=0.1, angles=(0.05,), tolerance=0.01).result
    assert not result.converged and not result.modes[1].converged
    assert any("one χ does not show the truncation error" in note for note in result.notes)
    assert_errors_hold(result, exact(model, density, modes=1), everywhere=True)


def test_a_bond_dimension_that_bound_converges_only_once_it_was_varied():
    model = Model("spin-1/2", 4, hamiltonian=["0.3 * X[i] * X[i+1]", "Z[i] + 0.3 * X[i]"], jumps="Sm[i]")
    settings = {"modes": 0, "time_step": 0.1, "angles": (0.05,), "tolerance": 0.05}
    found = Run(model, {"z": "Z[i]"}, bond_dimension=6, **settings)
    assert not (found.result.converged or found.result.observables["z"].converged)
    assert np.max(found.result.observables["z"].error) < 0.05
    found.go_on(bond_dimension=12, **settings)
    assert found.result.converged and "since χ = 6" in found.result.notes[0]
    assert_errors_hold(found.result, exact(model, {"z": "Z[i]"}))


def test_a_tighter_tolerance_lengthens_the_same_branches():
    found = Run(bose_hubbard(), tolerance=0.3, angles=(0.05,))
    before = found.result
    found.go_on(tolerance=1e-4, angles=(0.05,))
    assert found.result.converged and found.result.time > before.time
    assert [b.name for b in found.result.branches] == [b.name for b in before.branches]


@pytest.mark.parametrize(
    ("variant", "settings", "angles"),
    [
        (Variant(complex_time=False, left=False, configurations=0, stop_early=False), {}, [0]),
        (Variant(real_time=False, left=False, configurations=0, stop_early=False), {"angles": (0.1,)}, [0.1]),
        (QUICK, {"angles": (-0.1,)}, [0, -0.1] * 2),
    ],
)
def test_the_methods_compared_with_find_the_gap_too(variant, settings, angles):
    result = Run(bose_hubbard(), None, variant, max_time=8, **settings).result
    assert [branch.angle for branch in result.branches] == angles
    assert result.modes[1].eigenvalue == pytest.approx(exact(bose_hubbard()).modes[1].eigenvalue, abs=0.01)


def test_sectors_that_were_not_searched_are_named():
    model = reference("decaying-qubit")
    result = Run(model).result
    assert not result.converged and not result.modes[1].converged and "others (1)" in result.notes[0]
    assert Run(model, sectors=(0,)).result.converged and Run(model, modes=0).result.converged
    with pytest.raises(InputError, match="only sector 0"):
        Run(model, sectors=(1,))


def test_several_steady_states_and_exceptional_points_are_seen():
    assert not Run(reference("collective-decay"), sectors=(0,)).result.unique_steady_state
    defective = Run(reference("exceptional-point"), modes=2).result.modes[2]
    assert defective.exceptional and abs(defective.eigenvalue + 0.75) <= defective.error


def test_a_sector_of_one_state():
    result = Run(Model("fermion", 2, particles=2, jumps=["n[i]"]), {"n": "n[0]"}).result
    assert result.converged and result.gap is None and result.observables["n"].re == pytest.approx(1)


def test_a_hierarchy_of_a_bath():
    bath = Bath("X[0]", amplitudes=[0.2], rates=[1.0], depth=3)
    model = Model("spin-1/2", 1, hamiltonian=["0.5 * Z[0]"], jumps=["0.5 * Sm[0]"], baths=[bath])
    result = Run(model, {"z": "Z[0]"}, sectors=(0,), tolerance=0.01).result
    assert result.converged
    assert_errors_hold(result, exact(model, {"z": "Z[0]"}))


def test_through_the_store(tmp_path):
    overrides = ["solver.recipe=paper", "solver.modes=1", "solver.tolerance=1e-3"]
    point = load_job(REFERENCE / "complex-jump.toml", overrides).point(0)
    result = run(point, tmp_path, workers=Workers(cores=1, dashboard=None))
    assert result.converged and result.method == "paper" and result.modes[1].condition_number > 1
    assert_errors_hold(result, exact(point.model, point.observables))


def test_a_rate_below_the_resolution_is_bounded_and_not_called_converged():
    case = spectator(1e8)
    result = Run(case.model, sectors=(0,)).result
    assert not result.converged and not any(mode.converged for mode in result.modes[1:])
    bounds = [float(bound) for bound in re.findall(r"gap is below ([\d.e+-]+\d)", " ".join(result.notes))]
    assert bounds and all(case.gap < bound < 100 * case.gap for bound in bounds)

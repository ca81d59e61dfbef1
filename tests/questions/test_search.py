"""The default recipe's search, without the sweeps, against the exact evolution."""

from types import SimpleNamespace

import numpy as np
import pytest
from in_memory import MemoryLedger, run_in_memory
from support.random_models import bose_hubbard

from clik_hpc import solve_exact
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Round, Start
from clik_hpc.models.model import Model
from clik_hpc.mps.algorithms.canonical import Truncation
from clik_hpc.mps.algorithms.contract import overlap
from clik_hpc.mps.solvers.propagator import propagate
from clik_hpc.questions.common.ladder import Error, Ladder
from clik_hpc.questions.common.plan import Plan
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.questions.spectrum import find
from clik_hpc.questions.spectrum.evidence import Evidence
from clik_hpc.questions.spectrum.search import lead_of
from clik_hpc.questions.spectrum.sectors import Sectors
from clik_hpc.questions.spectrum.table import Table
from clik_hpc.recipes.default.recipe import DefaultRecipe
from clik_hpc.tasks import starts
from clik_hpc.tasks.combine import combine, fit
from clik_hpc.tasks.images import coordinates, image


def searched(problem, solver, count):
    evidence, ledger = Evidence(problem), MemoryLedger(problem)
    for _ in range(count):
        search = Sectors(Table(problem, evidence, solver, Tuning())).first.search
        find.stretch(plan := Plan(), search, ["right"], (), wider=False)
        work = plan.as_round()
        ledger.carry_out(work)
        evidence.read(work, ledger)
    return evidence.sector(0).stretches, ledger


def misplaced_weight(problem, branch, ledger):
    """Between the first two samples, for each decay time."""
    first, second = (coordinates(problem, ledger.state(state)) for state in branch.states[:2])
    charge = problem.sector(0).charge
    exact, growth = propagate(problem.operator(branch.side), charge, first, branch.interval, 1e-10)
    return (1 - abs(np.vdot(exact, second)) ** 2) / -growth


def test_the_search_resolves_frequencies_that_weak_dissipation_leaves_undamped():
    """Too long a step spreads the slowest mode over the others, and it then seems to be absent."""
    model = Model("spin-1/2", 12, particles=1, hamiltonian=["Sp[i] * Sm[i+1] + h.c."], jumps=["0.3 * n[i]"])
    problem = Problem(model.generator())
    adapted, ledger = searched(problem, Solver(), 5)
    assert misplaced_weight(problem, adapted[-1].branch, ledger) < 0.02
    fixed, ledger = searched(problem, Solver(time_step=adapted[0].time_step), 5)
    assert misplaced_weight(problem, fixed[-1].branch, ledger) > 0.1
    assert fixed[-1].step_error > 5 * adapted[-1].step_error


def test_the_other_side_of_a_complex_mode_starts_orthogonal_to_its_conjugate():
    problem = Problem(bose_hubbard(5).generator())
    stretches, ledger = searched(problem, Solver(), 3)
    ritz = next(each for each in stretches[-1].values if each.value.imag > 0)
    own, dual = (combine(problem, terms, ledger, "right", 1000) for terms in (ritz.vector, ritz.dual))
    conjugate = image(problem, own, 1)
    assert abs(overlap(conjugate, own)) > 0.05
    assert abs(overlap(conjugate, dual)) < 1e-6 * abs(overlap(own, dual))


def test_a_wider_search_clears_the_doubt_about_a_faster_mode():
    """The second even mode lies near the gap, and a large `hastened` puts it in doubt."""
    model = Model("spin-1/2", 10, hamiltonian=["0.5 * Z[i] * Z[i+1]", "0.5 * X[i]"], jumps=["Sm[i]"])
    problem, solver = Problem(model.generator()), Solver(tolerance=0.01)
    recipe, rounds, ledger = run_in_memory(
        problem, solver, DefaultRecipe(problem, solver, Tuning(hastened=300))
    )
    judged = [recipe.judge(rounds[:count], ledger)[0].sectors.first.widens for count in range(len(rounds))]
    selection = recipe.judge(rounds, ledger)[0].sectors.first
    search, ritz = selection.search, selection.search.unswept[0]
    assert sum(judged) == 1
    assert selection.done
    assert (
        ritz.value.real + search.doubt(ritz) < search.edge < ritz.value.real - search.hastened * search.edge
    )


def test_a_search_that_goes_on_from_a_fitted_sum_holds_no_steady_state():
    """Its share would grow, and give a Ritz value that is slower than any mode."""
    model = Model("spin-1/2", 10, hamiltonian=["Z[i] * Z[i+1]", "X[i]"], jumps=["Sm[i]"])
    problem = Problem(model.generator())
    (*_, last), ledger = searched(problem, Solver(max_bond_dimension=6), 2)
    start, trace = Start(kind="combination", terms=last.values[0].vector), starts.identity(problem)
    branch = last.branch.model_copy(update={"name": "next", "start": start, "samples": 1})
    ledger.carry_out(Round(branches=(branch,)))
    assert abs(overlap(trace, fit(problem, start.terms, ledger, "right", Truncation(6))[0])) > 1e-5
    assert abs(overlap(trace, ledger.state(branch.states[0]))) < 1e-12


def test_a_narrow_copy_of_a_mode_takes_it_out_of_the_search():
    model, solver = bose_hubbard(6), Solver(tolerance=1e-4)
    problem, (_, first, second, *_) = Problem(model.generator()), solve_exact(model, modes=2).modes
    recipe, rounds, ledger = run_in_memory(problem, solver, DefaultRecipe(problem, solver))
    result, lead = recipe.result(rounds, ledger), recipe.judge(rounds, ledger)[0].first.lead
    ((copy, mode),) = lead.known.items()
    assert ledger.info(copy).bond_dimension < mode.info.bond_dimension
    assert result.converged and abs(result.gap.value + first.re) <= result.gap.error
    assert lead.values[0].value == pytest.approx(second.eigenvalue, rel=0.1)


@pytest.mark.parametrize(
    ("right", "left", "growing", "chosen"),
    [
        (2e-3, 1e-6, False, "right"),
        (1e-2, 5e-3, False, "right"),
        (1e-2, 2e-3, False, "left"),
        (2e-3, 1e-3, True, "left"),
    ],
)
def test_the_left_side_leads_only_where_truncation_spoils_the_right(right, left, growing, chosen):
    last, values = SimpleNamespace(saturated=True, bond_dimension=18), [SimpleNamespace(value=growing - 0.5)]
    stretches = [
        SimpleNamespace(round=3, side=side, discarded_weight=weight, last=last, values=values)
        for side, weight in (("right", right), ("left", left))
    ]
    assert lead_of(stretches, Tuning()).side == chosen


def step(chi, check=False):
    series = SimpleNamespace(bond_dimension=chi, cutoff=1e-5, check=check)
    return SimpleNamespace(series=series, info=SimpleNamespace(saturated=True))


def test_a_check_after_half_a_rise_replaces_the_rung_below_and_is_made_once():
    steps, error = [step(202), step(248)], Error(1.2, 0.01, 0, 10, 0.1)
    assert Ladder(steps, Solver(), Tuning()).next_rung(error, 1, 1)[::2] == (202, "check")
    checked = Ladder([*steps, step(202, check=True)], Solver(), Tuning())
    assert checked.below.series.check and checked.next_rung(error, 1, 1).reason == "truncation"


@pytest.mark.parametrize(("truncation", "chi"), [(1.2, 123), (5, 150)])
def test_a_tolerance_that_is_nearly_met_raises_chi_by_half_a_rung(truncation, chi):
    ladder = Ladder([step(100), step(67, check=True)], Solver(), Tuning())
    assert ladder.next_rung(Error(truncation, 0.01, 0, 10, 0.1), 1, 1)[::2] == (chi, "truncation")
    assert Ladder([*ladder.steps, step(chi)], Solver(), Tuning()).below is ladder.last

"""The default recipe's search, without the sweeps, against the exact evolution."""

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Round
from clik_hpc.models.model import Model
from clik_hpc.mps.propagator import propagate
from clik_hpc.recipes.default import find
from clik_hpc.recipes.default.convergence import Convergence
from clik_hpc.recipes.default.history import History
from clik_hpc.recipes.default.search import search_block
from clik_hpc.recipes.default.slower import SlowerModes
from clik_hpc.recipes.memory import MemoryLedger
from clik_hpc.tasks.images import coordinates


def searched(problem, solver, count):
    history, ledger, rounds = History(problem, solver.tolerance), MemoryLedger(problem), []
    for _ in range(count):
        state, sector = Convergence(history, solver, [0]), history.sector(0)
        groups = find.branches(problem, state, sector, SlowerModes(state, sector, False), ())
        branches = (*find.constants(problem, 0, ()), *(branch for group in groups for branch in group))
        rounds.append(Round(branches=branches, blocks=[search_block(g, problem.images(0)) for g in groups]))
        ledger.carry_out(rounds[-1])
        history.read(rounds, ledger)
    return history.sector(0), ledger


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
    assert misplaced_weight(problem, adapted.lead.branch, ledger) < 0.02
    fixed, ledger = searched(problem, Solver(time_step=adapted.searches[0].time_step), 5)
    assert misplaced_weight(problem, fixed.lead.branch, ledger) > 0.1
    assert fixed.lead.log_lost > 5 * adapted.lead.log_lost

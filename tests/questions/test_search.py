"""The default recipe's search, without the sweeps, against the exact evolution."""

import numpy as np
from in_memory import MemoryLedger

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Round
from clik_hpc.models.model import Model
from clik_hpc.mps.solvers.propagator import propagate
from clik_hpc.questions.common.constants import constants
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.questions.spectrum import find
from clik_hpc.questions.spectrum.evidence import Evidence
from clik_hpc.questions.spectrum.sectors import Sectors
from clik_hpc.questions.spectrum.stretch import search_block
from clik_hpc.questions.spectrum.table import Table
from clik_hpc.tasks.images import coordinates


def searched(problem, solver, count):
    evidence, ledger = Evidence(problem), MemoryLedger(problem)
    for _ in range(count):
        search = Sectors(Table(problem, evidence, solver, Tuning())).first.search
        [group] = find.branches(search, ["right"], (), wider=False)
        work = Round(
            branches=(*constants(problem, 0, ()), *group), blocks=[search_block(group, problem.images(0))]
        )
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

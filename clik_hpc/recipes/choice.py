"""The recipe for a job. No other code asks which it is, and each is imported only when it is chosen."""

from dataclasses import replace
from typing import TYPE_CHECKING

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Recipe
from clik_hpc.mps.tensors.sector import dimension, full_rank
from clik_hpc.recipes.cost import Cost

if TYPE_CHECKING:
    from clik_hpc.questions.transport.drive import Drive

LARGEST_DIRECT = 20_000
"""The dimension up to which a sector is diagonalised, in seconds."""
LARGEST_FAINT = 5_000
"""The same under a faint drive, whose small entries only elimination gets right."""
REVISIONS = {"auto": 3, "paper": 1}
"""Of each `solver.recipe`. Raise one when a release can no longer read the rounds that the last one planned:
a run then retires them, and plans from nothing."""


def make_recipe(problem: Problem, solver: Solver) -> Recipe:
    if solver.recipe == "paper":
        from clik_hpc.recipes.paper.recipe import PaperRecipe

        return PaperRecipe(problem, solver)
    if not _is_small(problem, solver):
        return default_recipe(problem, solver)
    from clik_hpc.recipes.direct.recipe import DirectRecipe

    direct = DirectRecipe(problem, solver, lambda: default_recipe(problem, solver))
    return _unless_driven(problem, solver, direct) if _is_too_faint(problem, solver) else direct


def estimate(problem: Problem, solver: Solver) -> Cost:
    if solver.recipe == "paper":
        from clik_hpc.recipes.paper.cost import estimate as own
    elif _is_small(problem, solver) and not _is_too_faint(problem, solver):
        from clik_hpc.recipes.direct.cost import estimate as own
    elif not solver.modes and _drive(problem, solver):
        from clik_hpc.recipes.transport.cost import estimate as own
    else:
        from clik_hpc.recipes.default.cost import estimate as own
    return own(problem, solver)


def default_recipe(problem: Problem, solver: Solver) -> Recipe:
    """The one for large sectors, which tests of the method also give small ones."""
    from clik_hpc.recipes.default.recipe import DefaultRecipe

    if not (solver.modes and problem.observables and _drive(problem, solver)):
        return _unless_driven(problem, solver, DefaultRecipe(problem, solver))
    from clik_hpc.recipes.transport.with_modes import WithModes

    steady = default_recipe(problem, solver.model_copy(update={"modes": 0}))
    return WithModes(steady, DefaultRecipe(replace(problem, observables={}, derived={}), solver))


def _unless_driven(problem: Problem, solver: Solver, general: Recipe) -> Recipe:
    if solver.modes or (drive := _drive(problem, solver)) is None:
        return general
    from clik_hpc.recipes.transport.recipe import TransportRecipe

    return TransportRecipe(problem, solver, drive, general)


def _drive(problem: Problem, solver: Solver) -> "Drive | None":
    """For a chain whose steady state absorbing sweeps suit."""
    if solver.target or solver.time_step:
        return None
    from clik_hpc.questions.transport.drive import drive_of

    return drive_of(problem)


def _is_too_faint(problem: Problem, solver: Solver) -> bool:
    is_large = dimension(problem.generator.mpo, problem.generator.sectors[0].charge) > LARGEST_FAINT
    drive = _drive(problem, solver) if is_large and not solver.modes else None
    return bool(drive and drive.faint)


def _is_small(problem: Problem, solver: Solver) -> bool:
    """The steady state's sector is the largest. A single site has no bond to truncate, at any size."""
    mpo, charge = problem.generator.mpo, problem.generator.sectors[0].charge
    return (
        solver.time_step is None
        and (len(mpo) == 1 or dimension(mpo, charge) <= LARGEST_DIRECT)
        and full_rank(mpo, charge) <= (solver.bond_dimension or solver.max_bond_dimension)
    )

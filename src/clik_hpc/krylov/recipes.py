"""The recipe that a job names."""

from clik_hpc.krylov.paper.recipe import PaperRecipe
from clik_hpc.krylov.problem import Problem
from clik_hpc.krylov.settings import Solver
from clik_hpc.krylov.work import Recipe


def make_recipe(problem: Problem, solver: Solver) -> Recipe:
    if solver.recipe == "paper":
        return PaperRecipe(problem, solver)
    from clik_hpc.krylov.auto.recipe import AutoRecipe

    return AutoRecipe(problem, solver)

"""The recipe that a job names."""

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Recipe
from clik_hpc.recipes.paper.recipe import PaperRecipe


def make_recipe(problem: Problem, solver: Solver) -> Recipe:
    if solver.recipe == "paper":
        return PaperRecipe(problem, solver)
    from clik_hpc.recipes.auto.recipe import AutoRecipe

    return AutoRecipe(problem, solver)

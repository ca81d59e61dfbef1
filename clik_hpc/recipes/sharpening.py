"""A finer steady state than the job's own tolerance asks for, where a further question needs one."""

import math
from collections.abc import Sequence
from dataclasses import replace

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Ledger, ModeVectors, Recipe, Round
from clik_hpc.recipes.choice import make_recipe

_WORST = 2  # a recipe with no observables meets its tolerance at half of it as the local error


class Sharpening:
    """The job's recipe, as if the job asked for the steady state alone. It goes on from the same rounds."""

    def __init__(self, problem: Problem, solver: Solver) -> None:
        self._problem, self._solver = replace(problem, observables={}, derived={}), solver
        self._recipes: dict[float, Recipe] = {}

    def plan(self, error: float, rounds: Sequence[Round], ledger: Ledger) -> Round | None:
        """The next round towards that `local_error`; None if it is met, or cannot be."""
        if not (math.isfinite(error) and rounds and self._solver.recipe == "auto"):
            return None
        # A recipe remembers what it has read, so nearly equal wishes share one.
        tolerance = 2.0 ** math.floor(math.log2(max(_WORST * error, 1e-13)))
        if tolerance not in self._recipes:
            wanted = {"tolerance": tolerance, "relative_tolerance": None, "modes": 0, "target": None}
            self._recipes = {tolerance: make_recipe(self._problem, self._solver.model_copy(update=wanted))}
        return self._recipes[tolerance].plan(rounds, ledger)

    def vectors(self, rounds: Sequence[Round], ledger: Ledger) -> list[list[ModeVectors]]:
        """After a round that it has planned."""
        return next(iter(self._recipes.values())).vectors(rounds, ledger)

"""What a family is: how it draws a model from a seed, and how that model is run."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from in_memory import run_in_memory
from solvable import Solved

from clik_hpc._result import Result
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.recipes.choice import default_recipe, make_recipe

TOLERANCES = (1e-2, 1e-3, 1e-3)


@dataclass(frozen=True, eq=False)
class Trial:
    """One model with its exact answers, and what is asked of it."""

    label: str
    truth: Solved
    solver: Solver

    @property
    def problem(self):
        model = self.truth.model
        measured = {name: model.measured(text) for name, text in self.truth.observables.items()}
        return Problem(model.generator(), measured, derived=self.derived)

    @property
    def derived(self):
        model = self.truth.model
        arrays = {name: model.observable(text) for name, text in self.truth.observables.items()}
        return model.observer.derived(self.truth.derived, arrays)


def as_long_chain(trial, cpu_seconds=math.inf, rounds=math.inf, choose=default_recipe):
    """By the recipe of long chains, however short this one is. None if no round was finished."""
    problem = trial.problem
    recipe = choose(problem, trial.solver)
    _, finished, ledger = run_in_memory(problem, trial.solver, recipe, cpu_seconds, rounds)
    return recipe.result(finished, ledger) if finished else None


def as_chosen(trial, cpu_seconds=math.inf, rounds=math.inf):
    """By the recipe that a job would get."""
    return as_long_chain(trial, cpu_seconds, rounds, make_recipe)


@dataclass(frozen=True, eq=False)
class Family:
    name: str
    draw: Callable[..., Trial]
    """From a seed; and, if the family has a `tiny` length, from a seed and a length."""
    run: Callable[[Trial, float, float], Result | None] = as_long_chain
    """Solves a trial, within limits on the CPU seconds and on the rounds."""
    tiny: int | None = None
    """A length at which dense diagonalisation can check the exact answers."""


def family(make, lengths, tiny=4, tolerances=TOLERANCES):
    """From a function (rng, length) → (label, truth), which gives the family its name."""
    name = make.__name__.replace("_", "-")

    def draw(seed, length=None):
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        drawn, tolerance, modes = rng.choice(lengths), rng.choice(tolerances), rng.integers(1, 3)
        label, truth = make(rng, length or int(drawn))
        # The last mode listed may be followed closely by one that is not, so it is wanted only if alone.
        known = max(len(truth.modes) - 1, min(len(truth.modes), 1))
        wanted = min(modes, known) if truth.unique else modes - 1
        return Trial(label, truth, Solver(modes=int(wanted), tolerance=float(tolerance), seed=seed))

    return Family(name, draw, tiny=tiny)

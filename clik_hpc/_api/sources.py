"""What stands behind a solution: a store, or exact diagonalisation."""

import shutil
import weakref
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.analysis.dense import ExactModes
from clik_hpc.analysis.modes import Modes
from clik_hpc.analysis.stored import StoredModes
from clik_hpc.contract.question import STEADY_STATE, Known, Question
from clik_hpc.contract.settings import Solver
from clik_hpc.cuts.replies import CountedReply
from clik_hpc.job.load import Point
from clik_hpc.models.compile.observables import Observer
from clik_hpc.models.generator import Generator
from clik_hpc.models.language.expression import Parameters, read_parameters
from clik_hpc.models.model import Model
from clik_hpc.pipeline.finished import StoredRun
from clik_hpc.recipes.at_once import answer_at_once
from clik_hpc.recipes.choice import make_recipe


class ExactSource:
    def __init__(self, point: Point, result: Result) -> None:
        self.model, self._point, self._result = point.model, point, result

    @property
    def generator(self) -> Generator:
        return self.model.generator()

    @property
    def observer(self) -> Observer:
        return self.model.observer

    @property
    def solver(self) -> Solver:
        return self._point.solver

    @cached_property
    def modes(self) -> ExactModes:
        measured = {name: self.model.measured(array) for name, array in self._point.observables.items()}
        return ExactModes(self.model, self._result, measured, self._point.solver)

    @property
    def steady(self) -> Modes:
        return self.modes

    @property
    def sites(self) -> Model:
        return self.model

    def ask(self, question: Question) -> CountedReply:
        """A further question, after the run and at its cuts."""
        model, solver = self.model, self._point.solver
        return CountedReply(question, question.exact(model, solver), model, solver, self._result)


@dataclass(frozen=True)
class _Compiled:
    """All that measuring on stored modes asks of their model, if that has no cuts."""

    compiled: Generator
    observer: Observer
    parameters: Parameters
    cut_keys: tuple[str, ...] = ()

    def generator(self) -> Generator:
        return self.compiled


class StoredSource:
    def __init__(self, run: StoredRun, result: Result, model: Model | None) -> None:
        if model and not run.is_of(model):
            raise InputError(f"{run.directory} holds a run of a different model")
        self.run, self._result, self._model = run, result, model

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached from the store."""
        return {"run": self.run, "_result": self._result, "_model": self._model}

    def own(self, scratch: Path) -> None:
        """Delete this directory when the solution is no longer held."""
        weakref.finalize(self, shutil.rmtree, scratch, ignore_errors=True)

    @cached_property
    def model(self) -> Model:
        if self._model:
            return self.run.as_solved(self._model)
        if (job := self.run.stored_job()) is not None:
            for point in map(job.point, [*job.numbers_at(self._result.parameters), *range(len(job))]):
                if self.run.is_of(point.model):
                    return self.run.as_solved(point.model)
            raise InputError(
                f"the job in {self.run.directory} no longer gives its model: pass model= to open_run"
            )
        raise InputError(
            f"{self.run.directory} was made from Python, with no job file: pass model= to open_run"
        )

    @property
    def generator(self) -> Generator:
        return self.run.problem.generator

    @property
    def _knows_model(self) -> bool:
        return bool(self._model or self.run.job)

    @cached_property
    def observer(self) -> Observer:
        """The model's, or else one made from the kinds of site that were stored."""
        if self._knows_model or not self.generator.sites:
            return self.model.observer
        return Observer.from_stored(
            self.generator.sites, read_parameters(self._result.parameters), self._result.cuts
        )

    @property
    def solver(self) -> Solver:
        return self.run.solver

    @cached_property
    def modes(self) -> Modes:
        return self._modes_of(self.model)

    @property
    def _compiled(self) -> Model:
        return cast(Model, _Compiled(self.generator, self.observer, self.observer.parameters))

    @cached_property
    def steady(self) -> Modes:
        """The modes, good for forms on the steady state even where the model is not known."""
        return self.modes if self._knows_model else self._modes_of(self._compiled)

    @property
    def sites(self) -> Model:
        """The model, good for a question that needs only its sites and its generator."""
        return self.model if self._knows_model or self._result.cuts else self._compiled

    def ask(self, question: Question) -> CountedReply:
        """A further question, after the run and at its cuts. The store stays as it is."""
        run, known = self.run, Known()
        if STEADY_STATE in question.builds_on:
            known = Known(self._result, run.vectors())
        model = self.sites
        if (reply := answer_at_once(question, model, run.solver, known, run.ledger, run.rounds)) is None:
            raise InputError(f"{question.table}: the run in {run.directory} gives nothing to build on")
        return CountedReply(question, reply, model, run.solver, self._result)

    def _modes_of(self, model: Model) -> Modes:
        run = self.run
        estimates, rounds = run.vectors(), run.rounds
        recipe = make_recipe(run.problem, run.solver) if rounds else None
        return StoredModes(
            model, run.problem, self._result, recipe, rounds, run.ledger, run.solver, estimates=estimates
        )

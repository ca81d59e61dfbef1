"""All that a job asks, in shared rounds: the steady state and the spectrum, and each further question."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.question import STEADY_STATE, Inquiry, Known, Question, Reply
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Ledger, Recipe, Round, own_rounds
from clik_hpc.models.model import Model
from clik_hpc.recipes.sharpening import Sharpening


class Agenda:
    """Each question sees only its own part of the rounds. With no steady state, `recipe` is None."""

    def __init__(
        self,
        recipe: Recipe | None,
        questions: Mapping[str, Question],
        model: Model,
        problem: Problem,
        solver: Solver,
    ) -> None:
        self.recipe, self._questions, self._setting = recipe, questions, (model, problem, solver)
        self._steady: tuple[int, Known] | None = None
        self._sharpening = Sharpening(problem, solver)

    def plan(self, rounds: Sequence[Round], ledger: Ledger) -> Round | None:
        own = self.recipe.plan(own_rounds(rounds), ledger) if self.recipe else None
        ready, asked = self._ready(rounds, ledger, is_steady=own is None), {}
        needed = min((question.steady_error(inquiry) for question, inquiry in ready), default=float("inf"))
        if own is None and (own := self._sharpening.plan(needed, own_rounds(rounds), ledger)):
            ready = self._ready(rounds, ledger, is_steady=False)
        for question, inquiry in ready:
            if part := question.plan(inquiry):
                asked[inquiry.key] = part
        return (own or Round()).model_copy(update={"asked": asked}) if asked else own

    def replies(self, rounds: Sequence[Round], ledger: Ledger) -> list[Reply | None]:
        """For each question. One that still waits for another has none."""
        if not self._questions:
            return []
        is_steady = self.recipe is None or self.recipe.plan(own_rounds(rounds), ledger) is None
        ready = self._ready(rounds, ledger, is_steady=is_steady)
        found = {inquiry.key: question.reply(inquiry) for question, inquiry in ready}
        return [found.get(key) for key in self._questions]

    def _ready(
        self, rounds: Sequence[Round], ledger: Ledger, *, is_steady: bool
    ) -> list[tuple[Question, Inquiry]]:
        """The questions for which all that they build on is finished."""
        ready: list[tuple[Question, Inquiry]] = []
        for key, question in self._questions.items():
            needed = [(other, its) for other, its in ready if other.table in question.builds_on]
            count = sum(other.table in question.builds_on for other in self._questions.values())
            if len(needed) < count or any(other.plan(its) for other, its in needed):
                continue
            if STEADY_STATE in question.builds_on and not is_steady:
                continue
            known = self._known(rounds, ledger) if STEADY_STATE in question.builds_on else Known()
            replies = {".".join(other.place): reply for other, its in needed if (reply := other.reply(its))}
            own = [work.asked[key] for work in rounds if key in work.asked]
            ready.append(
                (question, Inquiry(key, *self._setting, own, ledger, replace(known, replies=replies)))
            )
        return ready

    def _known(self, rounds: Sequence[Round], ledger: Ledger) -> Known:
        assert self.recipe
        own = own_rounds(rounds)
        if self._steady is None or self._steady[0] != len(own):
            self._steady = len(own), Known(self.recipe.result(own, ledger), self.recipe.vectors(own, ledger))
        return self._steady[1]

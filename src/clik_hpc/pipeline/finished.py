"""A stored run from outside: reading it, asking whether it is done, and pruning it."""

from functools import cached_property
from pathlib import Path

from clik_hpc._errors import InputError
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import ModeVectors, Recipe, Round, StateId
from clik_hpc.job.load import Point
from clik_hpc.mps.state import MPS
from clik_hpc.pipeline.backlog import Backlog
from clik_hpc.pipeline.order import Order
from clik_hpc.pipeline.status import latest_answer, read_status
from clik_hpc.recipes.choice import reading_recipe
from clik_hpc.store import layout, lock, nodes
from clik_hpc.store.ledger import LiveLedger, StoredLedger
from clik_hpc.store.problem import read_problem
from clik_hpc.store.records import Answer, read_record
from clik_hpc.store.states import DamagedState


class _ReadersLedger(StoredLedger):
    """Says what to do about a state that is gone, since a reader cannot make it again."""

    def state(self, state: StateId) -> MPS:
        try:
            return super().state(state)
        except DamagedState as damage:
            if layout.read_description(self.directory).pruned:
                raise InputError(f"the states of {self.directory} were pruned") from None
            raise InputError(f"{damage}. Delete that folder and run the job again, to restore it") from None


class StoredRun:
    """Read-only, so a live run may be opened too."""

    def __init__(self, directory: Path) -> None:
        self.directory = Path(directory).absolute()
        self.status = read_status(self.directory)
        description = layout.read_description(self.directory)
        request, self.fingerprint = description.requests[-1], description.identity.model
        answer = latest_answer(self.directory)
        self.job, self.overrides = request.job, request.overrides
        self.result = answer.result if answer else None
        self.solver = Solver.model_validate(answer.solver if answer else request.solver)
        self._finished = answer.rounds if answer else 0

    def __getstate__(self) -> dict[str, object]:
        """Without what is cached from the store."""
        return {name: value for name, value in vars(self).items() if not hasattr(StoredRun, name)}

    @cached_property
    def problem(self) -> Problem:
        try:
            return read_problem(self.directory)
        except nodes.Damaged as damage:
            raise InputError(f"{damage}. Run the job again, to restore it") from None

    @cached_property
    def ledger(self) -> StoredLedger:
        return _ReadersLedger(self.directory)

    @cached_property
    def recipe(self) -> Recipe:
        return reading_recipe(self.problem, self.solver, self.rounds, self.result)

    @cached_property
    def rounds(self) -> list[Round]:
        """The finished ones that the result rests on."""
        if not self._finished:
            raise InputError(f"{self.directory} has no modes yet: its first round is not finished")
        rounds = self.ledger.rounds[: self._finished]
        if len(rounds) < self._finished or Backlog(rounds, self.ledger):
            raise InputError(f"{self.directory} is damaged. Run the job again, to restore it")
        return rounds

    def load(self, state: StateId) -> MPS:
        return self.ledger.state(state)

    def vectors(self) -> list[list[ModeVectors]]:
        return self.recipe.vectors(self.rounds, self.ledger)


def check_store(point: Point, directory: Path) -> None:
    """Raise the InputError that running `point` there would, a live run apart. Changes nothing."""
    directory = Path(directory)
    if directory.exists():
        layout.admit(directory, Order(point).identity)


def is_final(point: Point, directory: Path) -> bool:
    """Whether running `point` there would only return the stored result."""
    directory = Path(directory)
    if not layout.is_store(directory):
        return False
    order = Order(point)
    return layout.read_description(directory).identity == order.identity and bool(
        order.stored_result(directory)
    )


def prune(directory: Path) -> int:
    """Delete the states of a final run, and return the bytes freed. Results and elements stay."""
    directory = Path(directory)
    layout.read_description(directory)
    with lock.hold(directory) as writer:
        answer = read_record(directory / layout.RESULT, Answer)
        if not (answer and answer.request and read_status(directory).state in ("converged", "unconverged")):
            raise InputError(f"{directory} is not finished, and needs its states to go on: run it to the end")
        description = layout.read_description(directory)
        layout.write_description(writer, description.model_copy(update={"pruned": True}))
        return LiveLedger(writer).prune()

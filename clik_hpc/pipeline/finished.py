"""A stored run from outside: reading it, asking whether it is done, and pruning it."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from clik_hpc._errors import InputError
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import ModeVectors, Round, StateId, own_rounds
from clik_hpc.job.load import Job, Point
from clik_hpc.migration.arrays import OldLedger
from clik_hpc.migration.identity import holds_model
from clik_hpc.migration.records import is_old, require_idle
from clik_hpc.models.model import Model
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.pipeline.order import Order
from clik_hpc.pipeline.scheduling.backlog import Backlog
from clik_hpc.pipeline.status import latest_answer, read_status, result_damage
from clik_hpc.recipes.choice import REVISIONS
from clik_hpc.store import files, layout, lock, nodes
from clik_hpc.store.ledger import LiveLedger, StoredLedger
from clik_hpc.store.problem import drop_hinted_states, read_problem
from clik_hpc.store.states import DamagedState, States


class _ReadersLedger(StoredLedger):
    """Says what to do about a state that is gone, since a reader cannot make it again."""

    def state(self, state: StateId) -> MPS:
        try:
            return super().state(state)
        except DamagedState as damage:
            raise _gone(self.directory, f"{damage}. Delete that folder and run the job again") from None


class _OldReadersLedger(_ReadersLedger, OldLedger):
    pass


def _gone(directory: Path, advice: str) -> InputError:
    if layout.read_description(directory).pruned:
        return InputError(f"the states of {directory} were pruned")
    return InputError(f"{advice}, to restore it")


class StoredRun:
    """Read-only, so a live run may be opened too."""

    def __init__(self, directory: Path) -> None:
        self.directory = Path(directory).absolute()
        self.status = read_status(self.directory)
        self._description = description = layout.read_description(self.directory)
        self._answer = answer = latest_answer(self.directory, description)
        if answer is None and (damage := result_damage(self.directory, self.status.state)):
            raise InputError(damage)
        request = description.requests[-1]
        self.job, self.overrides = request.job, request.overrides
        self.result = answer.result if answer else None
        self.solver = Solver.model_validate(answer.solver if answer else request.solver)
        self._stage = answer.stage if answer else description.latest_stage

    def __getstate__(self) -> dict[str, object]:
        """Without what is cached from the store."""
        return {name: value for name, value in vars(self).items() if not hasattr(StoredRun, name)}

    def stored_job(self) -> Job | None:
        """The latest one, with the meaning that it had when it was run. None for a run from Python."""
        return Job(self.job, self.overrides, earlier_release=is_old(self._description)) if self.job else None

    def as_solved(self, model: Model) -> Model:
        """The run's model at the cuts of its result."""
        stages = self._description.stages
        return model.with_cuts(stages[self._stage].cuts) if stages else model

    def is_of(self, model: Model) -> bool:
        if is_old(self._description):
            return holds_model(self.directory, self._description, model)
        return model.fingerprint() == self._description.identity.model

    @cached_property
    def problem(self) -> Problem:
        try:
            return read_problem(files.work_of(self.directory, self._stage))
        except nodes.Damaged as damage:
            raise InputError(f"{damage}. Run the job again, to restore it") from None

    @cached_property
    def ledger(self) -> StoredLedger:
        """Of the stage that the result belongs to."""
        description, work = self._description, files.work_of(self.directory, self._stage)
        if is_old(description):
            return _OldReadersLedger(self.directory, description)
        method = description.stages[self._stage].method
        live = self._stage == description.latest_stage and method == REVISIONS[self.solver.recipe]
        return _ReadersLedger(self.directory, States(work, retired=not live))

    @cached_property
    def rounds(self) -> list[Round]:
        """The finished ones that the result rests on; none if they are retired, or lack something."""
        count = self._answer.rounds if self._answer else 0
        rounds = own_rounds(self.ledger.rounds[:count])
        return [] if len(self.ledger.rounds) < count or Backlog(rounds, self.ledger) else rounds

    def load(self, state: StateId) -> MPS:
        return self.ledger.state(state)

    def vectors(self) -> list[list[ModeVectors]]:
        """The result's modes as combinations of stored states, and then cruder estimates of them."""
        return self._vectors

    @cached_property
    def _vectors(self) -> list[list[ModeVectors]]:
        answer = self._answer
        if answer and answer.result.curves and not answer.result.modes:
            raise InputError(f"the run in {self.directory} was asked for no steady state: give solver.modes")
        if not (answer and answer.rounds):
            raise InputError(f"{self.directory} has no modes yet: its first round is not finished")
        if isinstance(self.ledger, OldLedger):
            from clik_hpc.migration.upgrade import with_vectors  # with the compiled engine

            with suppress(nodes.Damaged):
                answer = with_vectors(answer, self.ledger)
        if not (answer.vectors and answer.fits(self.ledger.heads)):
            raise _gone(self.directory, f"{self.directory} lacks the states of its modes. Run the job again")
        return answer.vectors


def check_store(point: Point, directory: Path) -> None:
    """Raise the InputError that running `point` there would, a live run apart. Changes nothing."""
    directory = Path(directory)
    if layout.is_store(directory):
        Order(point).admit(directory)
    else:
        layout.require_vacant(directory)


def is_final(point: Point, directory: Path) -> bool:
    """Whether running `point` there would only return the stored result."""
    directory = Path(directory)
    return layout.is_store(directory) and Order(point).stored_answer(directory) is not None


def prune(directory: Path) -> int:
    """Delete the states of a converged run, and return the bytes freed. Results and elements stay."""
    directory = Path(directory)
    description = _prunable(directory)
    groups = [files.work_of(directory, k) / layout.STATES for k in range(description.latest_stage + 1)]
    chunks = [chunk for group in groups for chunk in nodes.own_chunks(group)]
    freed = sum(files.stat(chunk).st_size for chunk in chunks)
    try:
        _prune(directory)
    except OSError as error:
        if error.errno not in files.NO_SPACE:
            raise
        # Even the lock needs room. Without it we delete only chunks, whose loss any run can repair.
        _prunable(directory)
        for chunk in chunks:
            files.delete(chunk)
        _prune(directory)
    return freed


def _prunable(directory: Path, *, locked: bool = False) -> layout.Description:
    description = layout.read_description(directory)
    require_idle(directory, description)
    if not locked and (holder := lock.holder(directory)):
        raise lock.in_use(directory, holder)
    status = read_status(directory)
    if status.result is None and (damage := result_damage(directory, status.state)):
        raise InputError(damage)
    if not (status.state == "converged" and status.result and status.result.converged):
        raise InputError(f"{directory} has not converged, and needs its states to go on: run it to the end")
    return description


def _prune(directory: Path) -> None:
    with lock.hold(directory) as writer:
        description = _prunable(directory, locked=True)
        if not description.pruned:
            layout.mark_pruned(writer)
        if not is_old(description):
            ledger = LiveLedger(replace(writer, stage=description.latest_stage))
            ledger.record_heads()
        for stage in range(description.latest_stage + 1):
            for series in nodes.children(files.work_of(directory, stage) / layout.STATES):
                nodes.remove(writer, series)
            if not is_old(description):
                drop_hinted_states(replace(writer, stage=stage))
        if not is_old(description):
            ledger.tiles.merge_all()

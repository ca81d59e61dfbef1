"""What one invocation asks of a store."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from importlib import metadata
from pathlib import Path

from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.contract.hint import Hint
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.question import Question
from clik_hpc.contract.settings import Solver
from clik_hpc.job.load import Point
from clik_hpc.migration.identity import holds_model
from clik_hpc.migration.records import is_old
from clik_hpc.models.generator import Measured
from clik_hpc.models.model import Model
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.pipeline.status import read_answer
from clik_hpc.recipes.choice import REVISIONS
from clik_hpc.store import files, layout, nodes
from clik_hpc.store.files import Writer
from clik_hpc.store.packing import pack
from clik_hpc.store.problem import write_problem
from clik_hpc.store.records import Answer


class Order:
    """A point, and the `model` that is solved for it: its own, or that at the cuts which the run chose."""

    def __init__(self, point: Point, given: tuple[MPS, ...] = (), model: Model | None = None) -> None:
        self.point, self.model, self._given = point, model or point.model, given
        self.identity = layout.Identity(
            model=point.model.fingerprint(),
            recipe=point.solver.recipe,
            seed=point.solver.seed,
            initial_states=_digest(pack(given)) if given else "",
        )

    @cached_property
    def problem(self) -> Problem:
        if self._given and self.model is not self.point.model:
            raise InputError("initial_states: the run would change a cut that is left open, so give each cut")
        asked = {key: each.posed(self.model, self.point.solver) for key, each in self.questions.items()}
        return Problem(
            self.model.generator(), self._measured(self.model), self._given, asked, derived=self.point.derived
        )

    @cached_property
    def questions(self) -> dict[str, Question]:
        """The further ones, each by a key that changes with all that its series depend on."""
        lineages = {each: (each.place, each.lineage(self.point.model)) for each in self.point.questions}
        return {f"{each.table}-{_digest(pack(own))[:10]}": each for each, own in lineages.items()}

    @cached_property
    def stage(self) -> layout.Stage:
        mpo = self.problem.generator.mpo
        return layout.Stage(
            model=self.identity.model if self.model is self.point.model else self.model.fingerprint(),
            basis=_digest(pack((mpo.moduli, mpo.site_charges))),
            method=REVISIONS[self.identity.recipe],
            cuts=self.model.cuts,
        )

    @cached_property
    def digest(self) -> str:
        """Of all that the result depends on, but the tolerances. Not of the MPO, whose rounding varies."""
        point = self.point
        asked = (
            self.identity.model_dump_json(),
            point.model.cut_keys,
            self._measured(point.model),
            point.derived,
            point.solver.model_dump_json(
                exclude={"max_wall_time", "follow", "tolerance", "relative_tolerance"}
            ),
            [(each.place, each.request(point.model)) for each in point.questions],
            point.analysis.model_dump_json(exclude={"size_parameter", "fit_sizes", "fit"}),
            metadata.version("clik-hpc"),  # any release may correct a value, so each judges for itself
        )
        return _digest(pack(asked))

    def _measured(self, model: Model) -> dict[str, Measured]:
        return {name: model.measured(observable) for name, observable in self.point.observables.items()}

    def at(self, model: Model) -> "Order":
        """The same order, for its model at other cuts."""
        return self if model is self.model else Order(self.point, self._given, model)

    def resumed(self, directory: Path) -> "Order":
        """At the cuts to go on with in that directory, which it must admit."""
        description, point = self.admit(directory), self.point
        stored = description.stages[-1].cuts if description and description.stages else {}
        chosen = {place: cut for place, cut in stored.items() if point.model.cut_keys.get(place)}
        return self.at(
            point.model.with_cuts(chosen) if self.stored_answer(directory) else point.first_model(chosen)
        )

    def admit(self, directory: Path) -> layout.Description | None:
        """The store that this run may go on from, or None if it may start one. Changes nothing."""
        if not layout.is_store(directory):
            layout.require_vacant(directory)
            return None
        description = layout.read_description(directory)
        stored = description.identity
        if is_old(description) and holds_model(directory, description, self.point.model):
            stored = stored.model_copy(update={"model": self.identity.model})
        layout.require_same(directory, stored, self.identity)
        return description

    def stored_answer(self, directory: Path, *, frozen: bool = False) -> Answer | None:
        """The answer, if the store has finished this very order.

        A store that is pruned or `frozen` cannot judge anew, so a stricter tolerance that it met serves.
        """
        if not layout.is_store(directory):
            return None
        description = layout.read_description(directory)
        answer = read_answer(directory / layout.RESULT, description)
        if answer is None or answer.request != self.digest:
            return None
        if answer.stage != description.latest_stage and not frozen:
            return None
        then, now = Solver.model_validate(answer.solver), self.point.solver
        was_met = answer.result.converged and (frozen or description.pruned)
        serves = then.is_as_strict(now) and (was_met or now.is_as_strict(then))
        return answer if serves else None

    def stored_result(self, directory: Path, *, frozen: bool = False) -> Result | None:
        """That answer's result, in the words of this job."""
        answer = self.stored_answer(directory, frozen=frozen)
        return self.point.described(answer.result) if answer else None

    def enter(
        self,
        writer: Writer,
        job: str,
        overrides: Sequence[str],
        hints: Callable[[Problem, Path], tuple[Hint, ...]] | None = None,
    ) -> Writer:
        """Start the store, or add this order to its record. Returns the writer of the order's stage.

        `hints` reads those of a point that follows another, for its problem and its stage's group.
        """
        directory = writer.store
        description = standing = self.admit(directory)
        if description and is_old(description):
            from clik_hpc.migration.upgrade import (
                upgrade,  # with the compiled engine, which checks do without
            )

            description = upgrade(writer, description, self.identity)
        request = layout.JobVersion(
            job=job,
            overrides=list(overrides),
            parameters=self.point.parameters,
            solver=self.point.solver.model_dump(mode="json"),
            versions=layout.package_versions(),
        )
        requests, stages = (description.requests, description.stages) if description else ([], [])
        if not requests or requests[-1].model_dump_json() != request.model_dump_json():
            requests = [*requests, request]
        goes_on = stages and stages[-1].has_work_of(self.stage)
        entered = layout.Description(
            identity=self.identity,
            requests=requests,
            stages=[*(stages[:-1] if goes_on else stages), self.stage],
            pruned=bool(goes_on and description and description.pruned and self.stored_answer(directory)),
        )
        if entered != standing:
            layout.write_description(writer, entered)
        writer = replace(writer, stage=entered.latest_stage)
        if not files.exists(writer.work / nodes.METADATA):
            nodes.write_group(writer, writer.work, {})
        if hints:
            self.problem = replace(self.problem, hints=hints(self.problem, writer.work))
        write_problem(writer, pack(self.problem))
        return writer


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

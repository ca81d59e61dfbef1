"""What one invocation asks of a store."""

import hashlib
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from clik_hpc._result import Result
from clik_hpc.contract.problem import Problem
from clik_hpc.job.load import Point
from clik_hpc.mps.state import MPS
from clik_hpc.store import layout
from clik_hpc.store.files import Writer
from clik_hpc.store.packing import pack
from clik_hpc.store.problem import write_problem
from clik_hpc.store.records import Answer, read_record, write_record


class Order:
    def __init__(self, point: Point, given: tuple[MPS, ...] = ()) -> None:
        model, solver = point.model, point.solver
        generator = model.generator()
        observables = {name: model.measured(observable) for name, observable in point.observables.items()}
        self.point = point
        self.problem = Problem(generator, observables, given)
        self._packed = pack(self.problem)
        self.identity = layout.Identity(
            model=model.fingerprint(),
            basis=_digest(pack((generator.mpo.moduli, generator.mpo.site_charges))),
            recipe=solver.recipe,
            seed=solver.seed,
            initial_states=_digest(pack(given)) if given else "",
        )
        self._asked = (
            solver.model_dump_json(exclude={"max_wall_time"}),
            point.analysis.model_dump_json(),
            metadata.version("clik-hpc"),
        )
        described = self.identity.model_dump_json(), _digest(pack(observables))
        self.digest = _digest(pack((*described, *self._asked)))
        """Of all that the result depends on. Not of the MPO, whose last digits depend on the processor."""

    def stored_result(self, directory: Path) -> Result | None:
        """The result, if the store has finished this very order."""
        answer = read_record(directory / layout.RESULT, Answer)
        if answer is None or not (answer.request == self.digest or answer.request == self._first_digest()):
            return None
        return self.point.described(answer.result)

    def _first_digest(self) -> str:
        """As format 1 has it: of the MPO too."""
        return _digest(pack((_digest(self._packed), *self._asked)))

    def restate(self, writer: Writer, directory: Path, result: Result) -> None:
        """Keep the stored result in the words of this job, whose names and warnings the report shows."""
        path = directory / layout.RESULT
        if (answer := read_record(path, Answer)) and answer.result != result:
            write_record(writer, path, answer.model_copy(update={"result": result}))

    def enter(self, writer: Writer, job: str, overrides: Sequence[str], *, pruned: bool = False) -> None:
        """Start the store, or add this order to its record."""
        description = layout.admit(writer.store, self.identity)
        request = layout.JobVersion(
            job=job,
            overrides=list(overrides),
            parameters=self.point.parameters,
            solver=self.point.solver.model_dump(mode="json"),
            versions=layout.package_versions(),
        )
        requests = description.requests if description else []
        if not requests or requests[-1].model_dump_json() != request.model_dump_json():
            requests = [*requests, request]
        entered = layout.Description(identity=self.identity, requests=requests, pruned=pruned)
        if entered != description or layout.format_of(writer.store) != layout.FORMAT:
            layout.write_description(writer, entered)
        write_problem(writer, self._packed)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

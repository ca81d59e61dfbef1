"""What stands behind a solution: a store, or exact diagonalisation."""

import math
import shutil
import weakref
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.analysis.dense import ExactModes
from clik_hpc.analysis.modes import Modes
from clik_hpc.analysis.stored import StoredModes
from clik_hpc.contract.work import Side
from clik_hpc.exact.solve import eigensystem
from clik_hpc.job.load import Job, Point
from clik_hpc.models.conversion import state_to_qutip
from clik_hpc.models.generator import Generator
from clik_hpc.models.model import Model
from clik_hpc.mps.state import MPS
from clik_hpc.pipeline.finished import StoredRun
from clik_hpc.tasks.combine import combine

if TYPE_CHECKING:
    from qutip import Qobj

LARGEST_DENSE = 2**24


class ExactSource:
    def __init__(self, point: Point, result: Result) -> None:
        self.model, self._point, self._result = point.model, point, result

    @property
    def generator(self) -> Generator:
        return self.model.generator()

    @cached_property
    def modes(self) -> Modes:
        measured = {name: self.model.measured(array) for name, array in self._point.observables.items()}
        return ExactModes(self.model, self._result, measured, self._point.solver.modes)

    def steady_state(self) -> "Qobj":
        system = eigensystem(self.model, modes=0, sectors=[0])[0]
        return state_to_qutip(self.model.layout, system.right[:, abs(system.values).argmin()], system.basis)


class StoredSource:
    def __init__(self, run: StoredRun, result: Result, model: Model | None) -> None:
        if model and model.fingerprint() != run.fingerprint:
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
            return self._model
        if self.run.job:
            job = Job(self.run.job, self.run.overrides)
            for point in map(job.point, range(len(job))):
                if point.model.fingerprint() == self.run.fingerprint:
                    return point.model
        raise InputError(
            f"{self.run.directory} was made from Python, with no job file: pass model= to open_run"
        )

    @property
    def generator(self) -> Generator:
        return self.run.problem.generator

    @cached_property
    def modes(self) -> Modes:
        run = self.run
        return StoredModes(
            self.model, run.problem, self._result, run.recipe, run.rounds, run.ledger, run.solver.modes
        )

    def mode(self, number: int, side: Side, bond_dimension: int | None) -> MPS:
        if side not in ("right", "left"):
            raise InputError(f"side is 'right' or 'left', not {side!r}")
        if bond_dimension is not None and bond_dimension < 1:
            raise InputError(f"bond_dimension must be at least 1, not {bond_dimension}")
        vectors = next(iter(self.run.vectors()), [])
        if number not in range(len(vectors)):
            raise InputError(f"there are {len(vectors)} modes, numbered from 0, and no mode {number!r}")
        terms = getattr(vectors[number], side)
        if not terms:
            raise InputError(f"the run has no {side} vector of mode {number}")
        largest = max(self.run.ledger.info(term.state).bond_dimension for term in terms)
        return combine(self.run.problem, terms, self.run.ledger, side, bond_dimension or 2 * largest)

    def steady_state(self) -> "Qobj":
        size = math.prod(len(trace) for trace in self.generator.trace)
        if size > LARGEST_DENSE:
            raise InputError(f"too large for QuTiP: ρ has more than {LARGEST_DENSE:,} entries; use mode(0)")
        return state_to_qutip(self.model.layout, self.mode(0, "right", math.isqrt(size)).to_dense())

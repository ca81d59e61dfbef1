"""Whether a run fits in this machine's memory and on its disk."""

import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

from clik_hpc._errors import InputError
from clik_hpc.cluster.units import readable_size
from clik_hpc.contract.problem import Problem
from clik_hpc.job.load import Point
from clik_hpc.pipeline.scheduling.cores import memory_limit
from clik_hpc.recipes.choice import estimate
from clik_hpc.recipes.cost import Cost, with_efforts

_REMEDY = "lower solver.max_bond_dimension, or pass --force to start anyway"
GUESSED = (
    "That rests on a guess at the bond dimension, so the run starts all the same. If it does run short it "
    "stops, and the same command resumes it; solver.max_bond_dimension bounds what it takes."
)


def cost_of(point: Point) -> Cost:
    model = point.first_model({})
    own = estimate(Problem(model.generator(), {}), point.solver) if point.wants_steady_state else None
    return with_efforts(own, model.generator(), point.efforts(model))


def free_disk(directory: Path) -> int:
    existing = next(path for path in (directory.absolute(), *directory.absolute().parents) if path.exists())
    return shutil.disk_usage(existing).free


def require_memory(cost: Cost, name: str) -> None:
    if cost.memory_bytes > (limit := memory_limit()):
        raise InputError(
            f"{name} needs about {readable_size(cost.memory_bytes)} of memory, and there are "
            f"{readable_size(limit)} here: use a larger machine, {_REMEDY}"
        )


def require_disk(needed: float, directory: Path, name: str) -> None:
    """What `directory` holds already counts towards the need."""
    free = free_disk(directory)
    if needed > free and needed > free + _size(directory):
        raise InputError(
            f"{name} needs about {readable_size(needed)} of disk, and {readable_size(free)} are free for "
            f"{directory}: choose another --out, {_REMEDY}"
        )


class Needs:
    """What the points of a job are expected to take.

    A shortage refuses the job only if it has fixed its own bond dimension. Otherwise the estimate rests on
    a guess at χ, which may be far too high, and gives a warning.
    """

    def __init__(self, *, force: bool) -> None:
        self._force = force
        self._disk = self._sure_disk = 0.0
        self._shortages: list[str] = []

    def add(self, point: Point, cost: Cost, require_memory: Callable[[], None]) -> None:
        is_sure = point.solver.bond_dimension is not None
        self._disk += cost.disk_bytes
        self._sure_disk += cost.disk_bytes * is_sure
        self._require(require_memory, is_sure=is_sure)

    def warnings(self, directory: Path, name: str) -> list[str]:
        """Once every point is added."""
        self._require(partial(require_disk, self._sure_disk, directory, name), is_sure=True)
        self._require(partial(require_disk, self._disk, directory, name), is_sure=False)
        return self._shortages

    def _require(self, requirement: Callable[[], None], *, is_sure: bool) -> None:
        try:
            if not self._force:
                requirement()
        except InputError as shortage:
            if is_sure:
                raise
            self._shortages.append(f"{str(shortage).rpartition(': ')[0]}. {GUESSED}")


def _size(directory: Path) -> int:
    return sum(path.stat().st_size for path in directory.rglob("*") if path.is_file())

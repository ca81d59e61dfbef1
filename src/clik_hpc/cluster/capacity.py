"""Whether a run fits in this machine's memory and on its disk."""

import math
import os
import shutil
from contextlib import suppress
from pathlib import Path

import psutil

from clik_hpc._errors import InputError
from clik_hpc.cluster.units import MEBIBYTE, readable_size
from clik_hpc.contract.problem import Problem
from clik_hpc.job.load import Point
from clik_hpc.recipes.cost import Cost, estimate

_REMEDY = "lower solver.max_bond_dimension, or pass --force to start anyway"


def cost_of(point: Point) -> Cost:
    return estimate(Problem(point.model.generator(), {}), point.solver)


def memory_limit() -> int:
    """The least of the machine's memory, the container's limit and the Slurm allocation on this node."""
    limits = [psutil.virtual_memory().total]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    for names in (["SLURM_MEM_PER_NODE"], ["SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"]):
        with suppress(KeyError, ValueError):
            limits.append(MEBIBYTE * math.prod(int(os.environ[name]) for name in names))
    return min(limit for limit in limits if limit > 0)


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


def cores_that_fit(cost: Cost, cores: int) -> int:
    """With no MPI each core is a process, with a branch or a tile of its own in memory."""
    return max(1, min(cores, int(memory_limit() // max(cost.memory_bytes, 1))))


def _size(directory: Path) -> int:
    return sum(path.stat().st_size for path in directory.rglob("*") if path.is_file())

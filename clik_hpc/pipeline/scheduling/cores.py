"""How many cores, and how much memory, a process may use."""

import math
import os
from contextlib import suppress
from pathlib import Path

import psutil

USABLE_MEMORY = 0.8
"""Of the limit; the rest is for the estimate's error."""
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""The environment of a worker. Apple's Accelerate can be limited in no other way."""


def available_cores(sharers: int = 1) -> int:
    """This process's share of its affinity mask and cgroup quota, within what Slurm allocated."""
    from dask.system import cpu_count

    cores = cpu_count() // sharers
    per_task, on_node = (os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"))
    if per_task.isdigit():
        cores = min(cores, int(per_task))
    if on_node.isdigit():
        cores = min(cores, int(on_node) // sharers)
    return max(cores, 1)


def memory_limit() -> int:
    """The least of the machine's memory, the container's limit and the Slurm allocation on this node."""
    limits = [psutil.virtual_memory().total]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    for names in (["SLURM_MEM_PER_NODE"], ["SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"]):
        with suppress(KeyError, ValueError):
            limits.append(2**20 * math.prod(int(os.environ[name]) for name in names))
    return min(limit for limit in limits if limit > 0)


def processes_that_fit(cores: int, memory_bytes: float, ranks_here: int = 1) -> int:
    """In one rank's share of this node, counting the rank itself."""
    return max(1, min(cores, int(USABLE_MEMORY * memory_limit() / ranks_here / max(memory_bytes, 1))))


def affinity() -> frozenset[int]:
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))

"""How many cores a process may use."""

import os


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


def affinity() -> frozenset[int]:
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))

"""What to ask of Slurm for one run."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from clik_hpc._errors import InputError
from clik_hpc.cluster.directives import left_to_site
from clik_hpc.cluster.site import SiteSettings
from clik_hpc.cluster.units import GIBIBYTE, HOUR, MINUTE, readable_size, slurm_duration, slurm_size

if TYPE_CHECKING:
    from clik_hpc.recipes.cost import Cost

_MEMORY_MARGIN = 2
_TIME_MARGIN = 4
"""Wider than for memory, since a requeue costs a wait in the queue and asking for more time costs little."""
_SHORTEST = 15 * MINUTE
_WORK_OF_A_CORE = HOUR / 4
"""A point gets no further core that would have less than this to do."""


@dataclass(frozen=True)
class Resources:
    ranks: int
    cores: int
    """For each rank, as is the memory."""
    memory: int
    wall_time: int

    def describe(self, site: SiteSettings) -> str:
        """Only what the script asks for."""
        left = left_to_site(site.skip_directives, site.directives)
        ranks = "1 rank" if self.ranks == 1 else f"{self.ranks} ranks"
        cores = "1 core" if self.cores == 1 else f"{self.cores} cores"
        if "--ntasks" in left:
            ranks = "the site's ranks"
        if "--cpus-per-task" in left:
            cores = "the site's cores"
        memory = "the site's memory" if "--mem-per-cpu" in left else slurm_size(self.memory)
        time = "the site's time" if "--time" in left else slurm_duration(self.wall_time)
        return f"{ranks}{' with' if self.ranks == 1 else ', each with'} {cores} and {memory}, for {time}"


def in_full(site: SiteSettings, cost: "Cost") -> Resources:
    """All that the cluster file allows."""
    memory = site.memory or _memory(cost, site.ranks, site.cores)
    return Resources(site.ranks, site.cores, memory, site.wall_time)


def to_fit(site: SiteSettings, cost: "Cost") -> Resources:
    """Enough for the estimate, in powers of two, so that similar points share a job array."""
    worth = _power_of_two(cost.seconds / _WORK_OF_A_CORE)
    ranks = min(site.ranks, cost.branches, worth)
    cores = min(site.cores, _power_of_two(worth / ranks))
    seconds = _TIME_MARGIN * (cost.seconds / (ranks * cores) + site.warning)
    wall_time = min(site.wall_time, _SHORTEST * _power_of_two(seconds / _SHORTEST))
    wanted = Resources(ranks, cores, _memory(cost, ranks, cores), wall_time)
    return replace(wanted, memory=min(wanted.memory, site.memory)) if site.memory else wanted


def require_memory(site: SiteSettings, cost: "Cost", name: str) -> None:
    if site.memory and cost.memory_bytes > site.memory:
        raise InputError(
            f"{name} needs about {readable_size(cost.memory_bytes)} of memory for each rank, and the cluster "
            f"file allows {readable_size(site.memory)}: raise memory there, lower solver.max_bond_dimension, "
            "or pass --force"
        )


def _memory(cost: "Cost", ranks: int, cores: int) -> int:
    processes = cores if ranks == 1 else 1  # with no MPI, each core may run a branch of its own
    return GIBIBYTE * _power_of_two(_MEMORY_MARGIN * processes * cost.memory_bytes / GIBIBYTE)


def _power_of_two(number: float) -> int:
    return 2 ** math.ceil(math.log2(max(number, 1)))

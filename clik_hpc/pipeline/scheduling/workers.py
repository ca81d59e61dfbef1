"""Where a run's work is done."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from clik_hpc._errors import InputError

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True, kw_only=True)
class Workers:
    cores: int | None = None
    """For this run or, under MPI, for each rank. None: all that it was given. 1: one process and no Dask."""
    connect: Callable[[], AbstractContextManager["Client"]] | None = None
    """A Dask cluster for the elements. Entered once, on the leading rank, in a thread, if work remains."""
    patience: float = 600.0
    """Seconds that elements wait while that cluster has no worker, before the run's own cores take them."""
    dashboard: int | None = 8787
    """The local cluster's port on loopback. 0, or one that is taken: any free port. None: no dashboard."""
    eager: bool = False
    """Start the local cluster at once and wait for it, even for a tiny model."""

    def __post_init__(self) -> None:
        if self.cores is not None and not (isinstance(self.cores, int) and self.cores >= 1):
            raise InputError(f"cores must be a whole number, at least 1; got {self.cores!r}")
        if self.dashboard is not None and not 0 <= self.dashboard < 2**16:
            raise InputError(f"the dashboard's port must be from 0 to 65535; got {self.dashboard}")

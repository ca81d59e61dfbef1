"""All that does tasks for one run: the driver's own lane, MPI ranks, and local and remote Dask workers."""

import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from queue import Empty, SimpleQueue

from clik_hpc.pipeline import ranks
from clik_hpc.pipeline.cores import available_cores
from clik_hpc.pipeline.dask_link import DaskLink
from clik_hpc.pipeline.errors import WorkFailed
from clik_hpc.pipeline.followers import Followers
from clik_hpc.pipeline.lane import Lane
from clik_hpc.pipeline.local_cluster import local_cluster, processes_that_fit
from clik_hpc.pipeline.stopping import Stop
from clik_hpc.pipeline.tasks import Address, Event, Task, Workshop
from clik_hpc.pipeline.workers import Workers
from clik_hpc.recipes.cost import Cost

WORTH_A_CLUSTER = 10.0
"""Seconds of work, expected or spent. Starting the local cluster costs a few."""


@dataclass(frozen=True)
class Seat:
    """A place for one task at a time."""

    name: str
    start: Callable[[Task], None] = field(compare=False)
    own_cores: int | None = None
    """None: it draws on the driver's cores."""
    evolves: bool = True


class Crew(ExitStack):
    def __init__(
        self, workshop: Workshop, address: Address, workers: Workers, cost: Cost, stop: Stop
    ) -> None:
        super().__init__()
        self._address, self._settings, self._cost, self._stop = address, workers, cost, stop
        self._events: SimpleQueue[Event] = SimpleQueue()
        self._followers: Followers | None = None
        self._local: DaskLink | None = None
        self._local_decided = cost.tiny and not workers.eager
        self.remote: DaskLink | None = None

        world = ranks.world()
        self.ranks = world.size if world else 1
        given = 1 if self._local_decided else world.cores[0] if world else available_cores()
        self.cores = self.processes = workers.cores or given
        """The driver's cores, and how many processes may use them."""
        self._lane = Lane(lambda: workshop, self._events)
        self.callback(self._lane.close)
        self._seats = [Seat("driver", self._lane.start)]
        if world:
            self._followers = Followers(world, address, stop)
            self.callback(self._followers.close)
            self._seats[:0] = [
                Seat(f"rank {rank}", partial(self._followers.start, rank), workers.cores or world.cores[rank])
                for rank in range(1, world.size)
            ]

    def __exit__(self, *error: object) -> bool | None:
        self._lane.halt()
        return super().__exit__(*error)  # type: ignore[arg-type]

    def seats(self) -> list[Seat]:
        """The driver's lane is last, for the driver has other things to do."""
        if self._local is None:
            return self._seats
        start, evolves = self._local.start, self.ranks == 1
        local = [Seat(name, partial(start, worker=name), evolves=evolves) for name in self._local.workers]
        return local + self._seats

    @property
    def workers(self) -> int:
        return sum(len(link.workers) for link in self._links)

    @property
    def dashboard(self) -> str | None:
        return next((link.dashboard for link in self._links if link.dashboard), None)

    def muster(self) -> None:
        """Start the clusters that are due. For when there is work to do."""
        if self._settings.connect and self.remote is None:
            self.remote = self._link(self._settings.connect)
        eager = self._settings.eager
        if self._local_decided or not (
            eager or max(self._cost.seconds, self._stop.elapsed) > WORTH_A_CLUSTER
        ):
            return
        self._local_decided = True
        if self.cores > 1:
            self.processes = processes_that_fit(self.cores, self._cost.memory_bytes)
        count = max(self.processes - 1, int(eager))
        if count:
            dashboard = None if self.remote else self._settings.dashboard
            self._local = self._link(partial(local_cluster, count, dashboard))
            while (
                eager and len(self._local.workers) < count and self._local.deserted < self._settings.patience
            ):
                self._local.check()
                self._stop.check()
                time.sleep(0.05)

    def wait(self, seconds: float) -> list[Event]:
        """All that has happened, as soon as anything has."""
        if self.remote:
            self.remote.check()
        if self._local:
            try:
                self._local.check()
            except WorkFailed as error:
                warnings.warn(f"going on in one process, since {error}", RuntimeWarning, stacklevel=1)
                self._local, self.processes = None, 1
        until, events = time.monotonic() + seconds, []
        while True:
            with suppress(Empty):
                events.append(self._events.get(timeout=ranks.POLL if self._followers else seconds))
            while not self._events.empty():
                events.append(self._events.get())
            if self._followers:
                events.extend(self._followers.events())
            if events or time.monotonic() >= until:
                return events

    @property
    def _links(self) -> list[DaskLink]:
        return [link for link in (self.remote, self._local) if link]

    def _link(self, connect: Callable) -> DaskLink:
        link = DaskLink(connect, self._address, self._events)
        self.callback(link.close)
        return link

"""All that does tasks for one run: the driver's own thread, MPI ranks, and local and remote Dask workers."""

import logging
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from queue import Empty, Queue

from clik_hpc.pipeline.dask.link import DaskLink
from clik_hpc.pipeline.dask.local_cluster import local_cluster
from clik_hpc.pipeline.errors import WorkFailed
from clik_hpc.pipeline.mpi import ranks
from clik_hpc.pipeline.mpi.followers import Followers
from clik_hpc.pipeline.scheduling.cores import available_cores, processes_that_fit
from clik_hpc.pipeline.scheduling.executor import Executor
from clik_hpc.pipeline.scheduling.task_thread import TaskThread
from clik_hpc.pipeline.scheduling.tasks import Event, Task
from clik_hpc.pipeline.scheduling.workers import Workers
from clik_hpc.pipeline.stopping import Stop
from clik_hpc.recipes.cost import Cost
from clik_hpc.store.files import Writer

WORTH_A_CLUSTER = 20.0
"""CPU seconds that a run spends alone. The local cluster costs 3 to start, and adds to every task."""
ESTIMATE_ERROR = 4.0
"""A run that is expected to take so many times as long starts the cluster at once."""
WORTH_GIVEN_CORES = 10.0
"""Seconds, expected or passed, in place of those two if the user has named a number of cores."""


@dataclass(frozen=True)
class Slot:
    """A place for one task at a time."""

    name: str
    start: Callable[[Task], None] = field(compare=False)
    own_cores: int | None = None
    """None: it draws on the driver's cores."""
    evolves: bool = True


class Pool(ExitStack):
    def __init__(self, executor: Executor, writer: Writer, workers: Workers, cost: Cost, stop: Stop) -> None:
        super().__init__()
        self._writer, self._settings, self._cost, self._stop = writer, workers, cost, stop
        self._events: Queue[Event] = Queue()
        """No SimpleQueue: its `get` waits for ever if a signal holds it past its timeout."""
        self._followers: Followers | None = None
        self._local: DaskLink | None = None
        self._local_decided = cost.tiny and not workers.eager
        self._cpu_started = time.process_time()
        self._gave_up_waiting = False
        self.remote: DaskLink | None = None
        self.task_memory = cost.memory_bytes
        """Bytes for the states of one task: what a series would take in its place."""

        world = ranks.world()
        self.ranks = world.size if world else 1
        self._ranks_here = world.ranks_here if world else 1
        self.cores = self.processes = workers.cores or (
            1 if self._local_decided else world.cores[0] if world else available_cores()
        )
        """The driver's cores, and how many processes may use them."""
        self._thread = TaskThread(lambda: executor, self._events)
        self.callback(self._thread.close)
        self._slots = [Slot("driver", self._thread.start)]
        if world:
            self._followers = Followers(world, writer, stop)
            self.callback(self._followers.close)
            self._slots[:0] = [
                Slot(f"rank {rank}", partial(self._followers.start, rank), workers.cores or world.cores[rank])
                for rank in range(1, world.size)
            ]

    def __exit__(self, *error: object) -> bool | None:
        self._thread.halt()
        return super().__exit__(*error)  # type: ignore[arg-type]

    def slots(self, *, short: bool = False) -> list[Slot]:
        """The driver has other things to do, so it is last, unless the work is too `short` to send away."""
        slots = self._slots
        if self._local:
            start, evolves = self._local.start, self.ranks == 1
            local = [Slot(name, partial(start, worker=name), evolves=evolves) for name in self._local.workers]
            slots = local + slots
        return slots[::-1] if short and not self._settings.eager else slots

    @property
    def workers(self) -> int:
        return sum(len(link.workers) for link in self._links)

    @property
    def dashboard(self) -> str | None:
        return next((link.dashboard for link in self._links if link.dashboard), None)

    def start_clusters(self) -> None:
        """Start the clusters that are due. For when there is work to do."""
        if self._settings.connect and self.remote is None:
            self.remote = self._link(self._settings.connect)
        eager = self._settings.eager
        if self._local_decided or not (eager or self._is_long()):
            return
        self._local_decided = True
        if self.cores > 1:
            self.processes = processes_that_fit(self.cores, self._cost.memory_bytes, self._ranks_here)
        count = max(self.processes - 1, int(eager))
        if count:
            dashboard = None if self.remote else self._settings.dashboard
            self._local = self._link(partial(local_cluster, count, dashboard))
            while (
                eager
                and len(self._local.workers) < count
                and self._local.seconds_without_workers < self._settings.patience
            ):
                self._local.check()
                self._stop.check()
                time.sleep(0.05)

    def awaits_workers(self) -> bool:
        """Whether elements should wait for the remote cluster, which has no worker yet."""
        remote = self.remote
        if remote is None or remote.workers:
            self._gave_up_waiting = False
            return False
        waiting = remote.expects_workers and remote.seconds_without_workers < self._settings.patience
        if not (waiting or self._gave_up_waiting):
            self._gave_up_waiting = True
            logging.getLogger(__name__).warning(
                f"no Dask worker for {remote.seconds_without_workers:.0f} s: "
                "the run's own cores compute the elements until one comes"
            )
        return waiting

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

    def _is_long(self) -> bool:
        if self._settings.cores:
            return max(self._cost.seconds, self._stop.elapsed) > WORTH_GIVEN_CORES
        spent = time.process_time() - self._cpu_started
        return max(self._cost.seconds / ESTIMATE_ERROR, spent) > WORTH_A_CLUSTER

    @property
    def _links(self) -> list[DaskLink]:
        return [link for link in (self.remote, self._local) if link]

    def _link(self, connect: Callable) -> DaskLink:
        link = DaskLink(connect, self._writer, self._events)
        self.callback(link.close)
        return link

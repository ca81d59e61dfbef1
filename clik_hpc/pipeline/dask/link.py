"""Tasks on a Dask cluster. The connection is made and kept in a thread, so work begins without it."""

import dataclasses
import logging
import pickle
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, partial
from queue import Queue
from typing import TYPE_CHECKING, Any

from clik_hpc._errors import InputError
from clik_hpc.pipeline.errors import WorkFailed
from clik_hpc.pipeline.scheduling.executor import executor_of
from clik_hpc.pipeline.scheduling.tasks import Done, Event, Failed, Lost, Part, Task
from clik_hpc.store.files import Writer

if TYPE_CHECKING:
    from distributed import Client, Future

POLL_SECONDS = 0.5
"""Between looks at the workers."""
CLOSING = 60.0
"""Seconds that a cluster may take to close, and so to cancel its Slurm jobs."""
PAUSE_SECONDS = 5.0
"""For which a worker may stay paused and keep its tasks. Dask pauses one that is short of memory."""
MEMORY_SHARE = 0.7
"""Of a worker's memory, for states: just below where Dask pauses it."""
CORES = "cores"
"""A worker with this resource runs each task on so many threads."""


class DaskLink:
    def __init__(
        self,
        connect: Callable[[], AbstractContextManager["Client"]],
        writer: Writer,
        events: Queue[Event],
    ) -> None:
        self.workers: dict[str, int] = {}
        """By address, how many tasks each takes at once. Paused ones do not count."""
        self.cores = 1
        """For one task."""
        self.dashboard: str | None = None
        self._writer, self._events = writer, events
        self._topic = f"clik-{uuid.uuid4().hex[:8]}"
        self._client: Client | None = None
        self._futures: dict[int, tuple[Future, str | None]] = {}
        self._last_worker = time.monotonic()
        self._paused: dict[str, float] = {}
        self._reported: set[str] = set()
        self._error: BaseException | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep, args=(connect,), name="clik-dask", daemon=True)
        self._thread.start()

    @property
    def connected(self) -> bool:
        return self._client is not None

    @property
    def seconds_without_workers(self) -> float:
        return 0.0 if self.workers else time.monotonic() - self._last_worker

    @property
    def expects_workers(self) -> bool:
        """False if they are all paused, or if the cluster says that its jobs fail."""
        cluster = self._client.cluster if self._client else None
        return not (self._paused.keys() & self._reported or getattr(cluster, "jobs_fail", False))

    @property
    def numbers(self) -> list[int]:
        """Of the unfinished tasks, oldest first."""
        return list(self._futures)

    def check(self) -> None:
        if isinstance(self._error, InputError | WorkFailed):
            raise self._error
        if self._error:
            raise WorkFailed(f"the Dask cluster failed: {self._error}") from self._error

    def start(self, task: Task, worker: str | None = None) -> None:
        assert self._client is not None
        future = self._client.submit(
            partial(_on_worker, self._writer, task, self._topic),
            key=f"{task.name} ({self._topic} {task.number})",
            workers=[worker] if worker else None,
            priority=-task.number,
        )
        self._futures[task.number] = (future, worker)
        future.add_done_callback(partial(self._collect, task.number))

    def withdraw(self, number: int) -> bool:
        """False if the task has just ended. Dask forgets a task whose future is released."""
        entry = self._futures.pop(number, None)
        if entry:
            entry[0].release()
        return entry is not None

    def close(self) -> None:
        self._closing.set()
        self._thread.join(CLOSING)

    def _keep(self, connect: Callable[[], AbstractContextManager["Client"]]) -> None:
        try:
            with connect() as client:
                client.subscribe_topic(self._topic, lambda event: self._events.put(pickle.loads(event[1])))
                self.dashboard = _dashboard_link(client)
                self._client = client
                while not self._closing.is_set():
                    self._poll(client)
                    self._closing.wait(POLL_SECONDS)
                for number in self.numbers:
                    self.withdraw(number)
                client.unsubscribe_topic(self._topic)
        except BaseException as error:
            self.workers, self.dashboard, self._error = {}, None, error
            for number in self.numbers:
                self._lose(number)

    def _poll(self, client: "Client") -> None:
        placed, now = self._futures.copy(), time.monotonic()
        found = client.sync(client.scheduler.identity)["workers"]  # type: ignore[union-attr]
        self._paused = {
            address: self._paused.get(address, now)
            for address, worker in found.items()
            if worker["status"] == "paused"
        }
        running = {address: worker for address, worker in found.items() if worker["status"] == "running"}
        self.workers = {address: worker["nthreads"] for address, worker in running.items()}
        if running:
            self._last_worker = now
            self.cores = int(min(worker["resources"].get(CORES, 1) for worker in running.values()))
        stuck = [address for address, since in self._paused.items() if now - since > PAUSE_SECONDS]
        for address in set(stuck) - self._reported:
            self._reported.add(address)
            logging.getLogger(__name__).warning(
                f"Dask has paused the worker {address}, which is near its memory limit of "
                f"{found[address]['memory_limit'] / 2**20:.0f} MiB: give it more. Its tasks go elsewhere"
            )
        keys = {key for held in client.processing(stuck).values() for key in held} if stuck else ()
        for number, (future, worker) in placed.items():
            if future.key in keys or (worker and worker not in found):
                self._lose(number)

    def _lose(self, number: int) -> None:
        if self.withdraw(number):
            self._events.put(Lost(number))

    def _collect(self, number: int, future: "Future") -> None:
        from distributed import KilledWorker

        if number not in self._futures:
            return
        try:
            event = future.result()
        except BaseException as error:
            died = isinstance(error, KilledWorker) or future.status != "error"
            event = Lost(number) if died else Failed(number, error)
        if self.withdraw(number):
            self._events.put(event)


def _dashboard_link(client: "Client") -> str | None:
    """Our own scheduler has a private link, of which Dask knows nothing."""
    from clik_hpc.pipeline.dask.scheduler import RunScheduler

    if isinstance(scheduler := getattr(client.cluster, "scheduler", None), RunScheduler):
        return scheduler.private_link
    return client.dashboard_link if "dashboard" in client.scheduler_info().get("services", ()) else None


class _Withdrawn(Exception):
    pass


def _on_worker(writer: Writer, task: Task, topic: str) -> Done | Failed:
    from distributed import get_worker

    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]

    def notify(part: Part) -> None:
        worker.log_event(topic, pickle.dumps(part))

    def tick() -> None:
        if state.state == "cancelled":  # Dask cannot stop a thread
            raise _Withdrawn

    _limit_blas()
    threads = int(worker.state.total_resources.get(CORES, task.threads))
    limit = worker.memory_manager.memory_limit
    memory = MEMORY_SHARE * limit / worker.state.nthreads if limit else task.memory
    return executor_of(writer).perform(
        dataclasses.replace(task, threads=threads, memory=memory), notify, tick
    )


@cache
def _limit_blas() -> Any:
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)

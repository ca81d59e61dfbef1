"""Tasks on a Dask cluster. The connection is made and kept in a thread, so work begins without it."""

import pickle
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, partial
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any

from clik_hpc._errors import InputError
from clik_hpc.pipeline.errors import WorkFailed
from clik_hpc.pipeline.tasks import Address, Done, Event, Failed, Landed, Lost, Task, workshop_at

if TYPE_CHECKING:
    from distributed import Client, Future

CENSUS = 0.25
"""Seconds between counts of the workers."""
CLOSING = 60.0
"""Seconds that a cluster may take to close, and so to cancel its Slurm jobs."""


class DaskLink:
    def __init__(
        self,
        connect: Callable[[], AbstractContextManager["Client"]],
        address: Address,
        events: SimpleQueue[Event],
    ) -> None:
        self.workers: dict[str, int] = {}
        """Threads by address."""
        self.dashboard: str | None = None
        self._address, self._events = address, events
        self._topic = f"clik-{uuid.uuid4().hex[:8]}"
        self._client: Client | None = None
        self._futures: dict[int, tuple[Future, str | None]] = {}
        self._staffed = time.monotonic()
        self._error: BaseException | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep, args=(connect,), name="clik-dask", daemon=True)
        self._thread.start()

    @property
    def connected(self) -> bool:
        return self._client is not None

    @property
    def deserted(self) -> float:
        """Seconds since there was last a worker."""
        return time.monotonic() - self._staffed

    @property
    def tickets(self) -> list[int]:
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
            partial(_on_worker, self._address, task, self._topic),
            key=f"{task.name} ({self._topic} {task.ticket})",
            workers=[worker] if worker else None,
            priority=-task.ticket,
        )
        self._futures[task.ticket] = (future, worker)
        future.add_done_callback(partial(self._collect, task.ticket))

    def withdraw(self, ticket: int) -> bool:
        """False if the task has just ended. Dask forgets a task whose future is released."""
        entry = self._futures.pop(ticket, None)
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
                if "dashboard" in client.scheduler_info().get("services", ()):
                    self.dashboard = client.dashboard_link
                self._client = client
                while not self._closing.is_set():
                    self._count(client)
                    self._closing.wait(CENSUS)
                for ticket in self.tickets:
                    self.withdraw(ticket)
                client.unsubscribe_topic(self._topic)
        except BaseException as error:
            self.workers, self.dashboard, self._error = {}, None, error
            for ticket in filter(self.withdraw, self.tickets):
                self._events.put(Lost(ticket))

    def _count(self, client: "Client") -> None:
        placed = self._futures.copy()
        self.workers = client.nthreads()
        if self.workers:
            self._staffed = time.monotonic()
        for ticket, (_, worker) in placed.items():
            if worker and worker not in self.workers and self.withdraw(ticket):
                self._events.put(Lost(ticket))

    def _collect(self, ticket: int, future: "Future") -> None:
        from distributed import KilledWorker

        if ticket not in self._futures:
            return
        try:
            event = future.result()
        except BaseException as error:
            died = isinstance(error, KilledWorker) or future.status != "error"
            event = Lost(ticket) if died else Failed(ticket, error)
        if self.withdraw(ticket):
            self._events.put(event)


def _on_worker(address: Address, task: Task, topic: str) -> Done | Failed:
    from distributed import get_worker

    def notify(landed: Landed) -> None:
        get_worker().log_event(topic, pickle.dumps(landed))

    _limit_blas()
    return workshop_at(address).perform(task, notify, lambda: None)


@cache
def _limit_blas() -> Any:
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)

"""The ranks other than the leader: what they do, and how the leader sees them."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from queue import Queue
from typing import Any

from clik_hpc.pipeline.mpi.ranks import POLL, World
from clik_hpc.pipeline.scheduling.executor import executor_of
from clik_hpc.pipeline.scheduling.task_thread import TaskThread
from clik_hpc.pipeline.scheduling.tasks import Event, Task
from clik_hpc.pipeline.stopping import Stop
from clik_hpc.store.files import Writer

_HALT = "halt"
"""The leader's order, and a follower's last word in a run: nothing of one run reaches the next."""


@dataclass(frozen=True)
class _Signalled:
    number: int


class Follower:
    """One rank's service, a step for each call."""

    def __init__(self, world: World, stop: Stop) -> None:
        self._world, self._stop = world, stop
        self._events: Queue[Event] = Queue()
        self._thread: TaskThread | None = None

    def __call__(self, message: Any) -> None:
        if isinstance(message, Writer):
            self._thread = TaskThread(partial(executor_of, message), self._events)
        if self._thread is None:
            return
        if isinstance(message, Task):
            self._thread.start(message)
        elif message == _HALT:
            self._thread.close()
            self._thread, self._events = None, Queue()
            self._world.send(0, _HALT)
            return
        while not self._events.empty():
            self._world.send(0, self._events.get())
        if self._stop.signal is not None:
            self._world.send(0, _Signalled(self._stop.signal))
            self._stop.signal = None


class Followers:
    """The leader's end."""

    def __init__(self, world: World, writer: Writer, stop: Stop) -> None:
        self._world, self._stop = world, stop
        world.tell_all(writer)

    def start(self, rank: int, task: Task) -> None:
        self._world.send(rank, task)

    def events(self) -> Iterator[Any]:
        while received := self._world.receive():
            if isinstance(received[1], _Signalled):
                self._stop.signal = received[1].number
            else:
                yield received[1]

    def close(self) -> None:
        for rank in range(1, self._world.size):
            self._world.send(rank, _HALT)
        working = self._world.size - 1
        while working:
            time.sleep(POLL)
            working -= sum(message == _HALT for message in self.events())

"""A thread for tasks in the driver or a rank. The kernels release the GIL, so the main one stays free."""

import threading
from collections.abc import Callable
from queue import SimpleQueue

from clik_hpc.pipeline.errors import portable
from clik_hpc.pipeline.tasks import Event, Failed, Task, Workshop

GRACE = 3.0
"""Seconds to wait for a time step to end. After that the thread is left; it writes nothing more."""


class _Halted(Exception):
    pass


class Lane:
    def __init__(self, workshop: Callable[[], Workshop], events: SimpleQueue[Event]) -> None:
        self._workshop, self._events = workshop, events
        self._tasks: SimpleQueue[Task | None] = SimpleQueue()
        self._halted = False
        self._thread = threading.Thread(target=self._work, name="clik-lane", daemon=True)
        self._thread.start()

    def start(self, task: Task) -> None:
        self._tasks.put(task)

    def halt(self) -> None:
        self._halted = True
        self._tasks.put(None)

    def close(self) -> None:
        self.halt()
        self._thread.join(GRACE)

    def _work(self) -> None:
        while task := self._tasks.get():
            try:
                self._events.put(self._workshop().perform(task, self._events.put, self._tick))
            except BaseException as error:  # the driver must hear of it, or it would wait for ever
                self._events.put(Failed(task.ticket, portable(error)))

    def _tick(self) -> None:
        if self._halted:
            raise _Halted

"""A thread for tasks in the driver or a rank. The kernels release the GIL, so the main one stays free."""

import atexit
import threading
from collections.abc import Callable
from queue import Queue

from clik_hpc.pipeline.errors import portable
from clik_hpc.pipeline.scheduling.executor import Executor
from clik_hpc.pipeline.scheduling.tasks import Event, Failed, Task
from clik_hpc.pipeline.stopping import TASK_THREAD

GRACE = 3.0
"""Seconds to wait for a time step to end. After that the thread is left; its writer ends with the run."""


class _Halted(Exception):
    pass


class TaskThread:
    def __init__(self, executor: Callable[[], Executor], events: Queue[Event]) -> None:
        self._executor, self._events = executor, events
        self._tasks: Queue[Task | None] = Queue()
        self._halted = False
        self._thread = threading.Thread(target=self._work, name=TASK_THREAD, daemon=True)
        self._thread.start()

    def start(self, task: Task) -> None:
        self._tasks.put(task)

    def halt(self) -> None:
        self._halted = True
        self._tasks.put(None)

    def close(self) -> None:
        self.halt()
        self._thread.join(GRACE)
        if self._thread.is_alive():
            atexit.register(self._thread.join)  # OpenBLAS can hang if it is unloaded during a product

    def _work(self) -> None:
        while task := self._tasks.get():
            try:
                self._events.put(self._executor().perform(task, self._events.put, self._tick))
            except BaseException as error:  # the driver must hear of it, or it would wait for ever
                self._events.put(Failed(task.number, portable(error)))

    def _tick(self) -> None:
        if self._halted:
            raise _Halted

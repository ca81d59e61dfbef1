"""Why a run stops early: a signal, or its wall-time limit."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from clik_hpc._errors import NO_WINDOWS, InputError
from clik_hpc.pipeline.errors import Interrupted

TASK_THREAD = "clik-tasks"


def task_is_left() -> bool:
    """Whether a thread still works for a run that has ended. It stops after its site or time step."""
    return any(thread.name == TASK_THREAD for thread in threading.enumerate())


class OutOfTime(Exception):
    """`solver.max_wall_time` has passed."""


class Stop:
    """Handlers only note a signal. The driver acts on it between steps, when the store is consistent."""

    def __init__(self, wall_time: float | None = None) -> None:
        self.started = time.monotonic()
        self.signal: int | None = None
        self._wall_time = wall_time or math.inf

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def check_signal(self) -> None:
        if self.signal is not None:
            raise Interrupted(self.signal)

    def check(self) -> None:
        self.check_signal()
        if self.elapsed > self._wall_time:
            raise OutOfTime

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """Enter after MPI has started, which sets handlers of its own. USR2 is left to MPI and Slurm."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        if not hasattr(signal, "SIGUSR1"):
            raise InputError(NO_WINDOWS)
        numbers = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
        previous = {number: signal.signal(number, self._note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, _frame: object) -> None:
        self.signal = number

"""A Dask cluster on this machine, on loopback only.

Workers are plain subprocesses, not `multiprocessing` children, which would run the user's script again.
"""

import logging
import os
import subprocess
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client

LOOPBACK = "127.0.0.1"
FAILURES = 3
"""A worker that fails this often by itself is not started again. One that is killed always is."""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def processes_that_fit(cores: int, memory_bytes: float) -> int:
    """Counting the driver, which does tasks too."""
    from distributed.system import MEMORY_LIMIT

    return max(1, min(cores, int(0.8 * MEMORY_LIMIT / max(memory_bytes, 2**28))))


@contextmanager
def local_cluster(count: int, dashboard: int | None) -> Iterator["Client"]:
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        workers = stack.enter_context(_WorkerProcesses(count))  # they import while the scheduler starts
        warnings.filterwarnings("ignore", message=r"Port \d+ is already in use")
        cluster = stack.enter_context(
            LocalCluster(
                n_workers=0,
                host=LOOPBACK,
                protocol="tcp://",
                # Without a dashboard Dask still serves HTTP, by default on every interface.
                dashboard_address=f"{LOOPBACK}:{dashboard or 0}",
                scheduler_kwargs={"dashboard": dashboard is not None, "worker_ttl": "1000 days"},
                silence_logs=logging.CRITICAL,
            )
        )
        client = stack.enter_context(Client(cluster, set_as_default=False))
        workers.connect(cluster.scheduler_address)
        stack.callback(workers.close)
        yield client


class _WorkerProcesses:
    """Keeps `count` workers alive. Each ends by itself when its standard input closes, as on our death."""

    def __init__(self, count: int) -> None:
        self._processes = [_spawn() for _ in range(count)]
        self._closing = threading.Event()
        self._keeper: threading.Thread | None = None

    def __enter__(self) -> "_WorkerProcesses":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def connect(self, scheduler: str) -> None:
        for process in self._processes:
            _tell(process, scheduler)
        self._keeper = threading.Thread(target=self._keep, args=(scheduler,), name="clik-keeper", daemon=True)
        self._keeper.start()

    def close(self) -> None:
        self._closing.set()
        if self._keeper:
            self._keeper.join()
        for process in self._processes:
            process.kill()
        while self._processes:
            self._processes.pop().communicate()

    def _keep(self, scheduler: str) -> None:
        failures = [0] * len(self._processes)
        while not self._closing.wait(0.2):
            for k, process in enumerate(self._processes):
                if process.poll() is None or failures[k] >= FAILURES:
                    continue
                process.communicate()
                failures[k] += process.returncode >= 0
                self._processes[k] = _spawn()
                _tell(self._processes[k], scheduler)


def _spawn() -> subprocess.Popen[bytes]:
    path = os.pathsep.join(entry for entry in sys.path if entry)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "clik_hpc.pipeline.local_worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        env={**os.environ, **_ONE_THREAD, "PYTHONPATH": path},
        bufsize=0,
        process_group=0,  # Ctrl-C is the driver's to act on
    )


def _tell(process: subprocess.Popen[bytes], scheduler: str) -> None:
    assert process.stdin is not None
    with suppress(BrokenPipeError):
        process.stdin.write(scheduler.encode() + b"\n")

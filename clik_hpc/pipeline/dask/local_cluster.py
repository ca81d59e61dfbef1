"""A Dask cluster on this machine, on loopback, and with a key, since other users share loopback.

Workers are plain subprocesses, not `multiprocessing` children, which would run the user's script again.
"""

import json
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

from clik_hpc.pipeline.scheduling.cores import ONE_THREAD

if TYPE_CHECKING:
    from distributed import Client

FAILURES = 3
"""A worker that fails this often by itself is not started again. One that is killed always is."""


@contextmanager
def local_cluster(count: int, dashboard: int | None) -> Iterator["Client"]:
    with ExitStack() as stack:
        workers = stack.enter_context(_WorkerProcesses(count))  # they import while the scheduler starts

        from distributed import Client, SpecCluster

        from clik_hpc.pipeline.dask.keys import new_key, security
        from clik_hpc.pipeline.dask.scheduler import LOOPBACK, RunScheduler

        key = new_key()
        options = {"host": LOOPBACK, "port": 0, "protocol": "tls://", "security": security(key)}
        options |= {"dashboard_port": dashboard, "worker_ttl": "1000 days"}
        cluster = stack.enter_context(
            SpecCluster(
                scheduler={"cls": RunScheduler, "options": options},
                security=security(key),
                silence_logs=logging.CRITICAL,
            )
        )
        client = stack.enter_context(Client(cluster, set_as_default=False))
        workers.connect(json.dumps([cluster.scheduler_address, key]))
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

    def connect(self, invitation: str) -> None:
        """`invitation` is a line with the address and the key. On a command line anyone could read it."""
        for process in self._processes:
            _tell(process, invitation)
        self._keeper = threading.Thread(
            target=self._keep, args=(invitation,), name="clik-keeper", daemon=True
        )
        self._keeper.start()

    def close(self) -> None:
        self._closing.set()
        if self._keeper:
            self._keeper.join()
        for process in self._processes:
            process.kill()
        while self._processes:
            self._processes.pop().communicate()

    def _keep(self, invitation: str) -> None:
        failures = [0] * len(self._processes)
        while not self._closing.wait(0.2):
            for k, process in enumerate(self._processes):
                if process.poll() is None or failures[k] >= FAILURES:
                    continue
                process.communicate()
                failures[k] += process.returncode >= 0
                logging.getLogger(__name__).warning(f"a local worker {_ending(process)}: starting another")
                self._processes[k] = _spawn()
                _tell(self._processes[k], invitation)


def _spawn() -> subprocess.Popen[bytes]:
    path = os.pathsep.join(entry for entry in sys.path if entry)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "clik_hpc.pipeline.dask.local_worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        env={**os.environ, **ONE_THREAD, "PYTHONPATH": path},
        bufsize=0,
        process_group=0,  # Ctrl-C is the driver's to act on
    )


def _ending(process: subprocess.Popen[bytes]) -> str:
    if process.returncode < 0:
        return f"was killed by signal {-process.returncode}"
    return f"ended with status {process.returncode}"


def _tell(process: subprocess.Popen[bytes], invitation: str) -> None:
    assert process.stdin is not None
    with suppress(BrokenPipeError):
        process.stdin.write(invitation.encode() + b"\n")

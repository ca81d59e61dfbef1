"""Dask workers for the matrix elements: Slurm jobs of their own, or those of a running scheduler."""

import asyncio
import logging
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import dask
from dask_jobqueue.slurm import SLURMCluster, SLURMJob
from distributed import Client
from distributed.core import Status
from distributed.deploy import Cluster

from clik_hpc._errors import InputError
from clik_hpc.cluster import network, slurm
from clik_hpc.cluster.records import make_directory
from clik_hpc.cluster.script import render_worker
from clik_hpc.cluster.site import SiteSettings, WorkerJobs
from clik_hpc.cluster.tickets import log_tail
from clik_hpc.pipeline.dask.keys import is_key, new_key, security
from clik_hpc.pipeline.dask.scheduler import RunScheduler
from clik_hpc.store import files

FAILURES = 3
"""After so many jobs in a row that never connect, the run no longer waits for workers."""
WATCH_SECONDS = (2.0, 300.0)
"""Between looks at the queue while a job is not connected. It grows, as sites ask."""
IDLE_SECONDS = 60
"""For which an idle job is kept, because elements come in bursts and the queue is slow."""
_KEY = ".key-"

_log = logging.getLogger(__name__)


class _WorkerJob(SLURMJob):
    """The script and the calls are ours: dask-jobqueue's leave paths unquoted, and pass our variables on."""

    def __init__(self, *arguments: Any, script: Callable[[str, str], str], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._script = script
        self.id: slurm.JobId | None = None
        self.refusal = ""

    async def start(self) -> None:
        try:
            self.id = await asyncio.to_thread(slurm.submit, self._script(self.scheduler, self.name))
        except (InputError, slurm.SlurmError) as error:
            self.refusal = str(error)
        self.status = Status.running

    async def close(self) -> None:
        if self.id:
            with suppress(slurm.SlurmError):
                await asyncio.to_thread(slurm.cancel, self.id)
        self.status = Status.closed


class _WorkerCluster(SLURMCluster):
    """Replaces jobs that have ended. Dask notices only those that had connected."""

    def __init__(self, logs: Path, **options: Any) -> None:
        self._logs, self._failures = logs, 0
        self._connected: set[str] = set()
        super().__init__(job_cls=_WorkerJob, scheduler_cls=RunScheduler, **options)  # type: ignore[arg-type]

    @property
    def jobs_fail(self) -> bool:
        return self._failures >= FAILURES

    def _get_worker_security(self, security: object) -> None:
        """The key reaches the workers in a file of ours, and not in files in the working directory."""

    def _update_worker_status(self, op: str, msg: Any) -> None:
        """Without SpecCluster's own replacement, which says nothing of why a worker went."""
        Cluster._update_worker_status(self, op, msg)
        if op == "add":
            self._connected |= self.observed
            self._failures = 0

    async def watch(self) -> None:
        settled = time.monotonic()
        while self.status == Status.running:
            shortest, longest = WATCH_SECONDS
            await asyncio.sleep(min(max((time.monotonic() - settled) / 10, shortest), longest))
            absent = {name: job for name, job in self.workers.items() if name not in self.observed}
            if not absent:
                settled = time.monotonic()
            with suppress(slurm.SlurmError):
                for name in await asyncio.to_thread(_ended, absent):
                    self._replace(name)

    def _replace(self, name: str) -> None:
        if name not in self.workers or self.status != Status.running:
            return
        job = self.workers.pop(name)
        job.status = Status.closed
        self.worker_spec.pop(name, None)  # the adaptive loop then asks for another
        cause = job.refusal or log_tail(job.id.number, self._logs / f"worker-{job.id.number}.out")
        if name in self._connected:
            _log.warning(f"a worker job has ended, and is replaced: {cause}")
        else:
            self._failures += 1
            _log.warning(f"a worker job ended before it connected: {cause}")


def _ended(jobs: dict[str, _WorkerJob]) -> list[str]:
    queues = {
        cluster: slurm.queue(cluster) for cluster in {job.id.cluster for job in jobs.values() if job.id}
    }
    return [name for name, job in jobs.items() if not (job.id and job.id.number in queues[job.id.cluster])]


@contextmanager
def connect(site: SiteSettings, workers: WorkerJobs, folder: Path) -> Iterator[Client]:
    """`folder` is on the shared file system, and takes the workers' logs and the key."""
    if workers.scheduler:
        with _join(workers.scheduler) as client:
            yield client
        return
    interface = site.interface or dask.config.get("jobqueue.slurm.interface", None)
    host, key = network.own_address(interface, slurm.node_addresses), new_key()
    with (
        _key_file(folder, key) as key_file,
        _WorkerCluster(
            folder,
            name="worker",
            script=partial(render_worker, site, workers, key_file, interface),
            cores=workers.cores,
            memory=workers.memory,
            processes=1,
            security=security(key),
            scheduler_options={"host": host, "port": 0, "dashboard_port": 0},
        ) as cluster,
    ):
        cluster.adapt(minimum_jobs=1, maximum_jobs=workers.jobs, interval="1s", wait_count=IDLE_SECONDS)
        watching = asyncio.run_coroutine_threadsafe(cluster.watch(), cluster.loop.asyncio_loop)
        try:
            with Client(cluster, set_as_default=False) as client:
                yield client
        finally:
            watching.cancel()


def _join(address: str) -> Client:
    try:
        return Client(address, set_as_default=False)
    except (OSError, TypeError) as error:  # TypeError: tls:// with no keys in Dask's configuration
        raise InputError(f"workers.scheduler: cannot connect to {address}: {error}") from error


@contextmanager
def _key_file(folder: Path, key: str) -> Iterator[Path]:
    """Those of killed runs are deleted, so that their waiting jobs end as soon as they start."""
    for name in files.names(folder):
        with suppress(OSError):
            if name.startswith(_KEY) and is_key(files.read(folder / name)):
                files.delete(folder / name)
    make_directory(folder)
    path = folder / (_KEY + uuid.uuid4().hex[:16])
    try:
        files.replace(path, key.encode(), mode=0o600)
        yield path
    finally:
        files.delete(path)

"""Dask workers for the matrix elements: Slurm jobs of their own, or those of a running scheduler."""

import os
import shlex
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil
from dask_jobqueue.slurm import SLURMCluster, SLURMJob
from distributed import Client, Security

from clik_hpc._errors import InputError
from clik_hpc.cluster.script import interpreter, setup_lines, worker_header
from clik_hpc.cluster.site import Site, WorkerJobs


class _WorkerJob(SLURMJob):
    """dask-jobqueue pastes paths into its script unquoted, so the header and the keys' options are ours."""

    def __init__(self, *arguments: Any, header: str, security: Security, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.job_header = header


@contextmanager
def connect(site: Site, workers: WorkerJobs, folder: Path) -> Iterator[Client]:
    """`folder` is on the shared file system, and takes the workers' logs and keys."""
    if workers.scheduler:
        with _join(workers.scheduler) as client:
            yield client
        return
    folder.mkdir(parents=True, exist_ok=True)
    with _temporary_keys(folder) as security, _start(site, workers, folder, security) as cluster:
        # Unlike scale(), adapt() replaces a job that reached its wall time. An idle job is kept for a
        # minute, because elements come in bursts and the queue is slow.
        cluster.adapt(minimum_jobs=1, maximum_jobs=workers.jobs, interval="1s", wait_count=60)
        with Client(cluster, set_as_default=False) as client:
            yield client


def _join(address: str) -> Client:
    try:
        return Client(address, set_as_default=False)
    except (OSError, TypeError) as error:  # TypeError: tls:// with no keys in Dask's configuration
        raise InputError(f"workers.scheduler: cannot connect to {address}: {error}") from error


@contextmanager
def _temporary_keys(folder: Path) -> Iterator[Security]:
    """A scheduler runs any code that it is sent, so only who can read these files may connect."""
    made = Security.temporary()
    with tempfile.TemporaryDirectory(prefix=".keys-", dir=folder) as private:
        certificate, key = f"{private}/certificate.pem", f"{private}/key.pem"
        for path, text in ((certificate, made.tls_worker_cert), (key, made.tls_worker_key)):
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                file.write(text or "")
        files: dict[str, Any] = {"tls_ca_file": certificate}
        for role in ("client", "scheduler", "worker"):
            files |= {f"tls_{role}_cert": certificate, f"tls_{role}_key": key}
        yield Security(require_encryption=True, **files)


def _start(site: Site, workers: WorkerJobs, folder: Path, security: Security) -> SLURMCluster:
    keys = security.get_tls_config_for_role("worker")
    arguments = ["--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    arguments += [
        shlex.quote(f"--tls-{key.replace('_', '-')}={keys[key]}") for key in ("ca_file", "cert", "key")
    ]
    if site.interface is None:  # left to itself, a worker would listen on every interface
        arguments.append('--host="$(hostname)"')
    return SLURMCluster(
        job_cls=_WorkerJob,  # type: ignore[arg-type]  # annotated as an instance
        header=worker_header(site, workers, folder),
        cores=workers.cores,
        memory=workers.memory,
        processes=1,
        nanny=False,
        # A worker can hang while it closes. Under a shell that has ended, Slurm may lose track of it.
        python=f"exec {shlex.quote(interpreter(site))}",
        interface=site.interface,
        security=security,
        job_script_prologue=[
            *setup_lines(site),
            "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1",
        ],
        worker_extra_args=arguments,
        scheduler_options={"dashboard_address": "127.0.0.1:0", "host": _own_address(site.interface)},
    )


def _own_address(interface: str | None) -> str:
    """Left to itself, the scheduler would listen on every interface."""
    if interface is None:
        return socket.gethostbyname(socket.gethostname())
    addresses = {
        name: entry.address
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if entry.family == socket.AF_INET
    }
    if interface not in addresses:
        raise InputError(
            f"interface: {socket.gethostname()} has no {interface!r}, only {', '.join(addresses)}"
        )
    return addresses[interface]

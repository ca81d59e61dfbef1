"""The sbatch scripts: of a run, of some points of a campaign, and of a Dask worker."""

import json
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources as package_files
from pathlib import Path

from clik_hpc.cluster import directives, slurm
from clik_hpc.cluster.resources import Resources
from clik_hpc.cluster.site import SiteSettings, WorkerJobs
from clik_hpc.cluster.units import slurm_duration, slurm_size
from clik_hpc.pipeline.scheduling.cores import ONE_THREAD


@dataclass(frozen=True)
class Submission:
    """What the scripts of one call of `clik submit` share. All paths are absolute."""

    name: str
    job_file: Path
    overrides: Sequence[str]
    cluster_file: Path
    directory: Path
    logs: Path

    @property
    def job_name(self) -> str:
        return "clik-" + re.sub(r"[^A-Za-z0-9_.+-]+", "_", self.name)[:40]

    def log(self, number: str) -> Path:
        return self.logs / f"slurm-{number}.out"


def render(
    submission: Submission,
    site: SiteSettings,
    resources: Resources,
    points: Sequence[str] = (),
    bundle: int = 1,
    lane: str = "",
) -> str:
    """With `points`, the labels of a campaign's points, it is a job array with `bundle` in each task.

    With a `lane`, it starts when that lane's earlier jobs have ended, in whatever way.
    """
    import jinja2

    throttle = f"%{site.max_running}" if site.max_running else ""
    warning = max(1, min(site.warning, resources.wall_time // 4))  # a short job must get some work done
    options = {
        "job-name": submission.job_name,
        "partition": site.partition,
        "account": site.account,
        "array": f"0-{(len(points) - 1) // bundle}{throttle}" if points else None,
        "ntasks": resources.ranks,
        "cpus-per-task": resources.cores,
        "mem-per-cpu": slurm_size(resources.memory / resources.cores),
        "time": slurm_duration(resources.wall_time),
        "signal": f"B:USR1@{min(warning, 65535)}",
        "requeue": True,
        "kill-on-invalid-dep": "yes",
        "output": directives.log_pattern(submission.logs, "slurm-%A_%a.out" if points else "slurm-%j.out"),
        "open-mode": "append",
    }
    own = directives.lines(options, site.skip_directives, site.directives)
    environment = jinja2.Environment(
        trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["quote"] = lambda value: shlex.quote(str(value))
    template = package_files.files(__package__).joinpath("job.sbatch").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        directives=directives.in_turn(own, lane) if lane else own,
        grace=max(1, warning // 2),
        max_requeues=site.max_requeues,
        setup=_setup_lines(site),
        points=points,
        bundle=bundle,
        cores=resources.cores,
        ranks=resources.ranks,
        launcher=site.launcher,
        python=_interpreter(site),
        job=submission.job_file,
        overrides=submission.overrides,
        cluster=submission.cluster_file,
        directory=submission.directory,
    )


def _worker_header(site: SiteSettings, workers: WorkerJobs, folder: Path) -> str:
    """The directives of one Dask worker's job."""
    options = {
        "job-name": "clik-worker",
        "partition": workers.partition or site.partition,
        "account": site.account,
        "ntasks": 1,
        "cpus-per-task": workers.cores,
        "mem-per-cpu": slurm_size(workers.memory / workers.cores),
        "time": slurm_duration(workers.wall_time),
        "no-requeue": True,
        "output": directives.log_pattern(folder, "worker-%j.out"),
        "open-mode": "append",  # Slurm uses numbers again, and would empty a file of that name
    }
    return "\n".join(
        f"#SBATCH {line}" for line in directives.lines(options, site.skip_directives, workers.directives)
    )


def render_worker(
    site: SiteSettings, workers: WorkerJobs, key_file: Path, interface: str | None, scheduler: str, name: str
) -> str:
    settings = {"scheduler": scheduler, "name": name, "key_file": str(key_file), "interface": interface}
    settings_json = json.dumps({**settings, "cores": workers.cores, "memory": workers.memory})
    command = [_interpreter(site), "-m", "clik_hpc.cluster.worker_job", settings_json]
    lines = [
        "#!/bin/bash",
        _worker_header(site, workers, key_file.parent),
        *_setup_lines(site),
        "export " + " ".join(f"{name}={count}" for name, count in ONE_THREAD.items()),
        f"exec {shlex.join(command)}",  # so that Slurm signals the worker, and not a shell
    ]
    return "\n".join(lines) + "\n"


def check_workers(site: SiteSettings, folder: Path) -> None:
    """Before a run starts, or waits in the queue."""
    if site.workers and not site.workers.scheduler:
        slurm.check(f"#!/bin/bash\n{_worker_header(site, site.workers, folder)}\n", "the workers' jobs")


def _setup_lines(site: SiteSettings) -> list[str]:
    modules = [f"module load {shlex.join(site.modules)} || exit 1"] if site.modules else []
    return [*modules, *site.prologue]


def _interpreter(site: SiteSettings) -> str:
    return site.python or sys.executable

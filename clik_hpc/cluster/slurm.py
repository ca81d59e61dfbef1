"""Slurm's commands."""

import os
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from clik_hpc._errors import InputError
from clik_hpc.cluster.directives import arguments_of

_TIMEOUT = 120.0
_ARRAY_SIZE = 1000
"""Slurm's default limit."""
_SITE_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT", "SLURM_CLUSTERS")
_OF_A_JOB = re.compile(r"(SLURMD?|SRUN|PMI|OMPI_COMM_WORLD)_|PMIX_(?!MCA_)")
_DISTURBING = re.compile(r"SQUEUE_|SCANCEL_|SINFO_|SBATCH_(ARRAY_INX|WAIT)$")
"""A user's settings that would hide jobs, or make a job another kind of thing."""
_OVER_A_LIMIT = re.compile(r"(QOS|Assoc)Max\w*Per(Job|Node)|QOSMin|MaxMemPerLimit|(QOS|Account)NotAllowed")
"""Reasons for which a job waits for ever. Unless a QOS has DenyOnLimit, Slurm still accepts such a job."""
_FOR_GOOD = re.compile(
    rf"Partition(Config|NodeLimit|TimeLimit)|BadConstraints|Invalid|{_OVER_A_LIMIT.pattern}"
)
"""Reasons for waiting that no wait cures."""
_QUEUE_FULL = re.compile(r"(Max|Grp)Submit")
"""sbatch names such a limit as QOSMaxSubmitJobPerUserLimit, AssocGrpSubmitJobsLimit and so on."""


class SlurmError(OSError):
    """A Slurm command failed, through no fault of the input."""


class QueueFull(SlurmError):
    """The user may have no more jobs in the queue. Every task of an array counts, whatever its throttle."""


@dataclass(frozen=True)
class JobId:
    number: str
    cluster: str = ""
    """Empty but for a job that was sent with `--clusters`."""


@dataclass(frozen=True)
class QueuedJob:
    number: str
    state: str
    reason: str
    name: str
    script: str

    @property
    def is_over_a_limit(self) -> bool:
        return self.state == "PENDING" and bool(_OVER_A_LIMIT.match(self.reason))

    def __str__(self) -> str:
        if self.is_over_a_limit:
            return (
                f"job {self.number} can never start ({self.reason}): scancel it, and change the cluster file"
            )
        waiting = self.state == "PENDING" and self.reason != "None"
        return f"job {self.number} {self.state.lower()}" + (f" ({self.reason})" if waiting else "")


def check(script: str, what: str) -> None:
    """Refuse a script that Slurm would refuse, or never start."""
    done = _sbatch(["--test-only"], script)
    if _QUEUE_FULL.search(done.stderr):  # no fault of the script; `submit` tells of it
        return
    if done.returncode and not _is_silent(done):
        # That test also fails while nodes are drained. An empty job, queued for later, shows why.
        trial = _call(["sbatch", *arguments_of(script), "--parsable", "--begin=now+1days", "--wrap=true"])
        if job := _job_id(trial):
            try:
                found = queue(job.cluster).values()
            finally:
                cancel(job)
            reasons = [each.reason for each in found if each.number.partition("_")[0] == job.number]
            if not any(map(_FOR_GOOD.match, reasons)):
                return
    if _is_silent(done):
        raise SlurmError(f"Slurm does not answer: {_complaint(done)}")
    if done.returncode:
        raise InputError(f"Slurm refuses {what}: {_complaint(done)}")


def submit(script: str, path: Path | None = None) -> JobId:
    """`path` is a file that holds the script. Slurm then shows it as the job's command."""
    done = _sbatch(["--parsable", *([str(path)] if path else [])], script)
    if (job := _job_id(done)) is None:
        kind = QueueFull if _QUEUE_FULL.search(done.stderr) else SlurmError
        raise kind(f"sbatch failed{f' on {path}' if path else ''}: {_complaint(done)}")
    return job


def cancel(job: JobId) -> None:
    _call(["scancel", *_on(job.cluster), job.number])


def queue(cluster: str = "") -> dict[str, QueuedJob]:
    """This user's unfinished jobs by number; the tasks of an array as 12_0, 12_1."""
    columns = "\t".join(("%i", "%T", "%r", "%j", "%o"))
    options = ["--noheader", "--array", "--all", f"--user={os.getuid()}", f"--format={columns}"]
    done = _call(["squeue", *_on(cluster), *options])
    if done.returncode:
        raise SlurmError(f"squeue failed: {_complaint(done)}")
    rows = (line.split("\t") for line in done.stdout.splitlines())
    return {row[0]: QueuedJob(*row) for row in rows if len(row) == 5}


def array_size() -> int:
    """The most tasks in one job array."""
    try:
        settings = _call(["scontrol", "show", "config"]).stdout
    except (InputError, SlurmError):  # a dry run needs no Slurm
        return _ARRAY_SIZE
    limits = re.findall(r"(?:^MaxArraySize +=|\bmax_array_tasks=) *(\d+)", settings, re.MULTILINE)
    return min(map(int, limits), default=_ARRAY_SIZE)


def node_addresses() -> list[str]:
    """Names or numbers, as Slurm's daemons reach each node."""
    return _call(["sinfo", "--noheader", "--Node", "--format=%o"]).stdout.split()


def _sbatch(options: list[str], script: str) -> subprocess.CompletedProcess[str]:
    """SBATCH_ variables override a script's directives but not the command line, so those are given twice."""
    return _call(["sbatch", *arguments_of(script), *options], script)


def _job_id(done: subprocess.CompletedProcess[str]) -> JobId | None:
    found = re.search(r"^(\d+)(?:;(.*))?$", done.stdout, re.MULTILINE)
    return JobId(found[1], found[2] or "") if found and done.returncode == 0 else None


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _environment() -> dict[str, str]:
    """A new job inherits it. What describes the job that we are in would be taken for its own."""
    in_a_job = "SLURM_JOB_ID" in os.environ
    return {
        name: value
        for name, value in os.environ.items()
        if not _DISTURBING.match(name)
        and (name in _SITE_VARIABLES or not (in_a_job and _OF_A_JOB.match(name)))
    }


def _call(command: list[str], script: str = "") -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command,
            input=script,
            env=_environment(),
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_TIMEOUT,
        )
    except FileNotFoundError:
        raise InputError(f"{command[0]} is not on PATH: this needs a machine with Slurm") from None
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{command[0]} gave no answer in {_TIMEOUT:.0f} s") from None


def _is_silent(done: subprocess.CompletedProcess[str]) -> bool:
    pattern = "unable to contact|configuration (file|source)|timed out"
    return bool(done.returncode and re.search(pattern, done.stderr, re.IGNORECASE))


def _complaint(done: subprocess.CompletedProcess[str]) -> str:
    return "; ".join(done.stderr.strip().splitlines()) or f"exit status {done.returncode}"

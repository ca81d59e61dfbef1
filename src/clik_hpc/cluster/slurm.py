"""Slurm's commands, and the syntax of its directives."""

import os
import re
import subprocess
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from clik_hpc._errors import InputError

_TIMEOUT = 120.0


class SlurmError(OSError):
    """A Slurm command failed, through no fault of the input."""


@dataclass(frozen=True)
class QueuedJob:
    number: str
    name: str
    state: str
    reason: str

    def __str__(self) -> str:
        waiting = self.state == "PENDING" and self.reason != "None"
        return f"job {self.number} {self.state.lower()}" + (f" ({self.reason})" if waiting else "")


def directives(options: Mapping[str, object], skip: Iterable[str], extra: Iterable[str]) -> list[str]:
    """`--key=value` for each option that has a value and is not skipped, then the site's own."""
    kept = {f"--{key}": value for key, value in options.items() if value is not None}
    for option in skip:
        kept.pop(option, None)
    return [key if value is True else f"{key}={_quote(str(value))}" for key, value in kept.items()] + [*extra]


def log_pattern(folder: Path, name: str) -> str:
    """For `--output`, which expands percent signs, and expands nothing if there is a backslash."""
    if "\\" in str(folder) or not str(folder).isprintable():
        raise InputError(f"Slurm cannot write logs in {str(folder)!r}: use a directory with a plainer name")
    return f"{str(folder).replace('%', '%%')}/{name}"


def check(script: str, what: str) -> None:
    """Refuse a script that Slurm would refuse."""
    done = _call(["sbatch", "--test-only"], script)
    if done.returncode == 0:
        return
    if re.search("unable to contact|configuration (file|source)|timed out", done.stderr, re.IGNORECASE):
        raise SlurmError(f"Slurm does not answer: {_complaint(done)}")
    raise InputError(f"Slurm refuses {what}: {_complaint(done)}")


def submit(script: Path) -> str:
    """The job's number."""
    done = _call(["sbatch", "--parsable", str(script)])
    number = re.search(r"^(\d+)(;.*)?$", done.stdout, re.MULTILINE)
    if done.returncode or number is None:
        raise SlurmError(f"sbatch failed on {script}: {_complaint(done)}")
    return number[1]


def queue() -> dict[str, QueuedJob]:
    """This user's unfinished jobs by number; the tasks of an array as 12_0, 12_1."""
    command = ["squeue", "--noheader", "--array", "--all", f"--user={os.getuid()}", "--format=%i|%T|%r|%j"]
    done = _call(command)
    if done.returncode:
        raise SlurmError(f"squeue failed: {_complaint(done)}")
    rows = (line.split("|", 3) for line in done.stdout.splitlines() if line.count("|") >= 3)
    return {number: QueuedJob(number, name, state, reason) for number, state, reason, name in rows}


def _quote(value: str) -> str:
    """sbatch reads its directives itself: no shell sees them."""
    if re.fullmatch(r"[\w+.,:/@=%-]+", value):
        return value
    return '"' + value.replace('"', '\\"') + '"'


def _call(command: list[str], script: str = "") -> subprocess.CompletedProcess[str]:
    # A user's own settings for squeue could hide jobs.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("SQUEUE_")}
    try:
        return subprocess.run(
            command,
            input=script,
            env=environment,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_TIMEOUT,
        )
    except FileNotFoundError:
        raise InputError(f"{command[0]} is not on PATH: this needs a machine with Slurm") from None
    except subprocess.TimeoutExpired:
        raise SlurmError(f"{command[0]} gave no answer in {_TIMEOUT:.0f} s") from None


def _complaint(done: subprocess.CompletedProcess[str]) -> str:
    return "; ".join(done.stderr.strip().splitlines()) or f"exit status {done.returncode}"

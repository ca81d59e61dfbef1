"""The cluster file: what is special to one site."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from clik_hpc._errors import InputError
from clik_hpc.cluster.directives import split
from clik_hpc.cluster.units import GIBIBYTE, HOUR, MEBIBYTE, MINUTE, parse_duration, parse_size
from clik_hpc.job.document import parse, read_text
from clik_hpc.job.tables import read_settings


def _word(text: str) -> str:
    if not text or not all(letter.isalnum() or letter in "_-+.,:/@=" for letter in text):
        raise ValueError("expected one word of letters, digits and _-+.,:/@=")
    return text


def _line(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError("expected one line of text")
    return text


def _option(text: str) -> str:
    if not _line(text).startswith("-"):
        raise ValueError('expected an option of sbatch, such as "--qos=long"')
    split(text)  # refuses an open quote
    return text


def _address(text: str) -> str:
    protocol, _, place = _word(text).partition("://")
    host, _, port = place.rpartition(":")
    if protocol not in ("tcp", "tls") or not host or not port.isdecimal() or int(port) > 65535:
        raise ValueError('expected an address such as "tls://node01:8786"')
    return text


def _enough_memory(size: int) -> int:
    if size < 256 * MEBIBYTE:
        raise ValueError('expected at least "256M"')
    return size


def _enough_time(seconds: int) -> int:
    if seconds < MINUTE:
        raise ValueError("expected at least one minute, the shortest time limit of Slurm")
    return seconds


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


Word = Annotated[str, AfterValidator(_word)]
Line = Annotated[str, AfterValidator(_line)]
Options = Annotated[tuple[Annotated[str, AfterValidator(_option)], ...], BeforeValidator(_listed)]
Memory = Annotated[int, BeforeValidator(parse_size), AfterValidator(_enough_memory)]
Duration = Annotated[int, BeforeValidator(parse_duration)]
WallTime = Annotated[Duration, AfterValidator(_enough_time)]
Count = Annotated[int, Field(ge=1, le=100_000)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class WorkerJobs(_Table):
    """The `[workers]` table: Dask workers for the matrix elements."""

    jobs: Count = 4
    """The most at one time."""
    cores: Count = 1
    memory: Memory = 4 * GIBIBYTE
    wall_time: WallTime = HOUR
    partition: Word | None = None
    directives: Options = ()
    scheduler: Annotated[str, AfterValidator(_address)] | None = None
    """A Dask scheduler that runs already, in place of jobs."""
    patience: Duration = 10 * MINUTE
    """With no worker for so long, the run's own cores compute elements too."""

    @model_validator(mode="after")
    def _jobs_or_scheduler(self) -> Self:
        unused = sorted(self.model_fields_set - {"scheduler", "patience"})
        if self.scheduler and unused:
            raise ValueError(f"with a scheduler no worker jobs are started, so remove {', '.join(unused)}")
        return self


class SiteSettings(_Table):
    """In a campaign, `wall_time`, `ranks`, `cores` and `memory` are the most that a point gets."""

    partition: Word | None = None
    account: Word | None = None
    wall_time: WallTime = 24 * HOUR
    ranks: Count = 1
    cores: Count = 1
    """For each rank."""
    memory: Memory | None = None
    """For each rank; by default from the estimate."""
    modules: Annotated[tuple[Word, ...], BeforeValidator(_listed)] = ()
    prologue: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()
    """Lines of shell, run before every job."""
    python: Line | None = None
    launcher: Line | None = None
    """By default srun, with the plugin that the job's MPI library needs."""
    interface: Word | None = None
    directives: Options = ()
    skip_directives: Options = ()
    warning: Duration = 2 * MINUTE
    """How long before its wall time a job is told to stop and requeue."""
    max_requeues: int = Field(100, ge=0, le=100_000)
    max_running: Count | None = None
    """Of the points in one job array."""
    workers: WorkerJobs | None = None


def load_site(path: Path) -> SiteSettings:
    try:
        return read_settings("", SiteSettings, parse(read_text(path)), {})
    except InputError as error:  # the reader is that of job files, whose keys all stand under a table
        cause = str(error).removeprefix(".").replace("the job file", "the cluster file")
        raise InputError(f"{path}: {cause}") from None

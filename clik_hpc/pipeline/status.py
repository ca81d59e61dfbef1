"""How far a run has come, live or dead."""

import time
from pathlib import Path
from typing import Any, Literal

from clik_hpc._result import Record, Result, Value
from clik_hpc.migration import records as old_records
from clik_hpc.store import files, layout, nodes
from clik_hpc.store.files import Writer
from clik_hpc.store.lock import is_live
from clik_hpc.store.records import Answer, read_record, write_record

State = Literal["running", "converged", "unconverged", "stopped", "failed"]


class BranchProgress(Record):
    name: str
    side: Literal["right", "left"]
    angle: float
    time: float
    target_time: float
    bond_dimension: int
    """Of the latest state; 0 before the first."""
    samples: int
    target_samples: int


class SweepProgress(Record):
    name: str
    modes: int
    """That share its basis; 0 for the steady state."""
    eigenvalue: tuple[float, float]
    """Of the first, as the sweep began."""
    bond_dimension: int
    """The largest that it may reach."""
    samples: int
    target_samples: int
    activity: str = ""
    """Of another kind of work than sweeps on modes."""


class Progress(Record):
    round: int
    """From 1."""
    branches: list[BranchProgress]
    sweeps: tuple[SweepProgress, ...] = ()
    """Both of this round."""
    states: int
    elements_done: int
    """Pairs of states, in the whole run."""
    elements_outstanding: int
    gap: Value | None
    elapsed: float
    """Seconds, in this invocation."""
    seconds_left: float | None
    """In this round."""
    work_left: float | None = None
    """Seconds for one rank, to the end of the run. It is forecast from the run's own sweeps and searches."""
    dashboard: str | None
    host: str
    ranks: int
    workers: int


class Report(Record):
    """What the driver last wrote of itself."""

    state: State
    message: str = ""
    progress: Progress | None = None
    updated: float
    """Seconds since the epoch."""


class Status(Report):
    """A run that was stopped, by a signal or a kill, can be resumed; so can a failed one."""

    result: Result | None
    """The final one, or else the latest preview."""
    parameters: dict[str, Any]
    pruned: bool


def read_status(directory: Path) -> Status:
    directory = Path(directory)
    description = layout.read_description(directory)
    live = is_live(directory)  # first: a run that ends between the two reads has then left its last report
    report = read_record(directory / layout.STATUS, Report) or Report(
        state="running", updated=directory.stat().st_mtime
    )
    if report.state == "running" and not live:
        report = report.model_copy(
            update={"state": "stopped", "message": "killed; run the job again to resume"}
        )
    answer = latest_answer(directory, description)
    if answer is None and (damage := result_damage(directory, report.state)):
        report = report.model_copy(update={"state": "failed", "message": damage})
    return Status(
        **dict(report),
        result=answer.result if answer else None,
        parameters=description.requests[-1].parameters,
        pruned=description.pruned,
    )


def latest_answer(directory: Path, description: layout.Description | None = None) -> Answer | None:
    """A preview exists only while it is newer than the result."""
    description = description or layout.read_description(directory)
    return read_answer(directory / layout.PREVIEW, description) or read_answer(
        directory / layout.RESULT, description
    )


def read_answer(path: Path, description: layout.Description) -> Answer | None:
    return old_records.read_answer(path) if old_records.is_old(description) else read_record(path, Answer)


def result_damage(directory: Path, state: State) -> str | None:
    """What to say of a run that has no readable answer, if it once had one."""
    path = directory / layout.RESULT / nodes.METADATA
    if state in ("converged", "unconverged") or (state != "running" and files.exists(path)):
        return f"{path} is damaged or missing: run the job again, to restore it"
    return None


def write_report(writer: Writer, state: State, message: str = "", progress: Progress | None = None) -> None:
    report = Report(state=state, message=message, progress=progress, updated=time.time())
    write_record(writer, writer.store / layout.STATUS, report, sync=False)

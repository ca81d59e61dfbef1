"""`clik status`."""

import time
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from clik_hpc._errors import InputError
from clik_hpc._result import Value
from clik_hpc.cli.output import Output, table
from clik_hpc.cli.progress import work_tables
from clik_hpc.cli.tables import result_tables, with_error
from clik_hpc.cluster import tickets
from clik_hpc.cluster.campaign import Campaign, is_campaign, read_campaign
from clik_hpc.cluster.slurm import QueuedJob, SlurmError
from clik_hpc.cluster.units import readable_duration
from clik_hpc.pipeline.status import Status
from clik_hpc.report import progress as shown


@dataclass(frozen=True)
class _Standing:
    """What the store and Slurm say of one run."""

    store: Path
    status: Status | None
    job: QueuedJob | None
    state: str
    message: str

    @property
    def gap(self) -> Value | None:
        status = self.status
        if (
            status
            and status.progress
            and status.progress.gap
            and status.state not in ("converged", "unconverged")
        ):
            return status.progress.gap
        return status.result.gap if status and status.result else None

    def as_json(self) -> dict[str, Any]:
        stored = self.status.model_dump(mode="json") if self.status else {"progress": None, "result": None}
        gap, job = self.gap and self.gap.model_dump(), self.job and self.job.number
        return {**stored, "state": self.state, "message": self.message, "gap": gap, "slurm_job": job}


def show_status(output: Output, directory: Path) -> None:
    if is_campaign(directory):
        _show_campaign(output, directory)
        return
    (standing,) = _survey(output, [directory])
    if standing.state == "waiting":
        raise InputError(f"{directory} holds no run or campaign")
    output.answer(standing.as_json())
    output.show(f"{directory}: {standing.state}" + (f" ({standing.message})" if standing.message else ""))
    if standing.status:
        _show_run(output, standing.status)


def _survey(output: Output, stores: list[Path]) -> list[_Standing]:
    try:
        queued = tickets.queued_jobs(stores)
    except (InputError, SlurmError) as error:  # the directory may have been copied to a laptop
        output.say(f"the queue is unknown: {error}")
        queued = None
    return [_standing(store, queued) for store in stores]


def _standing(store: Path, queued: dict[Path, QueuedJob] | None) -> _Standing:
    job = (queued or {}).get(store)
    try:
        status = tickets.status_if_begun(store)
    except InputError as error:
        return _Standing(store, None, job, "failed", str(error))
    if job:
        return _Standing(store, status, job, "queued" if job.state == "PENDING" else "running", str(job))
    if status:
        return _Standing(store, status, None, status.state, status.message)
    if ticket := tickets.read_ticket(store):
        if queued is None:
            return _Standing(store, None, None, "queued", f"job {ticket.number} was submitted")
        return _Standing(store, None, None, "failed", ticket.log_tail())
    return _Standing(store, None, None, "waiting", "")


def _show_run(output: Output, status: Status) -> None:
    progress, is_running = status.progress, status.state == "running"
    output.show(f"last heard {readable_duration(max(time.time() - status.updated, 0))} ago")
    if status.pruned:
        output.show("its states are pruned")
    if progress and (tables := work_tables(progress)):
        output.show("", *tables, "")
    if status.result and status.state in ("converged", "unconverged"):
        output.show(*result_tables(status.result))
    elif progress:
        output.show(shown.summary(progress))
        if is_running:
            output.show(f"on {progress.host}; ranks: {progress.ranks}, workers: {progress.workers}")
        if is_running and progress.dashboard:
            output.show(shown.dashboard_lines(progress))


def _show_campaign(output: Output, directory: Path) -> None:
    campaign = read_campaign(directory)
    entries = campaign.points
    standings = _survey(output, [directory / entry.label for entry in entries])
    standings = [_within(campaign, standing) for standing in standings]
    runs = [
        {**standing.as_json(), "label": entry.label, "parameters": entry.parameters}
        for entry, standing in zip(entries, standings, strict=True)
    ]
    counts = Counter(standing.state for standing in standings)
    output.answer({"converged": set(counts) == {"converged"}, "runs": runs})
    headers = ["point", "state", ">T", ">χ", ">elements left", "gap", ">round ends in", ">work left"]
    output.show(table(headers, map(_row, standings)), "")
    output.show(*(f"{each.store.name}: {each.message}" for each in standings if each.message))
    for each in standings:
        if (
            each.state == "running"
            and each.status
            and each.status.progress
            and each.status.progress.dashboard
        ):
            output.show(f"{each.store.name}: {shown.dashboard_lines(each.status.progress)}")
    output.show(f"{directory}: " + ", ".join(f"{count} {state}" for state, count in counts.items()))


def _within(campaign: Campaign, standing: _Standing) -> _Standing:
    """The standing of a point by the campaign's measure, which may be stricter than its own run's was."""
    status = standing.status
    result = campaign.judged(status.result) if status and standing.state == "converged" else None
    if status is None or result is None or result.converged:
        return standing
    status = status.model_copy(update={"result": result})
    return replace(standing, status=status, state="unconverged", message=" ".join(result.notes))


def _row(standing: _Standing) -> list[object]:
    progress = standing.status.progress if standing.status else None
    if progress is None:
        return [standing.store.name, standing.state, "-", "-", "-", with_error(standing.gap), "-", "-"]
    running, left = standing.state == "running", progress.seconds_left
    # The last round of a finished run is often a search at a lower χ.
    result = standing.status.result if standing.status and standing.state == "converged" else None
    return [
        standing.store.name,
        standing.state,
        f"{result.time:.3g}" if result and result.time else shown.time_reached(progress),
        result.bond_dimension if result else shown.bond_dimension(progress),
        progress.elements_outstanding,
        with_error(standing.gap),
        readable_duration(left) if running and left is not None else "-",
        shown.work_left(progress) if running else "-",
    ]

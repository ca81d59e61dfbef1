"""Which Slurm job was last submitted for a store."""

import os
from collections.abc import Iterable
from pathlib import Path

from clik_hpc._errors import InputError
from clik_hpc._result import Record, Result
from clik_hpc.cluster import slurm
from clik_hpc.cluster.records import write_record
from clik_hpc.pipeline.dask.dashboard import kept_link
from clik_hpc.pipeline.status import Status, read_status
from clik_hpc.store import files
from clik_hpc.store.layout import is_store

FOLDER = "slurm"
_TICKET = f"{FOLDER}/ticket.json"


class Ticket(Record):
    number: str
    cluster: str = ""
    script: str = ""
    """Slurm uses numbers again, so a job is ours only if this is its command."""
    name: str = ""
    """In place of the script, in the tickets of format 1."""
    log: str | None
    """None if the cluster file sends it elsewhere."""
    updated: float | None
    """When the store last reported before this job. Only a newer report shows that the job ran."""

    def is_for(self, job: slurm.QueuedJob) -> bool:
        return job.script == self.script if self.script else job.name == self.name

    def log_tail(self) -> str:
        if self.log is None:
            return f"job {self.number}'s log is where the cluster file's directives send it"
        return log_tail(self.number, Path(self.log))


def require_room(store: Path) -> None:
    """Refuse to go on if a file that is no ticket has the ticket's name."""
    if os.path.lexists(store / _TICKET) and read_ticket(store) is None:
        raise InputError(
            f"{store / _TICKET} is damaged, or another program's: move it away, and submit again"
        )


def write_ticket(store: Path, ticket: Ticket) -> None:
    write_record(store / _TICKET, ticket)


def read_ticket(store: Path) -> Ticket | None:
    try:
        return Ticket.model_validate_json(files.read(store / _TICKET))
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return None


def queued_jobs(stores: Iterable[Path]) -> dict[Path, slurm.QueuedJob]:
    """The pending and running jobs of these stores. Asks each cluster once."""
    tickets = {store: ticket for store in stores if (ticket := read_ticket(store))}
    queues = {cluster: slurm.queue(cluster) for cluster in {ticket.cluster for ticket in tickets.values()}}
    return {
        store: job
        for store, ticket in tickets.items()
        if (job := queues[ticket.cluster].get(ticket.number)) and ticket.is_for(job)
    }


def status_if_begun(store: Path) -> Status | None:
    """The status of a run, which for the owner of a live one holds the private link to its dashboard."""
    if not is_store(store):
        return None
    status = read_status(store)
    if status.state == "running" and status.progress and (link := kept_link(store)):
        return status.model_copy(update={"progress": status.progress.model_copy(update={"dashboard": link})})
    return status


def result_if_any(store: Path) -> Result | None:
    """The final result or the latest preview, with the parameters of the latest job."""
    status = status_if_begun(store)
    if status is None or status.result is None:
        return None
    return status.result.model_copy(update={"parameters": status.parameters})


def log_tail(number: str, log: Path, lines: int = 6) -> str:
    def ending() -> bytes:
        with log.open("rb") as file:
            file.seek(max(0, file.seek(0, 2) - 2000))
            return file.read()

    try:
        last = files.retry(ending, log).decode(errors="replace").splitlines()[-lines:]
    except OSError:
        return f"job {number} left no log: it was cancelled before it started, or its node cannot write {log}"
    return "\n".join([f"job {number}'s log, {log}, ends:", *(f"  {line}" for line in last)])

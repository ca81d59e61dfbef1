"""Which Slurm job was last submitted for a store."""

from collections.abc import Iterable
from pathlib import Path

from clik_hpc._result import Record
from clik_hpc.cluster import slurm
from clik_hpc.cluster.campaign import write_record
from clik_hpc.pipeline.status import Status, read_status
from clik_hpc.store.layout import is_store

FOLDER = "slurm"
_TICKET = f"{FOLDER}/ticket.json"


class Ticket(Record):
    number: str
    name: str
    """Slurm uses numbers again, so a job is ours only if its name agrees too."""
    log: str
    updated: float | None
    """When the store last reported before this job. Only a newer report shows that the job ran."""


def issue(store: Path, number: str, name: str, log: Path, before: Status | None) -> None:
    ticket = Ticket(number=number, name=name, log=str(log), updated=before.updated if before else None)
    write_record(store / _TICKET, ticket)


def read_ticket(store: Path) -> Ticket | None:
    try:
        return Ticket.model_validate_json((store / _TICKET).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None


def queued_jobs(stores: Iterable[Path]) -> dict[Path, slurm.QueuedJob]:
    """The pending and running jobs of these stores. Asks Slurm once, and only if any was submitted."""
    tickets = {store: ticket for store in stores if (ticket := read_ticket(store))}
    queue = slurm.queue() if tickets else {}
    return {
        store: job
        for store, ticket in tickets.items()
        if (job := queue.get(ticket.number)) and job.name == ticket.name
    }


def status_if_begun(store: Path) -> Status | None:
    return read_status(store) if is_store(store) else None


def log_tail(ticket: Ticket, lines: int = 6) -> str:
    try:
        with Path(ticket.log).open("rb") as file:
            file.seek(max(0, file.seek(0, 2) - 2000))
            ending = file.read().decode(errors="replace").splitlines()[-lines:]
    except OSError:
        return f"job {ticket.number} left no log: it was cancelled before it started"
    return "\n".join([f"job {ticket.number}'s log, {ticket.log}, ends:", *(f"  {line}" for line in ending)])

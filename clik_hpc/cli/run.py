"""`clik run`: one run, or the points of a campaign in turn."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from pathlib import Path

from clik_hpc._errors import InputError
from clik_hpc.cli.directory import default_directory
from clik_hpc.cli.outcome import PointOutcome, conclude, warn_of
from clik_hpc.cli.output import Exit, Output
from clik_hpc.cli.progress import showing_progress
from clik_hpc.cluster import campaign, capacity, lines, tickets
from clik_hpc.cluster.script import check_workers
from clik_hpc.cluster.site import SiteSettings, load_site
from clik_hpc.cluster.slurm import SlurmError
from clik_hpc.job.load import Job, Point, load_job
from clik_hpc.pipeline.errors import Interrupted, WorkFailed
from clik_hpc.pipeline.finished import is_final
from clik_hpc.pipeline.mpi import ranks
from clik_hpc.pipeline.mpi.agreement import UNKNOWN, Asked, agreed
from clik_hpc.pipeline.run import run
from clik_hpc.pipeline.scheduling.workers import Workers
from clik_hpc.pipeline.stopping import Stop
from clik_hpc.report.progress import ProgressPrinter


@dataclass(frozen=True)
class RunOptions:
    job: Path
    overrides: list[str]
    out: Path | None
    cores: int | None
    cluster: Path | None
    labels: list[str]
    """Of the only points to run; empty for all."""
    force: bool


@dataclass(frozen=True)
class _Task:
    point: Point
    store: Path
    cores: int | None
    seconds: float
    before: Sequence[Path]


@dataclass(frozen=True)
class _Launch:
    """Made by the leading rank alone, so that all ranks agree on it."""

    job: Job
    site: SiteSettings | None
    directory: Path
    tasks: list[_Task]


def run_job(output: Output, request: RunOptions, stop: Stop) -> Exit:
    agreed(lambda: request, _asked)
    plan = ranks.from_leader(partial(_prepare, output, request))
    is_campaign = plan.job.is_campaign and len(request.labels) != 1
    output.say(f"store: {plan.directory if is_campaign else plan.tasks[0].store}")
    outcomes: dict[Path, PointOutcome] = {}
    tasks = {task.point: task for task in plan.tasks}
    with showing_progress(output) as printer:
        for count, point in enumerate(lines.in_turn({each.point: each.seconds for each in plan.tasks}), 1):
            task = tasks[point]
            if is_campaign and stop.signal is None:
                output.say(f"point {count} of {len(plan.tasks)}: {task.point.label}")
            outcomes[task.store] = _attempt(plan, task, stop, printer(task.store))
    listed = [outcomes[task.store] for task in plan.tasks]
    directory = plan.directory if ranks.is_leader() and not request.labels else None
    return conclude(output, listed, is_campaign=is_campaign, directory=directory)


def _asked(request: RunOptions) -> Asked:
    """What the ranks must agree on. The leading one alone reads the job, so other nodes need not have it."""
    content: object = UNKNOWN
    with suppress(OSError):
        if request.job.is_file():  # a pipe can be read only once
            content = (request.job.read_bytes(),)
    return {
        "the job file": request.job.absolute(),
        "the model or the options in the job file": content,
        "--set": request.overrides,
        "--point": request.labels,
        "the directory": (request.out or Path()).absolute(),
    }


def _prepare(output: Output, request: RunOptions) -> _Launch:
    """Every refusal comes here, before the first point starts."""
    job = load_job(request.job, request.overrides)
    site = load_site(request.cluster) if request.cluster else None
    directory = request.out or default_directory(job, job.points())
    chosen = campaign.admitted_points(job, request.labels, directory) if request.labels else None
    if not chosen:
        points = campaign.placed(job.points(), directory)
        chosen = [_find(job, points, label) for label in request.labels] or points
        campaign.admit(job, chosen, directory)
    warn_of(output, chosen)
    try:
        if site:
            check_workers(site, directory.absolute())
    except (InputError, SlurmError) as error:
        if not request.force:
            raise
        output.say(f"going on without workers: {error}")  # a submitted job must outlast a full queue
        site = None
    tasks, needs = [], capacity.Needs(force=request.force)
    before = campaign.stores_before(chosen, directory)
    for point in chosen:
        store = campaign.store_of(job, point, directory)
        if is_final(point, store):
            tasks.append(_Task(point, store, request.cores, 0, before.get(point, ())))
            continue
        cost = capacity.cost_of(point)
        needs.add(
            point, cost, partial(capacity.require_memory, cost, point.label if job.is_campaign else job.name)
        )
        tasks.append(_Task(point, store, request.cores, cost.seconds, before.get(point, ())))
    output.warn(needs.warnings(directory, job.name))
    if job.is_campaign and not (request.labels and campaign.lists(directory, chosen)):
        campaign.write_campaign(job, campaign.placed(job.points(), directory), directory)
    return _Launch(job, site, directory, tasks)


def _find(job: Job, points: list[Point], label: str) -> Point:
    if not job.is_campaign:
        raise InputError("--point: the job has no [scan]")
    by_label = {point.label: point for point in points}
    if label not in by_label:
        nearest = ", ".join(get_close_matches(label, by_label, cutoff=0))
        raise InputError(f"--point: the scan has no point {label!r}; the nearest are {nearest}")
    return by_label[label]


def _attempt(plan: _Launch, task: _Task, stop: Stop, show: ProgressPrinter) -> PointOutcome:
    """One point's failure does not end a campaign; a signal does."""
    try:
        ranks.from_leader(stop.check_signal)
        workers = _workers(plan.site, task)
        job = plan.job
        result = run(
            task.point,
            task.store,
            workers=workers,
            progress=show,
            job=job.text,
            overrides=job.overrides,
            before=task.before,
        )
    except Interrupted as interruption:
        stop.signal = interruption.signal
        return PointOutcome(task.point, Exit.STOPPED, message=str(interruption))
    except InputError as error:
        return PointOutcome(task.point, Exit.BAD_INPUT, message=str(error))
    except (OSError, MemoryError, WorkFailed) as error:
        message = f"{str(error) or 'out of memory'}; what is stored is kept, and the same command resumes"
        return PointOutcome(task.point, Exit.FAILED, message=message)
    return PointOutcome.of(task.point, result)


def _workers(site: SiteSettings | None, task: _Task) -> Workers:
    if site is None or site.workers is None:
        return Workers(cores=task.cores)
    from clik_hpc.cluster.workers import connect

    cluster = partial(connect, site, site.workers, task.store.absolute() / tickets.FOLDER)
    return Workers(cores=task.cores, connect=cluster, patience=site.workers.patience)

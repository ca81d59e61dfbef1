"""Deciding what of a job still needs Slurm, and submitting it."""

import importlib.util
import itertools
import math
import shutil
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from clik_hpc._errors import InputError
from clik_hpc.cluster import campaign, capacity, directives, lines, resources, slurm, tickets
from clik_hpc.cluster.records import make_directory
from clik_hpc.cluster.resources import Resources
from clik_hpc.cluster.script import Submission, check_workers, render
from clik_hpc.cluster.site import SiteSettings
from clik_hpc.job.load import Job, Point
from clik_hpc.pipeline.finished import is_final

_SHORT = 15.0
"""Seconds. Beside a shorter point, the start of a task counts: Slurm's, and some seconds of Python's."""
_FEWEST_TASKS = 16
"""Short points share tasks only so far that this many can still run side by side."""
_FILLED = 1 / 8
"""The share of its wall time that the points of one task are expected to take."""


@dataclass(frozen=True)
class Batch:
    """One sbatch script. The tasks of an array have equal resources, so each size is a batch of its own."""

    resources: Resources
    points: list[Point]
    bundle: int = 1
    """How many points each task runs in turn."""
    lane: str = ""
    """Of points that follow others: it waits for the earlier jobs of this lane."""


@dataclass(frozen=True)
class SubmitPlan:
    job: Job
    points: list[Point]
    site: SiteSettings
    submission: Submission
    batches: list[Batch]
    queued: dict[Path, slurm.QueuedJob]
    """By store: what an earlier call submitted, and Slurm still holds."""
    warnings: Sequence[str] = ()

    def store(self, point: Point) -> Path:
        return campaign.store_of(self.job, point, self.submission.directory)

    def script(self, batch: Batch) -> str:
        labels = [point.label for point in batch.points] if self.job.is_campaign else []
        return render(self.submission, self.site, batch.resources, labels, batch.bundle, batch.lane)


def without_missing_mpi(site: SiteSettings) -> SiteSettings:
    """With no mpi4py, one process takes the cores of all ranks. Another interpreter cannot be asked."""
    if site.ranks == 1 or site.python or importlib.util.find_spec("mpi4py"):
        return site
    memory = site.memory and site.memory * site.ranks
    return site.model_copy(update={"ranks": 1, "cores": site.ranks * site.cores, "memory": memory})


def make_plan(
    job: Job, points: list[Point], site: SiteSettings, submission: Submission, *, force: bool
) -> SubmitPlan:
    """Changes nothing. Leaves out what is finished or still queued."""
    directory = submission.directory
    points = campaign.placed(points, directory)
    campaign.admit(job, points, directory)
    stores = [campaign.store_of(job, point, directory) for point in points]
    queued = tickets.queued_jobs(stores)
    sizes: dict[Resources, dict[Point, float]] = defaultdict(dict)
    needs = capacity.Needs(force=force)
    for point, store in zip(points, stores, strict=True):
        if store in queued or is_final(point, store):
            continue
        tickets.require_room(store)
        status = tickets.status_if_begun(store)
        if status and status.state == "running":
            raise InputError(f"{store} is in use by a live run: wait for it, or stop it")
        cost = capacity.cost_of(point)
        needs.add(
            point,
            cost,
            partial(resources.require_memory, site, cost, point.label if job.is_campaign else job.name),
        )
        # A point that did not finish may have had too little, so its next try gets all that is allowed.
        failed = tickets.read_ticket(store) and (status is None or status.state in ("stopped", "failed"))
        size = resources.to_fit if job.is_campaign and not failed else resources.in_full
        sizes[size(site, cost)][point] = math.inf if failed else cost.seconds  # and a task of its own
    most = slurm.array_size() if job.is_campaign and sizes else 1
    if most == 0:
        raise InputError("this site allows no job arrays: submit each point as a job of its own")
    batches = _in_lanes(sizes, lines.lanes(points, directory, site.max_running))
    for asked, seconds in sizes.items():
        batches += _batches(asked, {point: time for point, time in seconds.items() if not point.line}, most)
    return SubmitPlan(job, points, site, submission, batches, queued, needs.warnings(directory, job.name))


def _batches(size: Resources, seconds: dict[Point, float], most: int) -> Iterator[Batch]:
    """Arrays of at most `most` tasks. Many short points, such as samples of a small chain, share tasks."""
    short = {point: time for point, time in seconds.items() if time <= _SHORT}
    bundle = min(len(short) // _FEWEST_TASKS, int(_FILLED * size.wall_time / max([1, *short.values()])))
    shared = short if bundle > 1 else {}
    for group, each in (([p for p in seconds if p not in shared], 1), (list(shared), max(bundle, 1))):
        for first in range(0, len(group), most * each):
            yield Batch(size, group[first : first + most * each], each)


def _in_lanes(sizes: dict[Resources, dict[Point, float]], lanes: dict[str, str]) -> list[Batch]:
    """A job for each point of a line, with its own resources. Short neighbours of one size share a job."""
    placed = [(p.line, p, size) for size, seconds in sizes.items() for p in seconds if p.line]
    batches: list[Batch] = []
    latest: dict[str, int] = {}
    for line, point, size in sorted(placed, key=lambda each: each[0].position):
        last = batches[latest[line.name]] if line.name in latest else None
        shared = [*last.points, point] if last and last.resources == size else []
        times = [sizes[size][each] for each in shared]
        if shared and max(times) <= _SHORT and sum(times) <= _FILLED * size.wall_time:
            batches[latest[line.name]] = Batch(size, shared, len(shared), lanes[line.name])
        else:
            latest[line.name] = len(batches)
            batches.append(Batch(size, [point], lane=lanes[line.name]))
    return batches


@dataclass
class Submitted:
    jobs: list[tuple[slurm.JobId, Batch]] = field(default_factory=list)
    left: list[Batch] = field(default_factory=list)
    """What did not fit under the site's limit on queued jobs."""


def submit(plan: SubmitPlan) -> Submitted:
    """As much as the queue takes. Nothing is written or submitted unless Slurm accepts every script."""
    directory = plan.submission.directory
    directives.log_pattern(directory, "")
    for batch in {(each.resources, len(each.points)): each for each in plan.batches}.values():
        slurm.check(plan.script(batch), f"the job ({batch.resources.describe(plan.site)})")
    if plan.batches:
        check_workers(plan.site, directory)
        plan = replace(plan, submission=_freeze(plan.submission, plan.job))
    if plan.job.is_campaign:
        campaign.write_campaign(plan.job, plan.points, directory)
    done, waiting = Submitted(), list(plan.batches)
    while waiting:
        batch = waiting.pop(0)
        try:
            done.jobs.append((_submit_batch(plan, batch, len(done.jobs) + 1), batch))
        except slurm.QueueFull:
            half = len(batch.points) // 2
            if not half or batch.lane:  # a lane's job is one task, however many points it has
                done.left = [batch, *waiting]
                break
            waiting[:0] = [replace(batch, points=part) for part in (batch.points[:half], batch.points[half:])]
    _withdraw_if_over_a_limit(plan, done)
    return done


def _withdraw_if_over_a_limit(plan: SubmitPlan, done: Submitted) -> None:
    """Slurm holds a job against the limits of its QOS only once it is queued."""
    try:
        queued = tickets.queued_jobs(plan.store(batch.points[0]) for _, batch in done.jobs)
    except slurm.SlurmError:  # the jobs are submitted all the same, and `status` shows their reasons
        return
    for _, batch in done.jobs:
        if (job := queued.get(plan.store(batch.points[0]))) and job.is_over_a_limit:
            for own, _ in done.jobs:
                slurm.cancel(own)
            raise InputError(
                f"Slurm would never start the job ({batch.resources.describe(plan.site)}), because of the "
                f"limit {job.reason}, so this submission was cancelled: change the cluster file"
            )


def _freeze(submission: Submission, job: Job) -> Submission:
    """Jobs read copies of the files, so that editing them does not change what is queued."""
    parent = submission.directory / tickets.FOLDER
    make_directory(parent)
    folder = next(path for count in itertools.count(1) if _claim(path := parent / str(count)))
    job_file = folder / "job.toml"
    job_file.write_text(job.text, encoding="utf-8")
    cluster_file = shutil.copyfile(submission.cluster_file, folder / "cluster.toml")
    return replace(submission, job_file=job_file, cluster_file=cluster_file, logs=folder)


def _claim(folder: Path) -> bool:
    """Make the folder, unless anything has that name."""
    try:
        folder.mkdir()
    except FileExistsError:
        return False
    return True


def _submit_batch(plan: SubmitPlan, batch: Batch, count: int) -> slurm.JobId:
    submission, is_array = plan.submission, plan.job.is_campaign
    script = submission.logs / (f"array-{count}.sbatch" if is_array else "job.sbatch")
    text = plan.script(batch)
    script.write_text(text, encoding="utf-8")
    before = [tickets.status_if_begun(plan.store(point)) for point in batch.points]
    job = slurm.submit(text, script)
    has_log = "--output" not in directives.left_to_site(plan.site.skip_directives, plan.site.directives)
    for index, (point, status) in enumerate(zip(batch.points, before, strict=True)):
        number = f"{job.number}_{index // batch.bundle}" if is_array else job.number
        ticket = tickets.Ticket(
            number=number,
            cluster=job.cluster,
            script=str(script),
            log=str(submission.log(number)) if has_log else None,
            updated=status.updated if status else None,
        )
        tickets.write_ticket(plan.store(point), ticket)
    return job

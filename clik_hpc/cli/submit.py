"""`clik submit`, and its wait for the result."""

import time
from dataclasses import replace
from pathlib import Path

from clik_hpc.cli.directory import default_directory
from clik_hpc.cli.outcome import PointOutcome, conclude, warn_of
from clik_hpc.cli.output import Exit, Output
from clik_hpc.cli.progress import showing_progress
from clik_hpc.cluster import tickets
from clik_hpc.cluster.script import Submission
from clik_hpc.cluster.site import load_site
from clik_hpc.cluster.slurm import QueuedJob, SlurmError
from clik_hpc.cluster.submit import SubmitPlan, Submitted, make_plan, submit, without_missing_mpi
from clik_hpc.job.load import Point, load_job
from clik_hpc.pipeline.order import Order
from clik_hpc.pipeline.stopping import Stop

_SLURM_SILENCE = 900.0
"""Seconds for which a wait outlasts a controller that does not answer."""
_MOST_NAMED = 12
"""Points in one line."""


def submit_job(
    output: Output,
    path: Path,
    overrides: list[str],
    cluster: Path,
    out: Path | None,
    *,
    wait: bool,
    dry_run: bool,
    force: bool,
) -> Exit:
    job, written = load_job(path, overrides), load_site(cluster)
    site = without_missing_mpi(written)
    if site.ranks != written.ranks:
        output.say("mpi4py is not installed, so one process takes the cores of all ranks")
    points = job.points()
    warn_of(output, points)
    directory = out or default_directory(job, points)
    submission = Submission(
        job.name, path.absolute(), overrides, cluster.absolute(), directory.absolute(), Path.cwd()
    )
    plan = make_plan(job, points, site, submission, force=force)
    output.warn(plan.warnings)
    skipped = _skipped(output, plan)
    if dry_run:
        scripts = [plan.script(batch) for batch in plan.batches]
        output.answer({"directory": str(submission.directory), "scripts": scripts, **skipped})
        output.show_verbatim("\n".join(scripts))
        return Exit.CONVERGED
    done = _submit(output, plan, wait=wait)
    output.say(f"store: {directory}")
    if not wait:
        numbers = [number.number for number, _ in done.jobs]
        waiting = [point.label if job.is_campaign else job.name for point in _left(done)]
        output.answer(
            {"directory": str(submission.directory), "jobs": numbers, "waiting": waiting, **skipped}
        )
        return Exit.STOPPED if waiting else Exit.CONVERGED
    still_queued, has_ours = _wait(output, plan), bool(done.jobs or plan.queued)
    while done.left and has_ours and not still_queued:
        done = _submit(output, replace(plan, batches=done.left), wait=True)
        still_queued, has_ours = _wait(output, plan), bool(done.jobs)
    outcomes = [
        PointOutcome(point, Exit.STOPPED, message="it is not submitted yet")
        if point in _left(done)
        else _outcome(point, plan.store(point), still_queued)
        for point in plan.points
    ]
    return conclude(output, outcomes, is_campaign=job.is_campaign, directory=directory)


def _submit(output: Output, plan: SubmitPlan, *, wait: bool) -> Submitted:
    done = submit(plan)
    for job, batch in done.jobs:
        which = f" for {_named([point.label for point in batch.points])}" if plan.job.is_campaign else ""
        (output.say if wait else output.show)(
            f"submitted job {job.number}{which}: {batch.resources.describe(plan.site)}"
        )
    if done.left:
        output.say(
            f"the site's limit on queued jobs is reached, with {len(_left(done))} left to submit: the same "
            "command submits more once there is room, and with --wait it does so by itself"
        )
    return done


def _named(labels: list[str]) -> str:
    if len(labels) <= _MOST_NAMED:
        return " ".join(labels)
    return f"{len(labels):,} points, {labels[0]} to {labels[-1]}"


def _left(done: Submitted) -> list[Point]:
    return [point for batch in done.left for point in batch.points]


def _skipped(output: Output, plan: SubmitPlan) -> dict[str, list[str]]:
    submitted = {point.label for batch in plan.batches for point in batch.points}
    skipped: dict[str, list[str]] = {"queued": [], "finished": []}
    for point in plan.points:
        if point.label not in submitted:
            name = point.label if plan.job.is_campaign else plan.job.name
            queued = plan.queued.get(plan.store(point))
            skipped["queued" if queued else "finished"].append(name)
            output.say(f"{name} is not submitted again: {queued or 'it is finished'}")
    return skipped


def _wait(output: Output, plan: SubmitPlan) -> dict[Path, QueuedJob]:
    """Until no job is left that can start, or a signal comes. Returns the jobs that remain."""
    labels = {plan.store(point): point.label for point in plan.points}
    queued: dict[Path, QueuedJob] = {}
    stop, answered = Stop(), time.monotonic()
    with stop.on_signals(), showing_progress(output) as printer:
        show = printer(plan.submission.directory)
        while True:
            before = queued
            try:
                queued, answered = tickets.queued_jobs(labels), time.monotonic()
            except SlurmError:
                if not queued or time.monotonic() - answered > _SLURM_SILENCE:
                    raise
            news: dict[QueuedJob, list[str]] = {}
            for store, job in queued.items():
                if job != before.get(store):
                    news.setdefault(job, []).append(labels[store])
            for job, own in news.items():
                output.say(f"{_named(own)}: {job}" if plan.job.is_campaign else str(job))
            for store in queued:
                status = None if plan.job.is_campaign else tickets.status_if_begun(store)
                if status and status.state == "running" and status.progress:
                    show(status.progress)
            if all(job.is_over_a_limit for job in queued.values()):
                return queued
            # Sites ask that squeue be called rarely, so the pause grows with the wait.
            until = stop.elapsed + min(max(stop.elapsed / 30, 0.5), 60)
            while stop.signal is None and stop.elapsed < until:
                time.sleep(0.1)
            if stop.signal is not None:
                return queued


def _outcome(point: Point, store: Path, still_queued: dict[Path, QueuedJob]) -> PointOutcome:
    """Read from the store, because a site may have no accounting to tell how a job ended."""
    if store in still_queued and still_queued[store].is_over_a_limit:
        return PointOutcome(point, Exit.BAD_INPUT, message=str(still_queued[store]))
    if store in still_queued:
        message = f"no longer waiting for {still_queued[store]}; it goes on, and the same command waits again"
        return PointOutcome(point, Exit.STOPPED, message=message)
    status, ticket = tickets.status_if_begun(store), tickets.read_ticket(store)
    if final := Order(point).stored_result(store):
        return PointOutcome.of(point, final)
    tail = f"\n{ticket.log_tail()}" if ticket else ""
    if status is None or (ticket and status.updated == ticket.updated):
        return PointOutcome(point, Exit.FAILED, message=f"the job ended before its run began{tail}")
    if status.state == "unconverged" and status.result:
        return PointOutcome.of(point, status.result)
    if status.state == "converged":
        return PointOutcome(
            point, Exit.FAILED, message="the job was queued with other settings: submit again"
        )
    return PointOutcome(
        point, Exit.FAILED if status.state == "failed" else Exit.STOPPED, message=status.message + tail
    )

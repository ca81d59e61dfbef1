"""Jobs that Slurm ends in the middle of their run."""

import os
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from support.command import BOSONS, clik, numbers, shell, write
from support.slurm import has_step_daemon, slurm, state_of, wait_until

from clik_hpc.store import lock

pytestmark = [pytest.mark.slurm, pytest.mark.usefixtures("in_tmp_path")]


@pytest.fixture
def submit():
    """Submits a held job, and cancels it afterwards."""
    site = write("site.toml", 'ranks = 2\nwall_time = "10m"\ndirectives = ["--hold"]')
    write("job.toml", BOSONS)
    jobs = []

    def submitted(*arguments):
        jobs.extend(clik("submit", "job.toml", "--cluster", site, "--json", *arguments).json["jobs"])
        return jobs[-1]

    yield submitted
    shell("scancel", *jobs)


def states(store):
    return {path: path.stat().st_mtime_ns for path in store.glob("states/*/[!.]*/c.0")}


def log(number):
    (path,) = Path().glob(f"*/slurm/1/slurm-{number}.out")
    return path.read_text()


@contextmanager
def under_way(number, store):
    """Start a job, and suspend its leading rank once a state is stored, so that a small model lasts."""
    slurm("scontrol", "release", number)
    wait_until(lambda: states(store) or state_of(number) is None, pause=0.02)
    assert states(store), log(number)
    leader = psutil.Process(lock.holder(store).pid)
    leader.suspend()
    try:
        yield leader
    finally:
        with suppress(psutil.NoSuchProcess):
            leader.resume()


def test_jobs_that_reach_their_wall_time_requeue_and_end_at_the_right_answer(submit):
    """One job of two ranks and one task of an array, together, since Slurm checks only twice a minute."""
    array = submit("--set=scan.U=[0.5]", "--out=scan")
    stores = {submit("--out=single"): Path("single"), f"{array}_0": Path("scan/U=0.5")}
    with ExitStack() as suspended:
        for number, store in stores.items():
            suspended.enter_context(under_way(number, store))
        for number in stores:
            slurm("scontrol", "update", f"JobId={number}", "TimeLimit=2")
        wait_until(lambda: all("the wall time is near" in log(number) for number in stores))
    wait_until(lambda: all(state_of(number) == "PENDING" for number in stores))
    wait_until(lambda: not any(map(has_step_daemon, stores)))
    before = {store: states(store) for store in stores.values()}
    for number, store in stores.items():
        assert "stopped by SIGUSR1" in log(number)
        assert clik("status", store, "--json").json["state"] == "queued"
        slurm("scontrol", "update", f"JobId={number}", "TimeLimit=10", "StartTime=now+2")

    alone = clik("run", "job.toml", "--cores=1", "--json").json
    wait_until(lambda: not any(map(state_of, stores)))
    for store in stores.values():
        status = clik("status", store, "--json").json
        assert status["state"] == "converged"
        assert states(store).items() > before[store].items(), "no state is computed again"
        assert numbers(status["result"]) == pytest.approx(numbers(alone), abs=1e-9)


def test_a_cancelled_job_is_not_requeued(submit):
    number = submit("--out=run")
    with under_way(number, Path("run")):
        slurm("scancel", number)
    wait_until(lambda: state_of(number) is None)
    assert clik("status", "run", "--json").json["state"] == "stopped"
    assert "requeueing" not in log(number)


def test_a_killed_rank_does_not_leave_the_others_holding_the_allocation(submit):
    number = submit("--out=run")
    with under_way(number, Path("run")) as leader:
        named_after_the_job = [region.path for region in leader.memory_maps() if "mpich_shm" in region.path]
        leader.kill()
    wait_until(lambda: state_of(number) is None)
    assert clik("status", "run", "--json").json["state"] == "stopped"
    assert not any(map(os.path.exists, named_after_the_job)), "it would break the next job of that number"

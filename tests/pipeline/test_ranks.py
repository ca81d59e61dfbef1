"""Real MPI, through the launcher that listens on no network."""

import os
import subprocess
import sys

import pytest
from support.runs import (
    ALONE,
    PATIENCE,
    assert_nothing_twice,
    assert_same,
    finish,
    harmed_processes,
    is_gone,
    outcomes,
    point,
    stamps,
    start,
    wait_for,
)

from clik_hpc._errors import InputError
from clik_hpc.pipeline.run import run
from clik_hpc.pipeline.status import read_status
from clik_hpc.store.lock import is_live

pytest.importorskip("mpi4py")


def python(code, ranks=None, **environment):
    launcher = ["mpiexec.gforker", "-n", str(ranks)] if ranks else []
    command = [*launcher, sys.executable, "-c", f"from clik_hpc.pipeline import ranks\n{code}"]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=PATIENCE, env=os.environ | environment
    )


def resume(store, reference):
    before = stamps(store)
    assert_same(run(point(), store, workers=ALONE), reference)
    assert_nothing_twice(store, before)


@pytest.mark.parametrize(
    ("ranks", "cores", "tiled"), [(1, 1, False), (2, 2, True), (4, 1, False), (5, 1, True)]
)
def test_any_number_of_ranks_gives_the_same_answer(store, reference, ranks, cores, tiled):
    assert finish(start(store, ranks, tiled=tiled, workers={"cores": cores})) == 0
    found = outcomes(store)
    assert len(found) == ranks
    for outcome in found:
        assert_same(outcome["result"], reference)
    assert sum(outcome["written"] > 0 for outcome in found) >= min(ranks, 2)
    assert sum(outcome["written"] for outcome in found) == read_status(store).progress.states
    assert_nothing_twice(store, set())
    if ranks == 1:
        assert found[0]["imported"] == []


@pytest.mark.parametrize("in_sweep", [False, True])
def test_a_killed_rank(store, reference, in_sweep):
    finish(start(store, 2, harm=[1, 2, "SIGKILL"], in_sweep=in_sweep))
    wait_for(lambda: not is_live(store))
    assert read_status(store).state == "stopped"
    resume(store, reference)


def test_a_signal_to_one_rank_stops_all(store, reference):
    assert finish(start(store, 2, harm=[1, 2, "SIGUSR1"])) == 0
    assert [outcome["error"] for outcome in outcomes(store)] == ["Interrupted"] * 2
    resume(store, reference)


def test_an_error_in_one_ranks_task_is_raised_on_all(store):
    assert finish(start(store, 2, harm=[1, 2, "raise"])) == 0
    assert [outcome["message"] for outcome in outcomes(store)] == ["harm in a task"] * 2
    assert read_status(store).state == "failed"


def test_ranks_do_not_outlive_their_launcher(store, reference):
    launcher = start(store, 2, harm=[1, 2, "hang"])
    try:
        rank = harmed_processes(store)[0]
        with pytest.raises(InputError, match="in use"):
            run(point(), store, workers=ALONE)
    finally:
        launcher.kill()
        launcher.wait()
    wait_for(lambda: is_gone(rank) and not is_live(store))
    resume(store, reference)


def test_a_rank_that_raises_outside_a_run_aborts_the_others():
    done = python("1 / ranks.is_leader()\nimport time\ntime.sleep(1000)", 2)
    assert done.returncode != 0
    assert "ZeroDivisionError" in done.stderr


def test_a_waiting_rank_sleeps_and_ranks_share_the_cores():
    code = """
import time
world = ranks.world()
sleep, naps = time.sleep, []
time.sleep = lambda seconds: (naps.append(seconds), sleep(seconds))
def lead():
    while not world.receive():
        sleep(0.01)
    return "answer"
def meanwhile(_):
    if naps.count(ranks.POLL) == 3:  # the thread that watches the launcher naps too
        world.send(0, "three naps taken")
assert ranks.from_leader(lead, meanwhile) == "answer"
assert world.cores == [max(ranks.available_cores() // 2, 1)] * 2
"""
    done = python(code, 2)
    assert done.returncode == 0, done.stderr


def test_singletons_of_a_plain_srun_are_refused():
    assert "InputError: 3 tasks were started" in python("ranks.count()", SLURM_STEP_NUM_TASKS="3").stderr


def test_ranks_without_mpi4py_are_refused():
    done = python("import sys\nsys.modules['mpi4py'] = None\nranks.count()", PMI_SIZE="2")
    assert "install the extra" in done.stderr


def test_a_rank_does_not_wait_for_ever_for_one_that_never_starts_mpi():
    code = """
import os, time
ranks.START_SECONDS = 1
time.sleep(1000) if os.environ["PMI_RANK"] == "1" else ranks.count()
"""
    assert "has waited 1 s for the others to start MPI" in python(code, 2).stderr


def test_mpi_is_asked_for_calls_from_one_thread_only():
    done = python(
        "ranks.count()\nfrom mpi4py import MPI\nassert MPI.Query_thread() == MPI.THREAD_FUNNELED", 2
    )
    assert done.returncode == 0, done.stderr

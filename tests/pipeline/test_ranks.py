"""Real MPI, through the launcher that listens on no network."""

import json
import os
import subprocess
import sys

import pytest
from support.command import QUBITS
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
from clik_hpc.pipeline.mpi import launch
from clik_hpc.pipeline.run import run
from clik_hpc.pipeline.status import read_status
from clik_hpc.store.lock import is_live

pytest.importorskip("mpi4py")


def python(code, ranks=None, **environment):
    launcher = ["mpiexec.gforker", "-n", str(ranks)] if ranks else []
    command = [*launcher, sys.executable, "-c", f"from clik_hpc.pipeline.mpi import ranks\n{code}"]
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


DISAGREEMENTS = """
import json, os, sys
from pathlib import Path
import clik_hpc as clik
from clik_hpc.cli import execute
from clik_hpc.cli.output import Output
from qutip import basis

rank, said = ranks.world().rank, {}
os.chdir(os.environ["FOLDER"])
def ask(case, rate=1, **arguments):
    model = clik.Model("spin-1/2", 1, hamiltonian="Z[0]", jumps=f"sqrt({rate}) * Sm[0]")
    try:
        said[case] = float(clik.solve(model, **{"directory": "run", "cores": 1} | arguments).gap)
    except clik.InputError as error:
        said[case] = str(error)
ask("the model", rate=1 + 3 * rank)
ask("the directory", directory=f"run-{rank}")
ask("`tolerance` (0.1 on rank 0, 0.01 on rank 1)", tolerance=[0.1, 0.01][rank])
ask("the observable z", observables={"z": "ZX"[rank] + "[0]"})
ask("the initial states", initial_states=[basis(2, rank)])
ask("on rank 1: solver.modes", modes=-rank)
for case, word in {"--set": f"--set=parameters.L={rank + 1}", "the directory (": f"--out={rank}"}.items():
    with open(f"answer-{rank}", "w+") as answer:
        assert execute(["run", "job.toml", word], Output(json=answer)) == 2
    said[case] = json.loads(Path(answer.name).read_text())["error"]
assert not list(Path().glob("run*")) + list(Path().glob("*.clik")), "refused before any work"
ask("agreed", directory=["run", Path("run").absolute()][rank])
Path(f"said-{rank}").write_text(json.dumps(said))
"""


def test_ranks_that_disagree_are_all_refused_and_can_then_go_on(tmp_path):
    (tmp_path / "job.toml").write_text(QUBITS)
    done = python(DISAGREEMENTS, 2, FOLDER=str(tmp_path))
    assert done.returncode == 0, done.stderr
    first, second = (json.loads((tmp_path / f"said-{rank}").read_text()) for rank in range(2))
    assert first == second
    assert first.pop("agreed") == pytest.approx(0.5)
    for case, message in first.items():
        assert case in message
        assert "CLIK_ALONE=1" in message or case.startswith("on rank 1")


def test_ranks_that_are_told_to_be_alone_each_solve_their_own_model():
    code = """
import os, clik_hpc as clik
rate = 1 + 3 * int(os.environ["PMI_RANK"])
gap = clik.solve(clik.Model("spin-1/2", 1, jumps=f"sqrt({rate}) * Sm[0]"), cores=1).gap
print(f"[{rate}: {gap:.3f}]")
"""
    done = python(code, 2, CLIK_ALONE="1")
    assert "[1: 0.500]" in done.stdout and "[4: 2.000]" in done.stdout, done.stderr


@pytest.mark.parametrize(
    ("variables", "size"),
    [({"SLURM_PROCID": "0"}, 0), ({"SLURM_PROCID": "1"}, 4), ({"SLURM_PROCID": "0", "PMI_SIZE": "4"}, 4)],
)
def test_the_shell_of_an_interactive_srun_is_alone_but_not_the_steps_that_it_starts(
    monkeypatch, variables, size
):
    for name, value in (variables | {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1234"}).items():
        monkeypatch.setenv(name, value)
    assert launch.size() == size

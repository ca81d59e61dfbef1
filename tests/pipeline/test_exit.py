"""The end of a process whose run was stopped in the middle of a long site or time step."""

import sys

import pytest
from support.command import ROOT, shell

JOB = ROOT / "jobs/quickstart.toml"
LONG_TASK = """
import os, signal, sys, time
import numpy as np
from clik_hpc.pipeline.scheduling import task_thread
from clik_hpc.pipeline.scheduling.executor import Executor

def perform(*_):
    os.kill(os.getpid(), signal.SIGTERM)
    matrix, until = np.ones((300, 300)), time.monotonic() + {seconds}
    while time.monotonic() < until:
        matrix @ matrix
    print("the task ended", flush=True)

Executor.perform, task_thread.GRACE = perform, 0.05
"""


def python(script, *arguments, launcher=()):
    return shell(*launcher, sys.executable, "-c", script, *arguments, timeout=120)


def test_a_program_waits_for_the_task_before_it_unloads_its_libraries(tmp_path):
    script = LONG_TASK.format(seconds=3) + (
        "import clik_hpc as clik\n"
        "try:\n"
        "    clik.solve(clik.Model('spin-1/2', 2, jumps=['Sm[i]']), directory=sys.argv[1])\n"
        "except clik.Interrupted:\n"
        "    print('stopped', flush=True)\n"
    )
    ended = python(script, tmp_path / "store")
    assert ended.status == 0, ended.stderr
    assert sorted(ended.stdout.splitlines()) == ["stopped", "the task ended"]


@pytest.mark.parametrize("launcher", [(), ("mpiexec.gforker", "-n", "2")], ids=["alone", "ranks"])
def test_the_command_does_not_wait_for_the_task(tmp_path, launcher):
    script = LONG_TASK.format(seconds=200) + "from clik_hpc.cli import main\nmain()\n"
    ended = python(script, "run", JOB, "--json", "--out", tmp_path / "store", launcher=launcher)
    assert ended.status == 75, ended.stderr
    assert "SIGTERM" in ended.json["error"]
    assert "the task ended" not in ended.stderr

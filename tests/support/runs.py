"""The smallest model that takes several rounds, and ways to run it and to check what a run did."""

import dataclasses
import json
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import pytest

from clik_hpc._result import Result
from clik_hpc.contract.settings import Solver
from clik_hpc.exact.solve import solve_exact
from clik_hpc.job.load import Point
from clik_hpc.models.model import Model
from clik_hpc.pipeline.scheduling.workers import Workers
from clik_hpc.recipes.choice import estimate
from clik_hpc.store.elements import read_tiles

ALONE = Workers(cores=1)
PATIENCE = 300
"""Seconds after which a hang counts as one."""


@cache
def model(hopping=1.0):
    return Model(
        "boson",
        3,
        particles=2,
        hamiltonian=f"-{hopping} * (bdag[i+1] * b[i] + h.c.)",
        jumps="sqrt(2) * (bdag[i+1] + bdag[i]) * (b[i+1] - b[i])",
    )


def point(**solver):
    """The time step keeps so small a model from being solved in a single round."""
    return Point(model(), Solver(**{"time_step": 0.2} | solver), {"density": model().observable("n[i]")})


def tiled_estimate(problem, solver):
    """Sends the tiny model down the path of a large one."""
    return dataclasses.replace(estimate(problem, solver), tiny=False)


def assert_exact(result, asked=None):
    asked = asked or point()
    exact = solve_exact(asked.model, modes=asked.solver.modes, observables=asked.observables)
    tolerance = asked.solver.tolerance
    assert result.converged
    assert [m.eigenvalue for m in result.modes[1:]] == pytest.approx(
        [m.eigenvalue for m in exact.modes[1:]], rel=tolerance
    )
    for name, observable in exact.observables.items():
        np.testing.assert_allclose(result.observables[name].re, observable.re, atol=tolerance)


def assert_same(result, reference):
    assert result.converged
    assert [m.eigenvalue for m in result.modes] == pytest.approx(
        [m.eigenvalue for m in reference.modes], abs=1e-8
    )
    # Other tiles round otherwise, and a nearly singular Gram matrix lifts that to its square root.
    density = reference.observables["density"]
    assert result.observables["density"].re == pytest.approx(density.re, abs=min(*density.error, 1e-6))


def stamps(store):
    """Changes for every state or tile that is made anew. A tile may move, and is known by its duration."""
    chunks = store.glob("states/*/[0-9]*/c.0")
    states = {(chunk, chunk.stat().st_ino, chunk.stat().st_mtime_ns) for chunk in chunks}
    return states | {(store / "elements", tile.bras, tile.kets, tile.seconds) for tile in read_tiles(store)}


def assert_nothing_twice(store, before):
    assert before <= stamps(store)
    pairs = Counter((bra, ket) for tile in read_tiles(store) for bra in tile.bras for ket in tile.kets)
    assert set(pairs.values()) == {1}


def start(store, ranks=None, **options):
    launcher = ["mpiexec.gforker", "-n", str(ranks)] if ranks else []
    script = Path(__file__).with_name("run_script.py")
    return subprocess.Popen([*launcher, sys.executable, script, store, json.dumps(options)])


def finish(process):
    try:
        return process.wait(PATIENCE)
    finally:
        process.kill()


def outcomes(store):
    found = [json.loads(path.read_text()) for path in sorted(store.parent.glob(f"{store.stem}.rank*"))]
    return [
        outcome | {"result": Result(**outcome["result"])} if "result" in outcome else outcome
        for outcome in found
    ]


def wait_for(condition):
    until = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < until
        time.sleep(0.02)
    return value


def harmed_processes(store):
    """The process that the script harmed, then its children."""
    path = store.with_suffix(".pids")
    return json.loads(wait_for(lambda: path.exists() and path.read_text()))


def is_gone(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


@contextmanager
def users_cluster(workers):
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client

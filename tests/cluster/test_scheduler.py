"""Workers from a Dask scheduler that runs already."""

import socket

import dask
import pytest
from distributed import LocalCluster
from support.command import BOSONS, clik, numbers, write

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def test_its_workers_compute_the_elements_and_outlive_the_run():
    job = write("job.toml", BOSONS)
    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        site = write("site.toml", f'[workers]\nscheduler = "{cluster.scheduler_address}"')
        ended = clik("run", job, "--cluster", site, "--cores=1", "--out=joined", "--json")
        assert ended.status == 0
        assert any(prefix.state_counts["memory"] for prefix in cluster.scheduler.task_prefixes.values())
        assert len(cluster.scheduler.workers) == 1
        port = cluster.scheduler.services["dashboard"].port
    assert f"dashboard: http://127.0.0.1:{port}/status" in ended.stderr
    assert f"ssh -N -L {port}:127.0.0.1:{port} " in ended.stderr
    assert numbers(ended.json) == pytest.approx(
        numbers(clik("run", job, "--cores=1", "--json").json), abs=1e-9
    )


def test_one_that_does_not_answer_is_named():
    job = write("job.toml", BOSONS)
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        ended = clik("run", job, "--cluster", write("site.toml", f'[workers]\nscheduler = "{address}"'))
    assert ended.status == 2
    assert f"cannot connect to {address}" in ended.stderr

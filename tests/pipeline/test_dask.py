"""The local cluster, and a cluster of the user's."""

import signal
import urllib.request
from contextlib import contextmanager

import psutil
import pytest
from distributed import Client
from distributed.utils import key_split
from support.runs import (
    ALONE,
    assert_nothing_twice,
    assert_same,
    finish,
    harmed_processes,
    is_gone,
    point,
    stamps,
    start,
    users_cluster,
    wait_for,
)

from clik_hpc._errors import InputError
from clik_hpc.pipeline.dask_link import DaskLink
from clik_hpc.pipeline.run import WorkFailed, run
from clik_hpc.pipeline.tasks import Lost
from clik_hpc.pipeline.workers import Workers


def own_workers():
    return [
        child for child in psutil.Process().children() if "clik_hpc.pipeline.local_worker" in child.cmdline()
    ]


def listening():
    processes = [psutil.Process(), *own_workers()]
    return {c.laddr.ip for p in processes for c in p.net_connections() if c.status == psutil.CONN_LISTEN}


@pytest.fixture
def submitted(monkeypatch):
    """The keys of the tasks that go to Dask."""
    keys, submit = [], Client.submit

    def note(client, function, **options):
        keys.append(options["key"])
        return submit(client, function, **options)

    monkeypatch.setattr(Client, "submit", note)
    return keys


def test_the_local_cluster_does_both_tasks_on_loopback_with_a_dashboard(store, tiled, reference, submitted):
    seen = {}

    def look(progress):
        if progress.dashboard and progress.workers and not seen:
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(progress.dashboard) as page:
                seen.update(page=page.read(), hosts=listening(), workers=own_workers())

    result = run(point(), store, workers=Workers(cores=2, eager=True, dashboard=0), progress=look)
    assert_same(result, reference)
    assert b"Dask" in seen["page"]
    assert seen["hosts"] == {"127.0.0.1"}
    assert [is_gone(worker.pid) for worker in seen["workers"]] == [True]
    assert "elements" in (groups := set(map(key_split, submitted)))
    assert groups & {"evolve_right", "evolve_left"}
    assert_nothing_twice(store, set())


def test_a_killed_worker_is_replaced(store, tiled, reference, monkeypatch):
    start_task, killed, hosts = DaskLink.start, [], set()

    def kill_on_first_task(link, task, worker):
        if not killed:
            hosts.update(listening())
            killed.extend(own_workers())
            killed[0].suspend()
            start_task(link, task, worker)
            killed[0].kill()
            wait_for(lambda: link.workers and worker not in link.workers)
        else:
            start_task(link, task, worker)

    monkeypatch.setattr(DaskLink, "start", kill_on_first_task)
    assert_same(run(point(), store, workers=Workers(cores=2, eager=True, dashboard=None)), reference)
    assert hosts == {"127.0.0.1"}
    assert_nothing_twice(store, set())


def test_a_task_that_kills_every_worker_ends_the_run(store, monkeypatch):
    monkeypatch.setattr(
        "clik_hpc.pipeline.task_thread.TaskThread.start",
        lambda self, task: self._events.put(Lost(task.number)),
    )
    with pytest.raises(WorkFailed, match="enough memory"):
        run(point(), store, workers=ALONE)


def test_workers_do_not_outlive_a_killed_driver(store, reference):
    driver = start(store, tiled=True, workers={"cores": 2, "eager": True}, harm=[0, 3, "SIGKILL"])
    assert finish(driver) == -signal.SIGKILL
    _, worker = harmed_processes(store)
    wait_for(lambda: is_gone(worker))
    before = stamps(store)
    assert_same(run(point(), store, workers=ALONE), reference)
    assert_nothing_twice(store, before)


def test_a_users_cluster_takes_the_elements(store, tiled, reference, submitted):
    done = []

    @contextmanager
    def connect():
        with users_cluster(1) as client:
            yield client
            done.append(client.cluster.workers[0].state.executed_count)

    assert_same(run(point(), store, workers=Workers(cores=1, connect=connect)), reference)
    assert set(map(key_split, submitted)) == {"elements"}
    assert done[0] > 0
    assert_nothing_twice(store, set())


def test_a_cluster_without_workers_does_not_hold_the_run_up_for_ever(store, reference):
    workers = Workers(cores=1, connect=lambda: users_cluster(0), patience=0.5)
    assert_same(run(point(), store, workers=workers), reference)


def test_a_refusal_to_connect_ends_the_run_but_a_finished_one_does_not_ask(tmp_path, finished, reference):
    def refuse():
        raise InputError("no such partition")

    assert run(point(), finished, workers=Workers(connect=refuse)) == reference
    with pytest.raises(InputError, match="no such partition"):
        run(point(), tmp_path / "new", workers=Workers(connect=refuse))


def test_a_local_cluster_that_cannot_start_leaves_the_work_to_the_driver(
    store, tiled, reference, monkeypatch
):
    def no_ports(*_):
        raise OSError("no free port")

    monkeypatch.setattr("clik_hpc.pipeline.pool.local_cluster", no_ports)
    monkeypatch.setattr("clik_hpc.pipeline.pool.WORTH_A_CLUSTER", 0)
    with pytest.warns(RuntimeWarning, match="going on in one process.*no free port"):
        assert_same(run(point(), store, workers=Workers(cores=2)), reference)

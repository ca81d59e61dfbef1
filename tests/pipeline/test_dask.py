"""The local cluster, and a cluster of the user's."""

import re
import signal
import threading
import time
import urllib.request
from contextlib import contextmanager, nullcontext

import psutil
import pytest
from distributed import Client, get_worker
from distributed.utils import key_split
from support.command import clik
from support.ports import listeners, what_it_needs
from support.runs import (
    ALONE,
    PATIENCE,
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
from clik_hpc.contract.work import Block
from clik_hpc.pipeline.dask.link import DaskLink
from clik_hpc.pipeline.run import WorkFailed, run
from clik_hpc.pipeline.scheduling.executor import Executor
from clik_hpc.pipeline.scheduling.pool import Pool
from clik_hpc.pipeline.scheduling.tasks import Lost
from clik_hpc.pipeline.scheduling.workers import Workers
from clik_hpc.pipeline.status import read_status
from clik_hpc.pipeline.stopping import Stop
from clik_hpc.recipes.cost import Cost
from clik_hpc.report.progress import ProgressPrinter


def own_workers():
    return [
        child
        for child in psutil.Process().children()
        if "clik_hpc.pipeline.dask.local_worker" in child.cmdline()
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


def test_the_local_cluster_does_both_tasks_on_loopback_with_a_dashboard(
    store, tiled, reference, submitted, caplog
):
    seen, foreign, log = {}, listeners([psutil.Process()]), []
    printer = ProgressPrinter(log.append, store, on_screen=False)

    def look(progress):
        printer(progress)
        if progress.dashboard and progress.workers and not seen and read_status(store).progress:
            secret = progress.dashboard.split("/")[3]
            holders = [
                path for path in store.rglob("*") if path.is_file() and secret.encode() in path.read_bytes()
            ]
            assert [path.stat().st_mode & 0o777 for path in holders] == [0o600]
            assert not any(secret in " ".join(worker.cmdline()) for worker in own_workers())
            assert progress.dashboard in clik("status", store).stdout
            seen["secret"] = secret
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(progress.dashboard) as page:
                seen.update(page=page.read(), hosts=listening(), workers=own_workers())
            ports = listeners([psutil.Process(), *own_workers()]) - foreign
            seen["ports"] = sorted(what_it_needs(*address, progress.dashboard) for address in ports)

    result = run(point(), store, workers=Workers(cores=2, eager=True, dashboard=0), progress=look)
    assert_same(result, reference)
    assert b"Dask" in seen["page"]
    assert not re.search(rb'(href|src)="/', seen["page"]), "an absolute link would lose the secret"
    assert f"dashboard: `clik status {store}` shows your private link" in log
    assert seen["secret"] not in "".join(log) + caplog.text
    assert seen["ports"] == ["dashboard", "key", "key"], "the scheduler and the worker"
    assert seen["hosts"] == {"127.0.0.1"}
    assert [is_gone(worker.pid) for worker in seen["workers"]] == [True]
    assert "elements" in (groups := set(map(key_split, submitted)))
    assert groups & {"evolve_right", "evolve_left"}
    assert_nothing_twice(store, set())


@pytest.mark.parametrize(
    ("cores", "expected", "spent", "starts"),
    [(None, 60, 0, False), (None, 100, 0, True), (None, 1, 21, True), (2, 11, 0, True), (1, 100, 21, False)],
)
def test_only_a_long_run_starts_the_local_cluster(store, monkeypatch, cores, expected, spent, starts):
    linked = []
    monkeypatch.setattr(Pool, "_link", lambda _, connect: linked.append(connect))
    monkeypatch.setattr("clik_hpc.pipeline.scheduling.pool.available_cores", lambda: 2)
    cost = Cost(expected, 1e8, 1e8, states=10, bond_dimension=10, branches=2, tiny=False)
    with Pool(None, None, Workers(cores=cores), cost, Stop()) as pool:
        pool._cpu_started -= spent
        pool.start_clusters()
    assert len(linked) == starts


def test_a_signal_that_outlasts_a_wait_does_not_hang_the_driver():
    """As when a suspended job goes on, with Slurm's signal pending. `rescue` ends a wait that hangs."""
    cost = Cost(1, 1e8, 1e8, states=10, bond_dimension=10, branches=2, tiny=True)
    previous = signal.signal(signal.SIGUSR1, lambda *_: time.sleep(0.3))
    with Pool(None, None, Workers(), cost, Stop()) as pool:
        sender = threading.Timer(0.05, signal.pthread_kill, (threading.get_ident(), signal.SIGUSR1))
        sender.start()
        rescue = threading.Timer(10, pool._events.put, ("hung",))
        rescue.start()
        events = pool.wait(0.2)
        sender.join()
    rescue.cancel()
    signal.signal(signal.SIGUSR1, previous)
    assert events == []


@pytest.mark.parametrize("activity", ["evolve", "sweep"])
def test_a_killed_worker_is_replaced(store, tiled, reference, monkeypatch, activity):
    start_task, killed, hosts = DaskLink.start, [], set()

    def kill_on_first_task(link, task, worker):
        if not killed and task.name.startswith(activity):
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
        "clik_hpc.pipeline.scheduling.task_thread.TaskThread.start",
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


def test_a_paused_worker_is_named_and_its_tasks_go_elsewhere(store, tiled, reference, monkeypatch, caplog):
    """The worker is over its limit from the moment that it gets its first task."""
    start_task = DaskLink.start

    with users_cluster(1) as client:
        (worker,) = client.cluster.workers.values()

        def start_and_pause(link, task):
            if link.workers:
                worker.memory_manager.memory_limit = 2**20
            start_task(link, task)

        monkeypatch.setattr(DaskLink, "start", start_and_pause)
        monkeypatch.setattr("clik_hpc.pipeline.dask.link.PAUSE_SECONDS", 0.5)
        monkeypatch.setattr(
            "clik_hpc.pipeline.dask.link.executor_of", lambda _: wait_for(lambda: (store / "result").exists())
        )
        workers = Workers(cores=1, connect=lambda: nullcontext(client), patience=PATIENCE * 10)
        assert_same(run(point(), store, workers=workers), reference)
    assert f"Dask has paused the worker {worker.address}, which is near its memory limit" in caplog.text
    assert "the run's own cores compute the elements" in caplog.text


def test_a_long_task_keeps_its_parts_when_its_worker_goes(store, tiled, reference, monkeypatch):
    perform, retired = Executor.perform, []

    with users_cluster(2) as client:

        def leave_after_two_parts(executor, task, notify, tick):
            def note(part):
                notify(part)
                if part.index == 1 and not retired and isinstance(task.work, Block):
                    retired.append(get_worker())
                    wait_for(lambda: client.get_events(topic()))
                    time.sleep(1)
                    retired[0].loop.add_callback(retired[0].close, executor_wait=False)
                    wait_for(lambda: (store / "result").exists())

            return perform(executor, task, note, tick)

        def topic():
            return next((name for name in client.get_events() if name.startswith("clik-")), "none")

        monkeypatch.setattr(Executor, "perform", leave_after_two_parts)
        monkeypatch.setattr("clik_hpc.pipeline.scheduling.tiling.LARGE_STATE", 0)
        monkeypatch.setattr("clik_hpc.pipeline.scheduling.executor.KET_BYTES", 0)
        monkeypatch.setattr("clik_hpc.pipeline.scheduling.dispatch.Dispatcher._take_back", lambda _: None)
        workers = Workers(cores=1, connect=lambda: nullcontext(client))
        assert_same(run(point(), store, workers=workers), reference)
    assert retired
    assert_nothing_twice(store, set())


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

    monkeypatch.setattr("clik_hpc.pipeline.scheduling.pool.local_cluster", no_ports)
    monkeypatch.setattr("clik_hpc.pipeline.scheduling.pool.WORTH_GIVEN_CORES", 0)
    with pytest.warns(RuntimeWarning, match="going on in one process.*no free port"):
        assert_same(run(point(), store, workers=Workers(cores=2)), reference)

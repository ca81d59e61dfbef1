"""Dask workers as jobs of the real Slurm."""

import os
import socket
import stat
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, build_opener

import dask
import psutil
import pytest
from support.ports import listeners, what_it_needs
from support.slurm import slurm, state_of, wait_until

from clik_hpc._errors import InputError
from clik_hpc.cluster.site import SiteSettings
from clik_hpc.cluster.workers import FAILURES, connect
from clik_hpc.pipeline.dask.scheduler import LOOPBACK

pytestmark = pytest.mark.slurm

SITE = SiteSettings.model_validate(
    {
        "partition": "local",
        "prologue": ["export FROM_PROLOGUE=yes"],
        "skip_directives": ["--mem-per-cpu"],
        "workers": {"jobs": 2, "cores": 2, "memory": "900G", "directives": ["--comment=extra"]},
    }
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("workers") / "it's 100%j $(odd)"


@pytest.fixture(scope="module")
def client(folder):
    users_own = dask.config.set({"jobqueue.slurm.interface": "lo"})
    with users_own, connect(SITE, SITE.workers, folder) as client:
        client.wait_for_workers(1, timeout=90)
        yield client
        last, pid = on_worker(client, "SLURM_JOB_ID"), client.submit(os.getpid, pure=False).result()
        assert on_worker(client, "SLURM_TASK_PID") == str(pid), "Slurm signals the worker, and no shell"
    wait_until(lambda: state_of(last) is None and not psutil.pid_exists(pid))
    assert not list(folder.glob(".key*"))


def on_worker(client, variable):
    return client.submit(os.getenv, variable, pure=False).result(timeout=90)


def listening(process):
    return [entry.laddr for entry in process.net_connections() if entry.status == psutil.CONN_LISTEN]


def test_the_sites_settings_reach_the_worker(client, folder):
    number = on_worker(client, "SLURM_JOB_ID")
    assert on_worker(client, "FROM_PROLOGUE") == "yes"
    assert "Comment=extra" in slurm("scontrol", "show", "job", number)
    assert on_worker(client, "SLURM_MEM_PER_CPU") is None
    assert (folder / f"worker-{number}.out").exists()
    (worker,) = client.sync(client.scheduler.identity)["workers"].values()
    assert (worker["nthreads"], worker["resources"]) == (1, {"cores": 2}), "one task at a time, on both cores"


def test_nothing_listens_on_every_interface(client):
    (worker,) = client.run(os.getpid).values()
    sockets = listening(psutil.Process()) + listening(psutil.Process(worker))
    assert {socket.gethostbyname(socket.gethostname()), "127.0.0.1"} == {address.ip for address in sockets}


def test_the_dashboard_is_on_loopback_at_the_port_that_is_shown(client):
    assert urlsplit(client.cluster.scheduler.private_link).hostname == "127.0.0.1"
    with build_opener(ProxyHandler({})).open(client.cluster.scheduler.private_link, timeout=60) as page:
        assert b"Dask" in page.read()


def test_only_the_holder_of_the_private_key_may_connect(client, folder):
    assert [stat.S_IMODE(key.stat().st_mode) for key in folder.glob(".key*")] == [0o600]
    (worker,) = client.run(os.getpid).values()
    ports = listeners([psutil.Process(worker)])
    ports |= {
        (LOOPBACK, urlsplit(link).port)
        for link in (client.scheduler.address, client.cluster.scheduler.private_link)
    }
    needs = sorted(what_it_needs(*address, client.cluster.scheduler.private_link) for address in ports)
    assert needs == ["dashboard", "key", "key"]


def test_a_worker_that_reaches_its_wall_time_is_replaced(client, folder):
    first = on_worker(client, "SLURM_JOB_ID")
    slurm("scontrol", "update", f"JobId={first}", "EndTime=now+1")
    wait_until(lambda: state_of(first) is None)
    assert "DUE TO TIME LIMIT" in (folder / f"worker-{first}.out").read_text()
    assert on_worker(client, "SLURM_JOB_ID") != first


def test_an_unknown_interface_is_named(tmp_path):
    site = SiteSettings.model_validate({"interface": "ib9", "workers": {}})
    with pytest.raises(InputError, match=r"no 'ib9', only .*lo"), connect(site, site.workers, tmp_path):
        pass


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"prologue": ["echo no licence; exit 1"], "workers": {}}, "no licence"),
        ({"workers": {"partition": "absent"}}, "invalid partition"),
    ],
)
def test_a_job_that_never_connects_is_named_and_replaced(tmp_path, monkeypatch, caplog, settings, cause):
    monkeypatch.setattr("clik_hpc.cluster.workers.WATCH_SECONDS", (0.2, 0.2))
    site = SiteSettings.model_validate(settings)
    with connect(site, site.workers, tmp_path) as client:
        wait_until(lambda: client.cluster.jobs_fail)
    told = [record.message for record in caplog.records if "ended before it connected" in record.message]
    assert len(told) >= FAILURES
    assert all(cause in message for message in told)

"""Three real slurmd nodes and a login host, each with its own network, and the model of NFS between them."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress

import psutil
import pytest
from support.command import BOSONS, QUBITS, ROOT, numbers, shell
from support.nodes import CLIK, Nodes
from support.runs import assert_nothing_twice, stamps
from support.slurm import wait_until
from support.stores import snapshot

from clik_hpc.store import lock

pytestmark = [pytest.mark.slurm, pytest.mark.skipif(os.geteuid() != 0, reason="hosts are made by root")]


@pytest.fixture(scope="module")
def nodes():
    directory = tempfile.mkdtemp(prefix="clik-nodes-", dir="/tmp")  # short, because Slurm's sockets go in it
    with Nodes(directory).running() as running:
        (running.server / "job.toml").write_text(BOSONS)
        yield running
    shutil.rmtree(directory)


@pytest.fixture(scope="module")
def alone(nodes):
    return pytest.approx(numbers(nodes.clik("run", "job.toml", "--cores=1", "--out=alone.clik")), abs=1e-6)


def submit(nodes, store, site, *arguments, **options):
    (nodes.server / f"{store}.toml").write_text(site)
    return nodes.clik(
        "submit", *(arguments or ["job.toml"]), f"--cluster={store}.toml", "--out", store, **options
    )


@contextmanager
def held(process):
    """So that a small model lasts."""
    process.suspend()
    try:
        yield
    finally:
        with suppress(psutil.NoSuchProcess):
            process.resume()


def under_way(nodes, store, restarts=0):
    """The ranks, once that start of the job has stored a state."""
    wait_until(lambda: nodes.driver(store, restarts), pause=0.02)
    wait_until(lambda: list((nodes.server / store).glob("states/*/[0-9]*")), pause=0.02)
    return nodes.ranks(store)


def test_the_model_keeps_a_failed_lookup_until_the_directory_is_opened(nodes):
    (nodes.server / "folder").mkdir()
    assert nodes.run("test", "-e", "folder/late", host="node1").returncode == 1
    assert nodes.run("touch", "folder/late", host="node2").returncode == 0
    assert nodes.run("test", "-e", "folder/late", host="node1").returncode == 1
    assert nodes.run("sh", "-c", "ls folder && test -e folder/late", host="node1").returncode == 0


def test_ranks_and_workers_on_different_nodes(nodes, alone):
    """The site exports no variables to its jobs, so the prologue sets all that the ranks need."""
    needed = {name: os.environ[name] for name in ("PYTHONPATH", "NUMBA_CACHE_DIR") if name in os.environ}
    exports = " ".join(f"{name}='{value}'" for name, value in {**needed, "UCX_TLS": "tcp,self"}.items())
    site = f"""
        ranks = 2
        prologue = ["export {exports} FROM_PROLOGUE=yes"]
        directives = ["--nodelist=node1,node2", "--nodes=2", "--export=NONE"]
        [workers]
        memory = "1G"
        jobs = 1
        directives = ["--nodelist=node3"]
    """
    (job,) = submit(nodes, "spread.clik", site)["jobs"]
    ranks = under_way(nodes, "spread.clik")
    with held(ranks[1][0]):
        assert [ranks[rank][1] for rank in (0, 1)] == ["node1", "node2"]
        assert ranks[1][0].environ()["FROM_PROLOGUE"] == "yes"
        wait_until(
            lambda: "Registered to" in "".join(map(text, nodes.server.glob("spread.clik/slurm/w*.out")))
        )
        assert list(nodes.workers().values()) == ["node3"]
        status = nodes.clik("status", "spread.clik")
        assert (status["state"], status["progress"]["host"]) == ("running", "node1")
        assert status["progress"]["dashboard"].startswith("http://127.0.0.1:")
    assert numbers(submit(nodes, "spread.clik", site, "job.toml", "--wait")) == alone
    assert nodes.state(job) == "COMPLETED"
    assert "own cores" not in nodes.logs("spread.clik")
    assert_nothing_twice(nodes.server / "spread.clik", set())


def text(path):
    return path.read_text()


def test_a_job_from_inside_a_job_outlasts_its_wall_time_and_the_loss_of_a_node(nodes, alone):
    """Each time it goes on elsewhere. The enclosing job has other tasks and memory than the new one."""
    store, server = "moved.clik", nodes.server / "moved.clik"
    enclosing = ["srun", "--mem=1G", "--ntasks=3", "sh", "-c", '[ "$SLURM_PROCID" != 0 ] || exec "$@"', "-"]
    site = 'ranks = 2\ndirectives = ["--nodes=2"]'
    (job,) = submit(nodes, store, site, through=enclosing)["jobs"]

    ranks = under_way(nodes, store)
    first = ranks[0][1]
    with held(ranks[0][0]):
        nodes.slurm("scontrol", "update", f"NodeName={first}", "State=DRAIN", "Reason=test")
        nodes.slurm("scancel", "--batch", "--signal=USR1", job)
        wait_until(lambda: "the wall time is near" in nodes.logs(store))
    nodes.hasten(job)
    before = stamps(server)

    ranks = under_way(nodes, store, restarts=1)
    second = ranks[0][1]
    with held(ranks[0][0]):
        nodes.slurm("scontrol", "update", f"NodeName={first}", "State=RESUME")
        nodes.crash(second)
    nodes.hasten(job)
    later = stamps(server)
    assert before <= later

    result = submit(nodes, store, site, "job.toml", "--wait")
    nodes.boot()
    assert numbers(result) == alone
    assert first != second != nodes.clik("status", store)["progress"]["host"]
    assert_nothing_twice(server, later)


def test_a_campaign(nodes):
    (nodes.server / "scan.toml").write_text(QUBITS + "[scan]\nrate = [1, 2, 4]")
    found = submit(nodes, "scan.clik", 'directives = ["--exclusive"]', "scan.toml", "--wait")
    assert [run["gap"]["value"] for run in found["runs"]] == pytest.approx([0.5, 1, 2], rel=1e-3)
    hosts = {run["progress"]["host"] for run in nodes.clik("status", "scan.clik")["runs"]}
    assert len(hosts) > 1


def test_a_suspended_driver_cannot_write_once_another_node_has_taken_over(nodes, alone):
    command, server = ["run", "job.toml", "--cores=1", "--out=twice.clik"], nodes.server / "twice.clik"
    first = nodes.start(*CLIK, *command, host="node1", stderr=subprocess.PIPE, text=True)
    ((driver, _),) = under_way(nodes, "twice.clik").values()
    with held(driver):
        (heartbeat,) = server.glob(f"{lock.FOLDER}*/{lock.HOLDER}")
        os.utime(heartbeat, (0, 0))  # in place of half a minute's wait
        second = nodes.run(*CLIK, *command, "--json", host="node2")
        assert numbers(json.loads(second.stdout)) == alone
        before = snapshot(server)
    os.kill(first.pid, signal.SIGCONT)  # nsenter stops along with its child
    assert "another run has taken over" in first.communicate(timeout=300)[1]
    assert first.returncode == 1
    assert snapshot(server) == before


def test_a_slice_of_the_soak(nodes):
    """The tests above stop and kill a run as it begins to evolve, so these kills wait for sweeps."""
    soak = [sys.executable, ROOT / "benchmarks/soak.py", "--nodes", nodes.directory]
    ended = shell(*soak, "--kills=3", "--during=sweep", "--pause=0")
    assert ended.status == 0, ended.stderr
    assert ended.json["victims"] == {"worker": 1, "driver": 1, "rank": 1}
    assert ended.json["during"] == {"sweep": 3}

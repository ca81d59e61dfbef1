import errno
import fcntl
import os
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from support.stores import snapshot

from clik_hpc._errors import InputError
from clik_hpc.store import lock, nodes
from clik_hpc.store.files import Superseded


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 0.02)


def name_holder(path, host, age=0.0, **job):
    path.parent.mkdir(exist_ok=True)
    path.write_text(lock.Holder(host=host, pid=1234, **job).model_dump_json())
    os.utime(path, (time.time() - age,) * 2)


@pytest.fixture
def left(tmp_path):
    """Where a killed run has named itself."""
    return tmp_path / f"{lock.FOLDER}killed" / lock.HOLDER


def take(directory):
    with lock.hold(directory):
        return lock.holder(directory).pid == os.getpid()


def move_to(monkeypatch, host):
    monkeypatch.setattr(socket, "gethostname", lambda: host)


def test_one_holder_at_a_time(tmp_path):
    with lock.hold(tmp_path):
        with pytest.raises(InputError, match=f"in use by a live run .process {os.getpid()}"):
            take(tmp_path)
        assert lock.is_live(tmp_path)
    assert not lock.is_live(tmp_path)
    assert take(tmp_path)
    assert not list(tmp_path.iterdir())


def test_of_runs_that_start_together_one_writes(tmp_path):
    start, end, holders = threading.Barrier(6), threading.Barrier(6), []

    def contend(_):
        start.wait()
        with suppress(InputError), lock.hold(tmp_path) as writer:
            holders.append(writer)
            end.wait()
            return nodes.write_group(writer, tmp_path / "group", {})
        return end.wait()

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(contend, range(6)))
    assert len(holders) == 1


def test_a_holder_killed_on_this_host_is_dead_at_once(tmp_path, left):
    name_holder(left, socket.gethostname())
    assert not lock.is_live(tmp_path)
    assert take(tmp_path)
    assert not left.parent.exists()


def test_a_requeued_job_knows_that_its_last_start_has_ended(tmp_path, left, monkeypatch):
    name_holder(left, "another-node", job="site/7", restarts=1)
    for name, value in {"CLUSTER_NAME": "site", "JOB_ID": "7", "RESTART_COUNT": "1"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert lock.is_live(tmp_path)
    monkeypatch.setenv("SLURM_RESTART_COUNT", "2")
    assert not lock.is_live(tmp_path)


@pytest.mark.parametrize("age", [0, -3600], ids=["lately", "in the future"])
def test_a_silent_holder_on_another_host_is_waited_for(tmp_path, left, quick, monkeypatch, caplog, age):
    monkeypatch.setattr(lock, "SILENCE", 2)
    began = time.monotonic()
    name_holder(left, "another-node", age)
    assert take(tmp_path)
    assert time.monotonic() - began > 1.9
    assert "held by process 1234 on another-node: waiting" in caplog.text


@pytest.mark.parametrize("reason", ["another host", "no locks"])
def test_a_holder_that_is_heard_keeps_the_store(tmp_path, quick, monkeypatch, reason):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    if reason == "no locks":
        monkeypatch.setattr(fcntl, "flock", unsupported)
    with lock.hold(tmp_path):
        if reason == "another host":
            move_to(monkeypatch, "another-node")
        with pytest.raises(InputError, match="in use"):
            take(tmp_path)
    assert take(tmp_path)


def test_a_holder_that_was_taken_for_dead_can_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT", 1000)
    with lock.hold(tmp_path) as suspended:
        nodes.write_group(suspended, tmp_path / "old", {})
        os.utime(suspended.folder / lock.HOLDER, (0, 0))
        move_to(monkeypatch, "another-node")
        with lock.hold(tmp_path):
            before = snapshot(tmp_path)
            for change in (
                lambda: nodes.write_group(suspended, tmp_path / "old", {"changed": True}),
                lambda: nodes.write_group(suspended, tmp_path / "new", {}),
                lambda: suspended.remove(tmp_path / "old"),
            ):
                with pytest.raises(Superseded, match="another run has taken over"):
                    change()
            assert snapshot(tmp_path) == before

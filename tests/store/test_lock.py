import errno
import fcntl
import json
import os
import socket
import time

import pytest

from clik_hpc._errors import InputError
from clik_hpc.store import lock


def name_holder(directory, host, age=0.0):
    path = directory / lock.LOCK
    path.write_text(json.dumps({"host": host, "pid": 1234}))
    os.utime(path, (time.time() - age,) * 2)


def take(directory):
    with lock.hold(directory):
        return lock.is_live(directory)


def test_one_holder_at_a_time(tmp_path):
    with lock.hold(tmp_path):
        with pytest.raises(InputError, match=f"in use by a live run .process {os.getpid()}"):
            take(tmp_path)
        assert lock.is_live(tmp_path)
    assert not lock.is_live(tmp_path)
    assert take(tmp_path)


def test_a_holder_killed_on_this_host_is_dead_at_once(tmp_path):
    name_holder(tmp_path, socket.gethostname())
    assert not lock.is_live(tmp_path)
    assert take(tmp_path)


def test_a_holder_on_another_host_lives_until_it_falls_silent(tmp_path):
    name_holder(tmp_path, "another-node")
    with pytest.raises(InputError, match="1234 on another-node"):
        take(tmp_path)
    name_holder(tmp_path, "another-node", age=lock.SILENCE + 1)
    assert take(tmp_path)


def test_a_file_system_without_locks_goes_by_the_heartbeat(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(lock, "HEARTBEAT", 0.01)
    with lock.hold(tmp_path):
        os.utime(tmp_path / lock.LOCK, (0, 0))
        while (tmp_path / lock.LOCK).stat().st_mtime == 0:
            time.sleep(0.01)
        with pytest.raises(InputError, match="in use"):
            take(tmp_path)
    assert take(tmp_path)

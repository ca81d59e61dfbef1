"""One run at a time on a store.

The kernel's lock ends with its process, so a killed run can be resumed at once. Cluster file systems often
keep such locks within a node, or have none; so the holder also names itself in the file, and touches it.
"""

import errno
import fcntl
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from clik_hpc._errors import InputError

LOCK = ".lock"
HEARTBEAT = 5.0
SILENCE = 60.0
"""Seconds without a heartbeat after which a holder on another host is taken for dead."""


@contextmanager
def hold(directory: Path) -> Iterator[None]:
    path = directory / LOCK
    try:
        directory.mkdir(parents=True, exist_ok=True)
        file = path.open("a+b", buffering=0)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise InputError(f"cannot write to {directory}: {error.strerror}") from error
    with file:
        for _ in range(10):  # a reader's probe, or a process that is just dying, holds it for a moment
            holder = _holder(file, fcntl.LOCK_EX)
            if holder is None:
                break
            time.sleep(0.05)
        else:
            raise InputError(f"{directory} is in use by a live run ({holder}): wait for it, or stop it")
        released = threading.Event()
        try:
            file.truncate(0)
            file.write(json.dumps({"host": socket.gethostname(), "pid": os.getpid()}).encode())
            threading.Thread(target=_beat, args=(path, released), name="clik-heartbeat", daemon=True).start()
            yield
        finally:
            released.set()
            file.truncate(0)


def is_live(directory: Path) -> bool:
    try:
        with (directory / LOCK).open("rb", buffering=0) as file:
            return _holder(file, fcntl.LOCK_SH) is not None
    except FileNotFoundError:
        return False


def _holder(file: IO[bytes], mode: int) -> str | None:
    """Who has the store; None if nobody, and then the kernel's lock is taken."""
    file.seek(0)
    try:
        named = json.loads(file.read())
        host, pid = named["host"], named["pid"]
    except (KeyError, TypeError, ValueError):
        host = pid = None
    name = f"process {pid} on {host}" if host else "just starting"
    try:
        fcntl.flock(file, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return name
    except OSError:
        pass  # no locks on this file system: the heartbeat decides
    else:
        if host == socket.gethostname():
            return None
    silent = time.time() - os.fstat(file.fileno()).st_mtime
    if host is None or silent > SILENCE:
        return None
    return f"{name}, heard {silent:.0f} s ago; it counts as dead after {SILENCE:.0f} s"


def _beat(path: Path, released: threading.Event) -> None:
    while not released.wait(HEARTBEAT):
        with suppress(OSError):
            os.utime(path)

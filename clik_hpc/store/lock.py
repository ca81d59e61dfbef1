"""One run at a time on a store.

A run makes a folder of its own in the store, names itself in it, and then looks for others. Of two that start
together, at least one therefore sees the other. On one host the kernel's lock tells whether a holder lives.
Between hosts locks may not work, so a heartbeat tells. If that judgement is wrong, as for a suspended job,
the old run still cannot write: see `Writer`.
"""

import logging
import os
import random
import socket
import tempfile
import threading
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO

from clik_hpc._errors import NO_WINDOWS, InputError
from clik_hpc._result import Record
from clik_hpc.store import files
from clik_hpc.store.files import Writer

FOLDER, HOLDER = ".run-", "holder"
HEARTBEAT = 5.0
SILENCE = 30.0
"""Seconds without a heartbeat after which a holder on another host is taken for dead."""
_TRIES, _PAUSE = 10, 0.1
"""A process that is just dying holds its lock for a moment, and two runs that collide both step back."""


class Unwritable(InputError):
    """The store is read-only, to this user or to all."""


class Holder(Record):
    host: str
    pid: int
    job: str = ""
    """Slurm's cluster and number."""
    restarts: int = 0

    @classmethod
    def this_process(cls) -> "Holder":
        cluster, number, restarts = (
            os.environ.get(f"SLURM_{name}", "") for name in ("CLUSTER_NAME", "JOB_ID", "RESTART_COUNT")
        )
        job = number and f"{cluster}/{number}"
        return cls(host=socket.gethostname(), pid=os.getpid(), job=job, restarts=int(restarts or 0))

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"


class _Sign(Record):
    """That a holder may be alive."""

    holder: Holder
    heartbeat: float | None = None
    """When it was last heard, by the file system's clock. None: the kernel's lock proves it alive."""


@contextmanager
def hold(directory: Path, tick: Callable[[], None] = lambda: None) -> Iterator[Writer]:
    """`tick` is called while a silent holder on another host is waited for, and may raise."""
    with ExitStack() as stack:
        try:
            writer = _acquire(directory, stack, tick)
        except OSError as error:
            if error.errno in files.NO_SPACE:
                raise files.no_space(error, directory) from error
            raise Unwritable(f"cannot write to {directory}: {error.strerror or error}") from error
        yield writer


def holder(directory: Path) -> Holder | None:
    """The run that has the store."""
    sign = _sign_of_life(directory)
    return sign.holder if sign else None


def holder_in(record: Path, directory: Path) -> Holder | None:
    """The run that this file names, if it lives."""
    sign = _sign_in(record, directory)
    return sign.holder if sign else None


def in_use(directory: Path, holder: Holder | None) -> InputError:
    return InputError(
        f"{directory} is in use by a live run ({holder or 'just starting'}): wait for it, or stop it"
    )


def is_live(directory: Path) -> bool:
    return holder(directory) is not None


def _acquire(directory: Path, stack: ExitStack, tick: Callable[[], None]) -> Writer:
    files.retry(lambda: directory.mkdir(parents=True, exist_ok=True), directory)
    sign = None
    for _ in range(_TRIES):
        sign = _outwait_silence(directory, tick)
        if sign and sign.heartbeat:
            break
        if sign is None:
            with ExitStack() as attempt, suppress(FileNotFoundError):  # a rival has deleted our folder
                own = files.retry(lambda: attempt.enter_context(_own_folder(directory)))
                others = [path for path in _folders(directory) if path != own]
                if (sign := _sign_of_life(directory, own)) is None:
                    _delete_for_sure(*others)
                    stack.push(attempt.pop_all())
                    return Writer(own)
        time.sleep(random.uniform(0, _PAUSE))
    raise in_use(directory, sign.holder if sign else None)


def _outwait_silence(directory: Path, tick: Callable[[], None]) -> _Sign | None:
    """Until the holder is heard again or counts as dead."""
    folders = _folders(directory)
    first = sign = _sign_of_life(directory)
    if first and first.heartbeat:
        logging.getLogger(__name__).warning(
            f"{directory} is held by {first.holder}: waiting up to {SILENCE:.0f} s to see if that has ended"
        )
        until = time.monotonic() + SILENCE  # a heartbeat from the future must not hold us for ever
        while sign == first:
            if time.monotonic() > until:
                _delete_for_sure(*folders)
            tick()
            time.sleep(HEARTBEAT / 10)
            sign = _sign_of_life(directory)
    return sign


@contextmanager
def _own_folder(directory: Path) -> Iterator[Path]:
    folder, released = directory / _signed(FOLDER + uuid.uuid4().hex[:16]), threading.Event()
    try:
        folder.mkdir()
        with (folder / HOLDER).open("wb", buffering=0) as file:
            with suppress(OSError):  # no locks on this file system: the heartbeat decides
                _flock(file, holding=True)
            file.write(Holder.this_process().model_dump_json().encode())
            os.fsync(file.fileno())
            beat = threading.Thread(target=_beat, args=(folder, released), name="clik-heartbeat", daemon=True)
            beat.start()
            try:
                yield folder
            finally:
                released.set()
                with suppress(OSError):  # first, in case the folder cannot be deleted
                    files.retry(lambda: file.truncate(0) if folder.exists() else 0)
    finally:
        files.delete(folder)


def _beat(folder: Path, released: threading.Event) -> None:
    while not released.wait(HEARTBEAT):
        with suppress(OSError):
            os.utime(folder / HOLDER)


def _signed(stem: str) -> str:
    """A name that ends in its own checksum. It marks a folder as ours before anything is written in it."""
    return f"{stem}-{zlib.crc32(os.fsencode(stem)):08x}"


def _folders(directory: Path) -> list[Path]:
    """Those that runs made, by their marks: a signed name, or a holder's record."""

    def is_ours(folder: Path) -> bool:
        if folder.name == _signed(folder.name.rpartition("-")[0]):
            return True
        with suppress(FileNotFoundError, PermissionError, ValueError):
            if not folder.is_symlink() and HOLDER in files.names(folder) and (folder / HOLDER).is_file():
                return bool(Holder.model_validate_json(files.read(folder / HOLDER)))
        return False

    found = (directory / name for name in files.names(directory) if name.startswith(FOLDER))
    return [folder for folder in found if files.retry(partial(is_ours, folder))]


def _sign_of_life(directory: Path, own: Path | None = None) -> _Sign | None:
    signs = (_sign_in(folder / HOLDER, directory) for folder in _folders(directory) if folder != own)
    return next(filter(None, signs), None)


def _sign_in(path: Path, directory: Path) -> _Sign | None:
    with suppress(FileNotFoundError, NotADirectoryError):
        return files.retry(lambda: _examine(path, directory), path)
    return None


def _examine(path: Path, directory: Path) -> _Sign | None:
    with path.open("rb", buffering=0) as file:
        try:
            other, this = Holder.model_validate_json(file.read()), Holder.this_process()
        except ValueError:  # it has ended, or has yet to look for others
            return None
        if other.job and other.job == this.job and other.restarts < this.restarts:
            return None
        if other.host == this.host:
            try:
                _flock(file, holding=False)
                return None
            except BlockingIOError:
                return _Sign(holder=other)
            except OSError:
                pass
        heard = os.fstat(file.fileno()).st_mtime
    return _Sign(holder=other, heartbeat=heard) if _now(directory) - heard < SILENCE else None


def _now(directory: Path) -> float:
    """By the clock that stamps the heartbeat: on NFS the server's, which may differ from ours."""
    try:
        with tempfile.NamedTemporaryFile(dir=directory, prefix=".clock-") as file:
            return os.fstat(file.fileno()).st_mtime
    except OSError:  # a reader with no right to write
        return time.time()


def _delete_for_sure(*folders: Path) -> None:
    """Its owner, if alive after all, may be adding files."""
    for folder in folders:
        for pause in files.PAUSES:
            time.sleep(pause)
            files.delete(folder)
            if folder.name not in files.names(folder.parent):
                break
        else:
            raise OSError(f"{folder.name}, which an earlier run left there, cannot be deleted")


def _flock(file: IO, *, holding: bool) -> None:
    """Take the kernel's lock, or only test it."""
    try:
        import fcntl  # here, so that the commands which need no store work on Windows
    except ModuleNotFoundError:
        raise InputError(NO_WINDOWS) from None
    fcntl.flock(file, fcntl.LOCK_EX if holding else fcntl.LOCK_SH | fcntl.LOCK_NB)

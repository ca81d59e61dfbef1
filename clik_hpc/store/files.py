"""Files that several nodes share, under the rules of nfs(5).

A node remembers a failed lookup, and a file's attributes, for up to a minute. Only opening a file or a
directory asks the server. A handle goes stale when another node replaces its file, and any call may fail.
"""

import errno
import os
import shutil
import socket
import time
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from clik_hpc._errors import InputError

T = TypeVar("T")
Content = bytes | memoryview

PAUSES = (0.0, 0.01, 0.1, 0.3, 1.0, 2.0, 4.0, 8.0, 15.0)
"""Seconds before each further try: none for a stale handle, and half a minute in all for a busy server."""
_PASSING = (errno.ESTALE, errno.EIO, errno.ETIMEDOUT)
_BAD_PATH = (errno.ELOOP, errno.ENAMETOOLONG)
NO_SPACE = (errno.ENOSPC, errno.EDQUOT)
NO_RIGHT = (errno.EACCES, errno.EPERM, errno.EROFS)


class Superseded(OSError):
    """Another run has taken the store, so this one can write no more."""


def retry(operation: Callable[[], T], *paths: Path) -> T:
    """Outlast passing errors, and believe that one of `paths` is missing only if the server says so.

    The operation must be safe to repeat. A path that is too long, or a loop of links, is an InputError.
    """
    pauses, refreshed = iter(PAUSES), False
    while True:
        try:
            return operation()
        except FileNotFoundError:
            if refreshed:
                raise
            refreshed = True
        except OSError as error:
            if error.errno in _BAD_PATH:
                raise InputError(f"cannot use the path {error.filename}: {error.strerror}") from error
            if error.errno not in _PASSING or (pause := next(pauses, None)) is None:
                raise
            time.sleep(pause)
        for path in paths:
            _refresh(path)


def read(path: Path) -> bytes:
    return retry(path.read_bytes, path)


def stat(path: Path) -> os.stat_result:
    """As the server has it now."""

    def of_open_file() -> os.stat_result:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            return os.fstat(descriptor)
        finally:
            os.close(descriptor)

    return retry(of_open_file, path)


def exists(path: Path) -> bool:
    try:
        stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def names(directory: Path) -> list[str]:
    """Sorted; none if there is no such directory. A listing leaves no failed lookup behind."""
    try:
        return retry(lambda: sorted(path.name for path in directory.iterdir()), directory)
    except (FileNotFoundError, NotADirectoryError):
        return []


def delete(path: Path) -> None:
    """As much of a file or a tree as can be deleted now."""
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()


def replace(path: Path, content: Content, *, mode: int = 0o666) -> None:
    """Write a file outside any store in one step, so that no reader sees half of it."""

    def put() -> None:
        staged = path.with_name(f".clik-{uuid.uuid4().hex}")
        try:
            _put(staged, path, content, sync=False, mode=mode)
        except BaseException:
            delete(staged)
            raise

    try:
        retry(put, path)
    except OSError as error:
        if error.errno in NO_SPACE:
            raise no_space(error, path) from error
        raise


@dataclass(frozen=True)
class Writer:
    """The right to change a store, for all processes of one run.

    Each change is one rename out of or into the run's own folder. Whoever takes the store deletes that folder
    first, and from then on the file system itself refuses every change by the old run.
    """

    folder: Path
    stage: int = 0
    """The stage of the store that the run works in: see `layout.Stage`."""

    @property
    def store(self) -> Path:
        return self.folder.parent

    @property
    def work(self) -> Path:
        return work_of(self.store, self.stage)

    def create(self, path: Path, contents: Mapping[str, Content], *, sync: bool) -> bool:
        """A new directory with these files. False if one is there already."""

        def put(staged: Path) -> bool:
            staged.mkdir()
            for name, content in contents.items():
                _write(staged / name, content, sync)
            if sync:
                _sync_directory(staged)
            try:
                staged.rename(path)
            except OSError as error:
                if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
                    raise
                delete(staged)
                return False
            if sync:
                _sync_directory(path.parent)
            return True

        return self._change(path, put)

    def replace(self, path: Path, content: Content, *, sync: bool) -> None:
        """One file, old or new."""
        self._change(path, lambda staged: _put(staged, path, content, sync=sync))

    def remove(self, path: Path) -> None:
        """In one step, so that no reader sees half of it."""

        def take(staged: Path) -> None:
            path.rename(staged)
            delete(staged)

        with suppress(FileNotFoundError):
            self._change(path, take)

    def _change(self, path: Path, operation: Callable[[Path], T]) -> T:
        store = self.store

        def attempt() -> T:
            staged = self.folder / uuid.uuid4().hex
            try:
                return operation(staged)
            except BaseException as error:
                delete(staged)
                gone = isinstance(error, OSError) and error.errno in (errno.ENOENT, errno.ESTALE)
                if gone and self.folder.name not in names(store):
                    raise Superseded(f"another run has taken over {store}, or it was deleted") from None
                raise

        try:
            return retry(attempt, path, self.folder)
        except OSError as error:
            if error.errno in NO_SPACE:
                raise no_space(error, store) from error
            raise


def work_of(store: Path, stage: int) -> Path:
    """The group that holds a stage's problem, rounds, states and elements. The first stage's is the root."""
    return store / f"stage-{stage}" if stage else store


def no_space(error: OSError, store: Path) -> OSError:
    return OSError(
        error.errno,
        f"{error.strerror} when {socket.gethostname()} wrote to {store}: "
        "free space or inodes there, or have the quota raised",
    )


def _refresh(path: Path) -> None:
    """Opening a directory shows whether it has changed, and then the node forgets its lookups in it."""
    for directory in reversed(path.absolute().parents):
        with suppress(OSError):
            retry(lambda: os.close(os.open(directory, os.O_RDONLY | os.O_DIRECTORY)))  # noqa: B023


def _put(staged: Path, path: Path, content: Content, *, sync: bool, mode: int = 0o666) -> None:
    _write(staged, content, sync, mode)
    staged.replace(path)
    if sync:
        _sync_directory(path.parent)


def _write(path: Path, content: Content, sync: bool, mode: int = 0o666) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(content)
        if sync:
            file.flush()
            os.fsync(file.fileno())


def _sync_directory(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems cannot
            raise
    finally:
        os.close(descriptor)

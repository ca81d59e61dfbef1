"""Compiled kernels on disk, for any number of processes on any number of nodes.

numba numbers its files through an index, with no lock, so two ranks that compile at once can pair one
signature with the other's code. Here a file is named after what it holds, and there is no index.
"""

import hashlib
import inspect
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_DIGEST_BYTES = 32


def attach(dispatcher: Any) -> None:
    """Without a place for the cache, the kernel is compiled in each process."""
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(_directory())
    try:
        dispatcher._cache = _KernelCache(dispatcher.py_func)
    except RuntimeError:  # numba found nowhere to write
        _warn("no directory can be written")
    finally:
        config.CACHE_DIR = usual


class _KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _Files(function)

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            _warn(error.strerror or str(error))


class _Files:
    """Those of one kernel: one for each signature and processor, behind its checksum."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = function.__name__
        self._origin = (
            function.__module__,
            function.__code__.co_firstlineno,
            _source(inspect.getfile(function)),
        )

    def load(self, key: Any) -> Any:
        with suppress(OSError):
            content = self._path(key).read_bytes()
            if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
                stored_key, data = pickle.loads(content[_DIGEST_BYTES:])
                return data if stored_key == key else None
        return None

    def save(self, key: Any, data: Any) -> None:
        content, path = dumps((key, data)), self._path(key)
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary = path.with_suffix(f".{uuid.uuid4().hex}")
        try:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)

    def flush(self) -> None:
        """Nothing can be out of date."""

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((self._origin, key)).encode()).hexdigest()
        return _directory() / f"{self._name}-{digest[:24]}.kernel"


@cache
def _directory() -> Path:
    """Named after the kernels' sources, since a kernel holds the code of those that it calls."""
    digest = hashlib.sha256(f"{numba.__version__} {sys.implementation.cache_tag}".encode())
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        source = path.read_bytes()
        if any(mark in source for mark in (b"@kernel", b"@inner", b"intrinsic(")):
            digest.update(source)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "clik-hpc" / digest.hexdigest()[:16]


@cache
def _source(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


@cache
def _warn(cause: str) -> None:
    logging.getLogger(__name__).warning(
        f"compiled kernels cannot be kept in {_directory()} ({cause}), so every run compiles them again: "
        "make room there, or set NUMBA_CACHE_DIR"
    )

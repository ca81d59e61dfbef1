"""How kernels are compiled, cached and shared between threads."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import types
from numba.extending import intrinsic


def _cache_directory() -> str:
    """Named after the kernels' sources, since numba alone misses a change in a callee's file."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source or b"intrinsic(" in source:
            digest.update(source)
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    directory = Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "clik-hpc" / digest.hexdigest()[:16]
    try:
        directory.mkdir(parents=True, exist_ok=True)
        if os.access(directory, os.W_OK):
            return str(directory)
    except OSError:
        pass
    return tempfile.mkdtemp(prefix="clik-hpc-")


_CACHE = _cache_directory()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, cache on disk, and release the GIL. Use as `@kernel`."""
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, _CACHE
    try:
        flags = {"contract", "reassoc", "nsz"}
        return numba.njit(cache=True, nogil=True, fastmath=flags, error_model="numpy")(function)
    finally:
        config.CACHE_DIR = usual


def _taken(_context: Any, counter: Any, _index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        following = builder.add(arguments[1], context.get_constant(types.int64, 1))
        return builder.icmp_signed(
            ">=", builder.atomic_rmw("max", array.data, following, "monotonic"), following
        )

    return types.boolean(counter, types.int64), generate


taken: Any = intrinsic(_taken)
"""taken(counter, index), for threads that walk one loop in order: false only for the first to ask."""

_team: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("team", default=None)
_WORTH_SHARING = 20_000  # elements; below this, waking a thread costs more than it saves


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Within this context, large kernels share their charge sectors among `count` threads."""
    if count <= 1:
        yield
        return
    with ThreadPoolExecutor(count - 1) as pool:
        token = _team.set((pool, count - 1))
        try:
            yield
        finally:
            _team.reset(token)


def shared(function: Any, size: int, *arguments: Any) -> None:
    """Run a kernel whose first argument is the counter for `taken`, on every thread if `size` is worth it."""
    counter = np.zeros(1, np.int64)
    team = _team.get()
    if team is None or size < _WORTH_SHARING:
        function(counter, *arguments)
        return
    others = [team[0].submit(function, counter, *arguments) for _ in range(team[1])]
    function(counter, *arguments)
    for other in others:
        other.result()

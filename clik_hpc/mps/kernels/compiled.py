"""How kernels are compiled and shared between threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import types
from numba.extending import intrinsic

from clik_hpc.mps.kernels import kernel_cache
from clik_hpc.mps.kernels.blas_threads import limit_this_thread


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, cache on disk, and release the GIL. Use as `@kernel`."""
    flags = {"contract", "reassoc", "nsz"}
    dispatcher = numba.njit(nogil=True, fastmath=flags, error_model="numpy", **options)(function)
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        kernel_cache.attach(dispatcher)
    return dispatcher


def inner(function: Callable[..., Any]) -> Any:
    """A `kernel` that makes no array. It counts no references, which can cost more than its work."""
    return kernel(function, _nrt=False)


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

T = TypeVar("T")
Item = TypeVar("Item")
_team: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("team", default=None)
_WORTH_SHARING = 20_000  # elements; below this, waking a thread costs more than it saves


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Within this context, large kernels share their charge sectors among `count` threads."""
    if count <= 1:
        yield
        return
    with ThreadPoolExecutor(count, initializer=limit_this_thread) as pool:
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
        if not other.cancel():  # a thread that is busy elsewhere is not waited for
            other.result()


def concurrently(job: Callable[[Item], T], items: Sequence[Item], size: int) -> list[T]:
    """`job` for each item, such as a mode's two sides, at once. Jobs must not call this again.

    Unlike `shared`, it also divides what lies between the kernels. A thread that is free joins the kernels
    of those that are not.
    """
    team = _team.get()
    if team is None or len(items) < 2 or size < _WORTH_SHARING:
        return [job(item) for item in items]
    jobs = [team[0].submit(copy_context().run, job, item) for item in items]
    wait(jobs)
    return [each.result() for each in jobs]

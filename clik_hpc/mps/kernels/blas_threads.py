"""Keeping BLAS to one thread, except where a task asks for more.

OpenBLAS over pthreads, as in the wheels, has one limit for the process. threadpoolctl lets only the thread
that first set it change it, until that thread ends. MKL and OpenMP have a limit for each calling thread.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For the thread that starts a run. It leaves the process's limit free for a task's thread to raise."""
    limit = _in_a_passing_thread(partial(_libraries(shared=True).limit, limits=1))
    try:
        with _libraries(shared=False).limit(limits=1):
            yield
    finally:
        _in_a_passing_thread(limit.restore_original_limits)


def limit_this_thread() -> None:
    """For every further thread that multiplies, since a limit of each thread's own is not inherited."""
    _libraries(shared=False).limit(limits=1)


@cache
def _libraries(*, shared: bool) -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # it brings a BLAS of its own, and only what is loaded can be limited

    every = ThreadpoolController()
    chosen = [
        library["filepath"]
        for library in every.info()
        if shared == (library["internal_api"] == "openblas" and library["threading_layer"] != "openmp")
    ]
    return every.select(filepath=chosen)


def _in_a_passing_thread(function: Callable[[], T]) -> T:
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function).result()

"""The samples of a series, whatever its kind."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack

from threadpoolctl import threadpool_limits

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Branch, Diagonalisation, SampleInfo, Samples, Series, Sweeps, Task, Work
from clik_hpc.mps.kernels import compiled
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks.diagonalise import diagonalise
from clik_hpc.tasks.evolve import Evolution
from clik_hpc.tasks.sweep import Refinement


def make_samples(
    problem: Problem,
    series: Series,
    stored: Samples,
    first: int = 0,
    threads: int = 1,
    tick: Callable[[], None] = lambda: None,
) -> Iterator[tuple[MPS, SampleInfo]]:
    """Yield the samples from number `first` on. `tick` is called often, and may raise to stop.

    Each sample begins afresh from the stored one before it, so a resumed series repeats an unbroken one.
    """
    if isinstance(series, Diagonalisation):
        yield from (diagonalise(problem, series, tick) for _ in range(first, series.samples))
        return
    task = _task(problem, series, stored, tick)
    last = (series.name, first - 1)
    sample = (stored.state(last), stored.info(last)) if first else None
    for number in range(first, series.samples):
        began = time.perf_counter()
        with _using(threads, problem):
            state, info = task.advance(*sample, number) if sample else task.start()
        sample = state, info.model_copy(update={"seconds": time.perf_counter() - began})
        yield sample


def _task(problem: Problem, series: Series, stored: Samples, tick: Callable[[], None]) -> Task:
    match series:
        case Branch():
            return Evolution(problem, series, stored, tick)
        case Sweeps():
            return Refinement(problem, series, stored, tick)
        case Work():
            return series.task(problem, stored, tick)
    raise TypeError(f"no task makes a {type(series).__name__}")


def _using(threads: int, problem: Problem) -> ExitStack:
    """Many small sectors are shared among threads; a few large ones are left to BLAS."""
    stack = ExitStack()
    if threads > 1:
        many = problem.generator.mpo.moduli.count(0) > 0
        stack.enter_context(compiled.threads(threads) if many else threadpool_limits(threads, "blas"))
    return stack

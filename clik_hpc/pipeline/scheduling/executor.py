"""How any process does a task."""

import math
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import TypeVar

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Block, SampleInfo, StateId
from clik_hpc.mps.kernels.blas_threads import limit_this_thread
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.pipeline.errors import WorkFailed, portable
from clik_hpc.pipeline.scheduling.tasks import Done, Failed, Part, SampleRange, Task
from clik_hpc.store.elements import Tile
from clik_hpc.store.files import Writer
from clik_hpc.store.nodes import Damaged
from clik_hpc.store.problem import read_problem
from clik_hpc.store.states import Heads, KnownStates, States
from clik_hpc.tasks import elements
from clik_hpc.tasks.series import make_samples

ARRAY_SECONDS = 1.0
"""Samples share an array until they hold this much work. An array costs 3 ms and three inodes."""
ARRAY_BYTES = 2**22
"""Or until they are this large, since an array is read whole."""
KET_BYTES = 2**26
"""Of the kets that are read at a time."""

T = TypeVar("T")


class Executor:
    """Does tasks on one store."""

    def __init__(self, problem: Problem, writer: Writer, states: States) -> None:
        self._problem, self._writer, self._states = problem, writer, states

    def perform(self, task: Task, notify: Callable[[Part], None], tick: Callable[[], None]) -> Done | Failed:
        """`notify` hears of each part but the last. `tick` is called often, and raises to stop."""
        limit_this_thread()
        known, parts = KnownStates(self._states, task.heads), list[Part]()

        def finish(content: Heads | Tile, *, last: bool) -> None:
            parts.append(Part(task.number, len(parts), content))
            if not last:
                notify(parts[-1])

        try:
            if isinstance(task.work, SampleRange):
                self._samples(task.work, known, task.threads, finish, tick)
            else:
                self._block(task.work, known, task, finish, tick)
        except Exception as error:
            return Failed(task.number, portable(error))
        return Done(task.number, parts)

    def _samples(
        self,
        wanted: SampleRange,
        known: KnownStates,
        threads: int,
        finish: Callable[..., None],
        tick: Callable[[], None],
    ) -> None:
        name, first = wanted.series.name, wanted.first
        made = make_samples(self._problem, wanted.series, known, first, threads, tick)
        while first < wanted.until:
            batch: list[tuple[MPS, SampleInfo]] = []
            try:
                _fill(batch, made, wanted.until - first)
            finally:  # what was finished before a signal or an error is kept
                if batch:
                    heads = self._states.write(self._writer, (name, first), batch)
                    first += len(batch)
                    finish(heads, last=first == wanted.until)
            if [head.info for head in heads.values()] != [info for _, info in batch]:
                return  # another process was first, so the driver must plan from its samples
            tick()

    def _block(
        self,
        block: Block,
        known: KnownStates,
        task: Task,
        finish: Callable[..., None],
        tick: Callable[[], None],
    ) -> None:
        """Bras stay in memory while the kets pass, so a ket is read once for as many bras as fit."""
        gauge = elements.shared_gauge(map(known.info, block.bras + block.kets))
        problem = self._problem.in_gauge(gauge)
        size = max(known.head(state).size for state in block.bras + block.kets)
        bra_groups, ket_groups = groups(block, size, task.threads, task.memory)
        for bra_group in bra_groups:
            bras = [self._states.read(state, known.head(state)) for state in bra_group]
            for ket_group in ket_groups:
                tick()
                kets = [self._states.read(state, known.head(state)) for state in ket_group]
                values, seconds = _elements(problem, bras, kets, block.images, task.threads)
                if not np.isfinite(values).all():
                    raise FloatingPointError(
                        f"an element near {bra_group[0]} and {ket_group[0]} is not finite"
                    )
                rows, columns = (
                    tuple((*state, known.head(state).digest) for state in side)
                    for side in (bra_group, ket_group)
                )
                last = bra_group is bra_groups[-1] and ket_group is ket_groups[-1]
                finish(Tile(rows, columns, block.images, values, seconds), last=last)
                del kets
            del bras


def groups(
    block: Block, size: int, threads: int, memory: float
) -> tuple[list[Sequence[StateId]], list[Sequence[StateId]]]:
    """The bras that are held at a time and the kets that are read at a time, for states of `size` bytes."""
    passing = max(KET_BYTES // size, 1 if len(block.bras) >= threads else threads)
    # Each thread holds an image of a ket, and reading a state takes two more copies for a moment.
    held = max(int(memory / size) - min(passing, len(block.kets)) - max(threads, 2), 2)
    return _split(block.bras, math.ceil(len(block.bras) / held)), _split(
        block.kets, math.ceil(len(block.kets) / passing)
    )


@lru_cache(maxsize=2)
def executor_of(writer: Writer) -> Executor:
    """For processes other than the driver. Each run has a writer of its own."""
    try:
        problem = read_problem(writer.work)
    except Damaged as error:
        raise WorkFailed(
            f"a worker on {socket.gethostname()} cannot read the store {writer.store}: "
            "it must be on a file system that all nodes share"
        ) from error
    return Executor(problem, writer, States(writer.work))


def _fill(batch: list[tuple[MPS, SampleInfo]], made: Iterator[tuple[MPS, SampleInfo]], most: int) -> None:
    seconds = size = 0.0
    for mps, info in made:
        batch.append((mps, info))
        seconds, size = seconds + info.seconds, size + mps.data.nbytes
        if len(batch) == most or seconds >= ARRAY_SECONDS or size >= ARRAY_BYTES:
            return
    raise RuntimeError("a series ended before its last sample")


def _elements(
    problem: Problem, bras: list[MPS], kets: list[MPS], images: Sequence[int], threads: int
) -> tuple[np.ndarray, float]:
    """The values, and the CPU seconds that they took. Threads share the longer side."""
    started = time.perf_counter()
    threads = min(threads, max(len(bras), len(kets)))
    if threads == 1:
        values = elements.tile(problem, bras, kets, images)
    else:
        axis = int(len(kets) >= len(bras))
        shares = [(bras, part) if axis else (part, kets) for part in _split((bras, kets)[axis], threads)]
        with ThreadPoolExecutor(threads, initializer=limit_this_thread) as pool:
            parts = pool.map(lambda share: elements.tile(problem, share[0], share[1], images), shares)
            values = np.concatenate(list(parts), axis=axis)
    return np.asarray(values, np.complex128), (time.perf_counter() - started) * threads


def _split(items: Sequence[T], count: int) -> list[Sequence[T]]:
    return [items[k * len(items) // count : (k + 1) * len(items) // count] for k in range(count)]

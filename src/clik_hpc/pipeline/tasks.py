"""The two kinds of task, what comes back from them, and how any process does one."""

import socket
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Block, Series, StateId
from clik_hpc.mps.state import MPS
from clik_hpc.pipeline.errors import WorkFailed, portable
from clik_hpc.store.elements import Tile, Version
from clik_hpc.store.nodes import Damaged
from clik_hpc.store.problem import read_problem
from clik_hpc.store.states import Head, States
from clik_hpc.tasks import elements
from clik_hpc.tasks.series import make_samples


@dataclass(frozen=True)
class Leg:
    """Samples `first` up to, not including, `until` of one series."""

    series: Series
    first: int
    until: int


Work = Leg | Block
"""A block as a task is one tile of elements."""


@dataclass(frozen=True)
class Task:
    ticket: int
    work: Work
    threads: int = 1

    @property
    def name(self) -> str:
        """Dask groups and colours tasks by the leading words."""
        work = self.work
        if isinstance(work, Leg):
            return f"{work.series.activity}-{work.first}..{work.until - 1} of {work.series.name}"
        (bra, row), (ket, column) = work.bras[0], work.kets[0]
        return f"elements-{len(work.bras)}x{len(work.kets)} from {bra}/{row} and {ket}/{column}"


@dataclass(frozen=True)
class Landed:
    """A state is in the store."""

    state: StateId
    head: Head


@dataclass(frozen=True)
class Done:
    ticket: int
    outcome: Tile | list[Landed]
    """A leg repeats its notices here, since those from Dask travel by another route."""


@dataclass(frozen=True)
class Failed:
    ticket: int
    error: BaseException


@dataclass(frozen=True)
class Lost:
    """The task's worker died."""

    ticket: int


Event = Landed | Done | Failed | Lost


@dataclass(frozen=True)
class Address:
    """All that another process needs to work on a run."""

    directory: Path
    problem: str
    """A digest, so that a long-lived worker notices a new run in an old place."""


class Workshop:
    """Does tasks on one store."""

    def __init__(self, problem: Problem, states: States) -> None:
        self._problem, self._states = problem, states

    def perform(
        self, task: Task, notify: Callable[[Landed], None], tick: Callable[[], None]
    ) -> Done | Failed:
        """`tick` is called often, and raises to stop."""
        try:
            if isinstance(task.work, Leg):
                return Done(task.ticket, self._samples(task.work, task.threads, notify, tick))
            return Done(task.ticket, self._tile(task.work, task.threads))
        except Exception as error:
            return Failed(task.ticket, portable(error))

    def _samples(
        self, leg: Leg, threads: int, notify: Callable[[Landed], None], tick: Callable[[], None]
    ) -> list[Landed]:
        states, name = self._states, leg.series.name
        landed: list[Landed] = []

        def land(head: Head) -> None:
            landed.append(Landed((name, leg.first + len(landed)), head))
            notify(landed[-1])

        # A worker that died may have stored more than it told.
        for sample in range(leg.first, leg.until):
            head = states.head((name, sample))
            if not (head and states.is_sound((name, sample), head, read=True)):
                break
            land(head)
        else:
            return landed
        made = make_samples(self._problem, leg.series, states, sample, threads, tick)
        for number, (mps, info) in zip(range(sample, leg.until), made, strict=False):
            tick()
            land(states.write((name, number), mps, info))
        if len(landed) < leg.until - leg.first:
            raise RuntimeError(f"branch {name} ended before sample {leg.until - 1}")
        return landed

    def _tile(self, block: Block, threads: int) -> Tile:
        (bras, bra_versions), (kets, ket_versions) = self._read(block.bras), self._read(block.kets)
        problem = self._problem.in_gauge(
            elements.shared_gauge(map(self._states.info, block.bras + block.kets))
        )
        started = time.perf_counter()
        threads = min(threads, len(kets))
        if threads == 1:
            values = elements.tile(problem, bras, kets, block.images)
        else:
            shares = [[kets[k] for k in share] for share in np.array_split(np.arange(len(kets)), threads)]
            with ThreadPoolExecutor(threads) as pool:
                parts = pool.map(lambda share: elements.tile(problem, bras, share, block.images), shares)
                values = np.concatenate(list(parts), axis=1)
        if not np.isfinite(values).all():
            raise FloatingPointError(
                f"an element of {block.bras[0]} and {block.kets[0]}'s tile is not finite"
            )
        seconds = (time.perf_counter() - started) * threads
        return Tile(bra_versions, ket_versions, block.images, np.asarray(values, np.complex128), seconds)

    def _read(self, states: tuple[StateId, ...]) -> tuple[list[MPS], tuple[Version, ...]]:
        read = [self._states.read(state) for state in states]
        versions = tuple((*state, head.digest) for state, (_, head) in zip(states, read, strict=True))
        return [mps for mps, _ in read], versions


@lru_cache(maxsize=2)
def workshop_at(address: Address) -> Workshop:
    """For processes other than the driver."""
    try:
        problem = read_problem(address.directory)
    except Damaged as error:
        raise WorkFailed(
            f"a worker on {socket.gethostname()} cannot read the store {address.directory}: "
            "it must be on a file system that all nodes share"
        ) from error
    return Workshop(problem, States(address.directory))

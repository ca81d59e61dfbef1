"""Tells the caller and the store how far the run has come."""

import math
import socket
import time
from collections.abc import Callable
from statistics import fmean

from clik_hpc._result import Value
from clik_hpc.contract.work import Branch
from clik_hpc.pipeline.dispatch import Dispatcher
from clik_hpc.pipeline.pool import Pool
from clik_hpc.pipeline.status import BranchProgress, Progress, write_report
from clik_hpc.pipeline.stopping import Stop
from clik_hpc.store.ledger import LiveLedger


class Throttle:
    """Lets a chore run at most once in `period` seconds, and for at most 2% of the time."""

    def __init__(self, period: float, first: float = 0.0) -> None:
        self._period, self._due = period, time.monotonic() + first

    def run(self, chore: Callable[[], None]) -> None:
        started = time.monotonic()
        if started >= self._due:
            spent = time.thread_time()
            chore()
            self._due = time.monotonic() + max(self._period, 50 * (time.thread_time() - spent))


class Monitor:
    def __init__(
        self,
        ledger: LiveLedger,
        pool: Pool,
        dispatcher: Dispatcher,
        stop: Stop,
        listener: Callable[[Progress], None] | None,
    ) -> None:
        self._ledger, self._pool, self._dispatcher, self._stop = ledger, pool, dispatcher, stop
        self._listener = listener
        self._calls, self._writes = Throttle(0.2), Throttle(1.0)
        self.gap: Value | None = None

    def step(self) -> None:
        if listener := self._listener:
            self._calls.run(lambda: listener(self.progress()))
        self._writes.run(lambda: write_report(self._ledger.writer, "running", progress=self.progress()))

    def progress(self) -> Progress:
        rounds = self._ledger.rounds
        branches = rounds[-1].branches if rounds else ()
        return Progress(
            round=max(len(rounds), 1),
            branches=[self._branch(branch) for branch in branches],
            states=len(self._ledger.heads),
            elements_done=self._ledger.table.pairs,
            elements_outstanding=self._dispatcher.outstanding,
            gap=self.gap,
            elapsed=self._stop.elapsed,
            seconds_left=self._seconds_left(branches),
            dashboard=self._pool.dashboard,
            host=socket.gethostname(),
            ranks=self._pool.ranks,
            workers=self._pool.workers,
        )

    def _branch(self, branch: Branch) -> BranchProgress:
        infos = [self._ledger.heads[state].info for state in branch.states if state in self._ledger.heads]
        return BranchProgress(
            name=branch.name,
            side=branch.side,
            angle=branch.angle,
            time=infos[-1].time if infos else branch.origin,
            target_time=branch.origin + (branch.samples - 1) * branch.interval,
            bond_dimension=infos[-1].bond_dimension if infos else 0,
            samples=len(infos),
            target_samples=branch.samples,
        )

    def _seconds_left(self, branches: tuple[Branch, ...]) -> float | None:
        heads = self._ledger.heads
        lacking = [sum(state not in heads for state in branch.states) for branch in branches]
        timed = [heads[state].info.seconds for b in branches for state in b.states[1:] if state in heads]
        if any(lacking) and not timed:
            return None
        sample = fmean(timed or [0])
        elements = self._dispatcher.outstanding * (self._dispatcher.pair_seconds or 0)
        evolvers = sum(slot.evolves for slot in self._pool.slots())
        return max(
            sample * max(*lacking, math.ceil(sum(lacking) / evolvers), 0),
            (sample * sum(lacking) + elements) / self._dispatcher.places,
        )

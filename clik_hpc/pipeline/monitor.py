"""Tells the caller and the store how far the run has come."""

import socket
import time
from collections.abc import Callable
from contextlib import suppress

from clik_hpc._result import Value
from clik_hpc.contract.work import Branch, Round, Series, Sweeps, Work
from clik_hpc.pipeline.dask import dashboard
from clik_hpc.pipeline.scheduling.dispatch import Dispatcher
from clik_hpc.pipeline.scheduling.pool import Pool
from clik_hpc.pipeline.status import BranchProgress, Progress, SweepProgress, write_report
from clik_hpc.pipeline.stopping import Stop
from clik_hpc.store.ledger import LiveLedger

_GROWTH = 2  # of a product's time with χ: between the 1 of overheads and the 3 of large blocks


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


def _end_time(series: Series) -> float | None:
    if isinstance(series, Branch):
        return series.origin + (series.samples - 1) * series.interval
    return series.end_time if isinstance(series, Work) else None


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
        self._kept_link: str | None = None
        self.gap: Value | None = None
        self.forecast: float | None = None
        """The seconds of work that were left when this round began."""

    def step(self) -> None:
        link = self._pool.dashboard
        if link and link != self._kept_link and dashboard.is_private(link):
            with suppress(OSError):  # the run can do without, and the next report tells of a lost store
                dashboard.keep_link(self._ledger.writer, link)
                self._kept_link = link
        if listener := self._listener:
            self._calls.run(lambda: listener(self.progress().model_copy(update={"dashboard": link})))
        self._writes.run(lambda: write_report(self._ledger.writer, "running", progress=self.progress()))

    def progress(self) -> Progress:
        """As it may be stored for all to read: without a private link."""
        link = self._pool.dashboard
        rounds = self._ledger.rounds
        work = rounds[-1] if rounds else Round()
        timed = [each for each in work.series if _end_time(each) is not None]
        swept = [each for each in work.series if isinstance(each, Sweeps | Work) and each not in timed]
        return Progress(
            round=max(len(rounds), 1),
            branches=[self._branch(branch) for branch in timed],
            sweeps=tuple(map(self._sweeps, swept)),
            states=len(self._ledger.heads),
            elements_done=self._ledger.table.pairs,
            elements_outstanding=self._dispatcher.outstanding,
            gap=self.gap,
            elapsed=self._stop.elapsed,
            seconds_left=self._seconds_left(work),
            work_left=self._work_left(work),
            dashboard=None if dashboard.is_private(link) else link,
            host=socket.gethostname(),
            ranks=self._pool.ranks,
            workers=self._pool.workers,
        )

    def _branch(self, branch: Series) -> BranchProgress:
        infos = [self._ledger.heads[state].info for state in branch.states if state in self._ledger.heads]
        return BranchProgress(
            name=branch.name,
            side=branch.side if isinstance(branch, Branch) else "right",
            angle=branch.angle if isinstance(branch, Branch) else 0,
            time=infos[-1].time if infos else branch.origin if isinstance(branch, Branch) else 0,
            target_time=_end_time(branch) or 0,
            bond_dimension=infos[-1].bond_dimension if infos else 0,
            samples=len(infos),
            target_samples=branch.samples,
        )

    def _sweeps(self, sweeps: Series) -> SweepProgress:
        guesses = sweeps.guesses if isinstance(sweeps, Sweeps) and not sweeps.steady else ()
        return SweepProgress(
            name=sweeps.name,
            modes=len(guesses),
            eigenvalue=guesses[0].eigenvalue if guesses else (0, 0),
            bond_dimension=sweeps.bond_dimension,
            samples=sum(state in self._ledger.heads for state in sweeps.states),
            target_samples=sweeps.samples,
            activity=sweeps.activity if isinstance(sweeps, Work) else "",
        )

    def _seconds_left(self, work: Round) -> float | None:
        seconds = [0.0]
        for series in work.series:
            if lacking := sum(state not in self._ledger.heads for state in series.states):
                if (sample := self._sample_seconds(series)) is None:
                    return None
                seconds.append(lacking * sample)
        elements = self._dispatcher.outstanding * (self._dispatcher.pair_seconds or 0)
        evolvers = sum(slot.evolves for slot in self._pool.slots())
        return max(*seconds, sum(seconds) / evolvers, (sum(seconds) + elements) / self._dispatcher.places)

    def _work_left(self, work: Round) -> float | None:
        if self.forecast is None:
            return None
        heads = (self._ledger.heads.get(state) for series in work.series for state in series.states)
        spent = sum(head.info.seconds for head in heads if head)
        return max(self.forecast - spent, self._seconds_left(work) or 0)

    def _sample_seconds(self, series: Series) -> float | None:
        """From its own latest sample, or else scaled from that of the latest series of its kind."""
        earlier = (each for work in self._ledger.rounds[::-1] for each in work.series)
        for other in (series, *(each for each in earlier if type(each) is type(series))):
            timed = other.states[isinstance(other, Branch) :]  # a branch's first sample is only its start
            if heads := [self._ledger.heads[state] for state in timed if state in self._ledger.heads]:
                wider = (series.bond_dimension / other.bond_dimension) ** _GROWTH
                return heads[-1].info.seconds * wider * series.products / max(other.products, 1)
        return None

"""The two kinds of task, and what comes back from them."""

from dataclasses import dataclass

from clik_hpc.contract.work import Block, Series, StateId
from clik_hpc.store.elements import Tile
from clik_hpc.store.states import Heads


@dataclass(frozen=True)
class SampleRange:
    """Samples `first` up to, not including, `until` of one series."""

    series: Series
    first: int
    until: int

    @property
    def states(self) -> list[StateId]:
        return self.series.states[self.first : self.until]


Work = SampleRange | Block


@dataclass(frozen=True, eq=False)
class Task:
    number: int
    work: Work
    heads: Heads
    """Of the states that it may read."""
    threads: int
    memory: float
    """Bytes that the states of a block may take."""

    @property
    def name(self) -> str:
        """Dask groups and colours tasks by the leading words."""
        work = self.work
        if isinstance(work, SampleRange):
            return f"{work.series.activity}-{work.first}..{work.until - 1} of {work.series.name}"
        (bra, row), (ket, column) = work.bras[0], work.kets[0]
        return f"elements-{len(work.bras)}x{len(work.kets)} from {bra}/{row} and {ket}/{column}"


@dataclass(frozen=True)
class Part:
    """Some of a task's work is finished: states that are now stored, or a tile of elements."""

    number: int
    index: int
    content: Heads | Tile


@dataclass(frozen=True)
class Done:
    number: int
    parts: list[Part]
    """All of them, since those that Dask announced travel by another route and may come later."""


@dataclass(frozen=True)
class Failed:
    number: int
    error: BaseException


@dataclass(frozen=True)
class Lost:
    """The task's worker died, or stands still."""

    number: int


Event = Part | Done | Failed | Lost

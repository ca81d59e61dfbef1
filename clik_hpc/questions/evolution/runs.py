"""The runs of an evolution, each at one truncation and one length of step, and what they have measured."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from clik_hpc.contract.question import Inquiry
from clik_hpc.contract.work import SampleInfo, StateId
from clik_hpc.tasks.propagate import Propagation


class Run(NamedTuple):
    """The fields of a `Propagation` that decide its accuracy."""

    variant: str
    bond_dimension: int
    cutoff: float | None
    scales: tuple[float, ...] = ()
    halvings: int = 0


class Track(NamedTuple):
    """One run at the times that are asked for."""

    values: np.ndarray
    """A row for each time; NaN after it has blown up."""
    infos: list[SampleInfo]
    """Of the sample that holds each."""


class Runs:
    """A run may consist of several series, each of which goes on from a sample of an earlier one."""

    def __init__(self, inquiry: Inquiry) -> None:
        self.series = [
            each for work in inquiry.rounds for each in work.others if isinstance(each, Propagation)
        ]
        self._states: dict[Run, dict[float, StateId]] = defaultdict(dict)
        self._rows: dict[Run, dict[float, tuple[SampleInfo, int | None]]] = defaultdict(dict)
        for series in self.series:
            run = Run(*(getattr(series, name) for name in Run._fields))
            infos = [inquiry.ledger.info(state) for state in series.states]
            self._states[run].update(zip(series.ends, series.states, strict=True))
            self._rows[run].update(dict.fromkeys(series.times, (infos[-1], None)))
            for info in infos:
                self._rows[run].update({time: (info, row) for row, time in enumerate(info.found["times"])})

    def lacking(self, run: Run, times: Sequence[float]) -> tuple[float, StateId | None, list[float]]:
        """The time and the sample to go on from, and the times that the run lacks."""
        missing = [time for time in times if time not in self._rows[run]]
        start = max((end for end in self._states[run] if missing and 0 < end <= missing[0]), default=0.0)
        return start, self._states[run][start] if start else None, missing

    def track(self, run: Run, times: Sequence[float], width: int) -> Track:
        rows, values = [self._rows[run][time] for time in times], np.full((len(times), width), np.nan + 0j)
        for own, (info, row) in zip(values, rows, strict=True):
            if row is not None:
                own[:] = np.add(info.found["re"][row], 1j * np.array(info.found["im"][row]))
        return Track(values, [info for info, _ in rows])

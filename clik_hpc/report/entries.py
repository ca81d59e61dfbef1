"""The names of an observable's entries, for axes, legends and tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.ticker import MaxNLocator

from clik_hpc._result import Observable
from clik_hpc.analysis.records import Relaxation

MOST_TICKS = 8
ENTRY_COLUMNS = ("i", "j", "re", "im", "error", "site")
_AXIS_LABELS = {"i": "$i$", "j": "$j$"}


@dataclass(frozen=True)
class Axis:
    label: str
    places: np.ndarray

    def mark(self, axis: DrawnAxis, *, counted: bool = False) -> None:
        """Label it, with ticks only where there are entries. `counted` if they are drawn at 0, 1, 2, …"""
        ticks = MaxNLocator(MOST_TICKS, steps=[1, 2, 5, 10], integer=True).tick_values(
            0, max(len(self.places) - 1, 1)
        )
        chosen = [int(k) for k in ticks if 0 <= k < len(self.places)]
        axis.set_ticks(chosen if counted else self.places[chosen], [str(self.places[k]) for k in chosen])
        axis.set_label_text(self.label)


class EntryNames:
    """What the entries of an array are. A result from an older store only counts them."""

    def __init__(self, record: Observable | Relaxation) -> None:
        self._shape = shape = tuple(record.shape)
        self._axes = record.axes or ["i", "j"][: len(shape)]
        indices = record.indices or [list(index) for index in np.ndindex(shape)]
        self._indices = np.array(indices, dtype=int).reshape(*shape, len(shape))
        self._sites = None if record.sites is None else np.reshape(record.sites, shape)

    def along(self, row: int | None = None) -> Axis:
        """The last axis, in one row of a matrix: by its sites, if the entries are on one each."""
        at = () if row is None else (row,)
        if not self._shape:
            return Axis("", np.zeros(1))
        if self._sites is not None and (np.diff(self._sites[at]) > 0).all():
            return Axis("site", self._sites[at])
        return self.indexed(*at)

    def indexed(self, *row: int) -> Axis:
        """The same, by the values of its index."""
        return Axis(_AXIS_LABELS.get(self._axes[-1], self._axes[-1]), self._indices[row][:, -1])

    def across(self) -> Axis:
        """The rows of a matrix."""
        return Axis(_AXIS_LABELS.get(self._axes[0], self._axes[0]), self._indices[:, 0, 0])

    def row(self, row: int) -> str:
        return f"{self.across().label} = {self.across().places[row]}"

    def entry(self, index: tuple[int, ...]) -> str:
        if self._sites is not None and len(self._shape) == 1:
            return f"site {self._sites[index]}"
        pairs = zip(self._axes, self._indices[index], strict=True)
        return ", ".join(f"{_AXIS_LABELS.get(axis, axis)} = {value}" for axis, value in pairs)

    def cells(self, index: tuple[int, ...], value: Any, error: Any) -> tuple[Any, ...]:
        """For `ENTRY_COLUMNS`, whose i and j are the first axis and the second."""
        own = self._indices[index].tolist()
        return (
            *(*own, None, None)[:2],
            value.real,
            value.imag,
            error,
            None if self._sites is None else self._sites[index],
        )

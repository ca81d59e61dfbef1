"""What remains of some rounds, handed out as tasks as soon as their states are stored."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from clik_hpc.contract.work import Block, Round, Series, StateId, node_of
from clik_hpc.pipeline.scheduling.tasks import SampleRange, Work
from clik_hpc.store.ledger import StoredLedger, latest_series


class TileShape(NamedTuple):
    """The most of each, for one task."""

    pairs: float
    bras: float
    kets: float
    narrowest: int = 1
    """Pairs wait until this many states are stored on each side, or all of the block's."""


class Backlog:
    """Derived from the ledger alone, so after any mishap the driver just makes a new one."""

    def __init__(self, rounds: Sequence[Round], ledger: StoredLedger, running: Iterable[Work] = ()) -> None:
        self._stored = ledger.heads
        running = list(running)
        claimed = {state for work in running if isinstance(work, SampleRange) for state in work.states}
        ranges = [samples for series in latest_series(rounds) for samples in self._gaps(series, claimed)]
        self.ranges = sorted(ranges, key=_cost, reverse=True)
        """Costliest first."""
        self._inputs = {id(samples): _inputs(samples) for samples in ranges}
        self._blocks: list[_Pairs] = []
        taken = [work for work in running if isinstance(work, Block)]
        for block in (block for round_ in rounds for block in round_.all_blocks if block.images):
            pairs = _Pairs(block, np.isnan(ledger.elements(block)[:, :, 0, 0]))
            for other in taken:
                pairs.strike(other)
            if pairs.wanted.any():
                self._blocks.append(pairs)
                taken.append(block)

    def __bool__(self) -> bool:
        return bool(self.ranges or self._blocks)

    @property
    def pairs(self) -> int:
        return sum(int(block.wanted.sum()) for block in self._blocks)

    def take_range(self) -> SampleRange | None:
        for position, samples in enumerate(self.ranges):
            if all(state in self._stored for state in self._inputs[id(samples)]):
                return self.ranges.pop(position)
        return None

    def take_tile(self, shape: TileShape) -> Block | None:
        """A full rectangle of wanted pairs, as square as may be, so that each state read serves many."""
        for block in self._blocks:
            tile = block.take(self._stored, shape)
            if tile:
                if not block.wanted.any():
                    self._blocks.remove(block)
                return tile
        return None

    def _gaps(self, series: Series, claimed: set[StateId]) -> Iterator[SampleRange]:
        absent = [state not in self._stored and state not in claimed for state in series.states]
        edges = np.flatnonzero(np.diff([0, *absent, 0])).tolist()
        for first, until in zip(edges[::2], edges[1::2], strict=True):
            yield SampleRange(series, first, until)


class _Pairs:
    """The pairs of one block that no task has yet."""

    def __init__(self, block: Block, wanted: np.ndarray) -> None:
        self.block, self.wanted = block, wanted

    def strike(self, other: Block) -> None:
        if set(self.block.images) <= set(other.images):
            self.wanted &= ~np.outer(
                _within(self.block.bras, set(other.bras)), _within(self.block.kets, set(other.kets))
            )

    def take(self, stored: Container[StateId], shape: TileShape) -> Block | None:
        ready = self.wanted & np.outer(
            *(_within(map(node_of, side), stored) for side in (self.block.bras, self.block.kets))
        )
        alike: dict[bytes, list[int]] = defaultdict(list)
        for row in np.flatnonzero(ready.any(axis=1)).tolist():
            alike[ready[row].tobytes()].append(row)
        fewest_rows, fewest_columns = (min(shape.narrowest, count) for count in ready.shape)
        wide = [r for r in alike.values() if len(r) >= fewest_rows and ready[r[0]].sum() >= fewest_columns]
        if not wide:
            return None
        rows = max(wide, key=lambda rows: len(rows) * ready[rows[0]].sum())
        columns = np.flatnonzero(ready[rows[0]]).tolist()
        side = max(math.sqrt(shape.pairs), shape.pairs / len(columns))
        rows = rows[: _even_share(len(rows), min(side, shape.bras))]
        columns = columns[: _even_share(len(columns), min(shape.pairs / len(rows), shape.kets))]
        self.wanted[np.ix_(rows, columns)] = False
        bras, kets = tuple(self.block.bras[k] for k in rows), tuple(self.block.kets[k] for k in columns)
        return Block(bras=bras, kets=kets, images=self.block.images)


def _within(states: Iterable[StateId], others: Container[StateId]) -> np.ndarray:
    return np.array([state in others for state in states], dtype=bool)


def _even_share(count: int, most: float) -> int:
    """The size of the fewest equal parts of at most `most`, which leaves no sliver."""
    if most >= count:
        return count
    return math.ceil(count / math.ceil(count / max(int(most), 1)))


def _inputs(samples: SampleRange) -> list[StateId]:
    return [(samples.series.name, samples.first - 1)] if samples.first else samples.series.inputs


def _cost(samples: SampleRange) -> float:
    return (samples.until - samples.first) * samples.series.products * samples.series.bond_dimension**3

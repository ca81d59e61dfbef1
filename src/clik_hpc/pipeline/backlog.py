"""What remains of some rounds, handed out as tasks as soon as their states are stored."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence

import numpy as np

from clik_hpc.contract.work import Block, Round, Series, StateId, node_of
from clik_hpc.pipeline.tasks import Leg, Work
from clik_hpc.store.ledger import StoredLedger, latest_series


class Backlog:
    """Derived from the ledger alone, so after any mishap the driver just makes a new one."""

    def __init__(self, rounds: Sequence[Round], ledger: StoredLedger, running: Iterable[Work] = ()) -> None:
        self._stored = ledger.heads
        running = list(running)
        claimed = {
            (leg.series.name, k)
            for leg in running
            if isinstance(leg, Leg)
            for k in range(leg.first, leg.until)
        }
        legs = [leg for branch in latest_series(rounds) for leg in self._gaps(branch, claimed)]
        self.legs = sorted(legs, key=_cost, reverse=True)
        """Costliest first."""
        self._inputs = {id(leg): _inputs(leg) for leg in legs}
        self._blocks: list[_Pairs] = []
        taken = [work for work in running if isinstance(work, Block)]
        for block in (block for round_ in rounds for block in round_.blocks if block.images):
            pairs = _Pairs(block, np.isnan(ledger.elements(block)[:, :, 0, 0]))
            for other in taken:
                pairs.strike(other)
            if pairs.wanted.any():
                self._blocks.append(pairs)
                taken.append(block)

    def __bool__(self) -> bool:
        return bool(self.legs or self._blocks)

    @property
    def pairs(self) -> int:
        return sum(int(block.wanted.sum()) for block in self._blocks)

    def take_leg(self) -> Leg | None:
        for position, leg in enumerate(self.legs):
            if all(state in self._stored for state in self._inputs[id(leg)]):
                return self.legs.pop(position)
        return None

    def take_tile(self, most_pairs: float, most_states: float) -> Block | None:
        """A full rectangle of wanted pairs, as square as may be, so that each state read serves many."""
        for block in self._blocks:
            tile = block.take(self._stored, most_pairs, most_states)
            if tile:
                if not block.wanted.any():
                    self._blocks.remove(block)
                return tile
        return None

    def _gaps(self, branch: Series, claimed: set[StateId]) -> Iterator[Leg]:
        absent = [state not in self._stored and state not in claimed for state in branch.states]
        edges = np.flatnonzero(np.diff([0, *absent, 0])).tolist()
        for first, until in zip(edges[::2], edges[1::2], strict=True):
            yield Leg(branch, first, until)


class _Pairs:
    """The pairs of one block that no task has yet."""

    def __init__(self, block: Block, wanted: np.ndarray) -> None:
        self.block, self.wanted = block, wanted

    def strike(self, other: Block) -> None:
        if set(self.block.images) <= set(other.images):
            self.wanted &= ~np.outer(
                _within(self.block.bras, set(other.bras)), _within(self.block.kets, set(other.kets))
            )

    def take(self, stored: Container[StateId], most_pairs: float, most_states: float) -> Block | None:
        ready = self.wanted & np.outer(
            *(_within(map(node_of, side), stored) for side in (self.block.bras, self.block.kets))
        )
        alike: dict[bytes, list[int]] = defaultdict(list)
        for row in np.flatnonzero(ready.any(axis=1)).tolist():
            alike[ready[row].tobytes()].append(row)
        if not alike:
            return None
        rows = max(alike.values(), key=lambda rows: len(rows) * ready[rows[0]].sum())
        columns = np.flatnonzero(ready[rows[0]]).tolist()
        side = max(math.sqrt(most_pairs), most_pairs / len(columns))
        rows = rows[: _even_share(len(rows), min(side, most_states))]
        columns = columns[: _even_share(len(columns), min(most_pairs / len(rows), most_states))]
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


def _inputs(leg: Leg) -> list[StateId]:
    return [(leg.series.name, leg.first - 1)] if leg.first else leg.series.inputs


def _cost(leg: Leg) -> float:
    return (leg.until - leg.first) * leg.series.products * leg.series.bond_dimension**3

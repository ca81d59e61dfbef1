"""The work that a store holds, as recipes and the scheduler read it."""

from collections.abc import Callable, Container, Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import numpy as np

from clik_hpc.contract.work import Block, Round, Series, StateId, node_of
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.store import files, nodes
from clik_hpc.store.elements import MOST_ARRAYS, ElementTable, Tile, TileLog, Version, read_tiles
from clik_hpc.store.files import Writer
from clik_hpc.store.layout import ELEMENTS, ROUNDS, STATES, latest_work
from clik_hpc.store.records import read_record, write_record
from clik_hpc.store.states import Heads, KnownStates, States, describe

AUDIT_BYTES = 2**30
"""An audit checksums the newest states up to this size. Older ones are sized, and checksummed when read."""
_OTHER_INODES = 20
"""The root, the problem, the result and their like."""


def latest_series(rounds: Iterable[Round]) -> list[Series]:
    """Each series once, at its greatest length."""
    longest: dict[str, Series] = {}
    for round_ in rounds:
        for series in round_.series:
            if series.name not in longest or series.samples > longest[series.name].samples:
                longest[series.name] = series
    return list(longest.values())


def most_inodes(states: float) -> int:
    """Of a store with so many states: three for an array, and two for a series, a round or another group.

    It takes a series or a round for every state, and no two states in one array.
    """
    return round((3 + 2) * states) + 3 * min(MOST_ARRAYS, round(states)) + _OTHER_INODES


class StoredLedger(KnownStates):
    """One stage of a store as it was when opened, for readers. It changes nothing."""

    def __init__(self, directory: Path, states: States | None = None) -> None:
        """Of the stage that `states` belong to, by default the latest. A retired one has no rounds."""
        super().__init__(states or States(latest_work(directory)), {})
        self.directory, self.work = directory, self.states.root.parent
        self.rounds: list[Round] = []
        """The last may be unfinished."""
        if self.states.retired:
            for group in nodes.children(self.states.root):
                for _, heads, _ in self.states.arrays(group.name):
                    self.heads.update({state: heads[state] for state in heads if state not in self.heads})
            return
        while (round_ := read_record(self._round_path(len(self.rounds)), Round)) is not None:
            self.rounds.append(round_)
        self._load_heads()

    def elements(self, block: Block) -> np.ndarray:
        bras, kets = ([self.version(state) for state in side] for side in (block.bras, block.kets))
        return self.table.gather(bras, kets, block.images)

    def version(self, state: StateId) -> Version | None:
        head = self.heads.get(node_of(state))
        return (*state, head.digest) if head else None

    def path(self, state: StateId) -> Path:
        """Of the array that holds a state."""
        return self.states.path(state, self.head(state))

    @cached_property
    def table(self) -> ElementTable:
        return ElementTable(read_tiles(self.work))

    def _load_heads(self) -> None:
        pruned = self._pruned()
        for series in latest_series(self.rounds):
            if series.name in pruned:
                self._add(series, self.states.described((series.name, 0), pruned[series.name]))
            for _, heads, _ in self.states.arrays(series.name):
                self._add(series, heads)

    def _add(self, series: Series, heads: Heads) -> None:
        for state, head in heads.items():
            if state[1] < series.samples:
                self.heads.setdefault(state, head)

    def _pruned(self) -> nodes.Attributes:
        """What was recorded beside the states that pruning deleted, by series."""
        with suppress(nodes.Damaged):
            return nodes.read_attributes(self.states.root).get("pruned", {})
        return {}

    def _round_path(self, number: int) -> Path:
        return self.work / ROUNDS / str(number)


class LiveLedger(StoredLedger):
    """The driver's ledger. It knows no state until it is audited."""

    def __init__(self, writer: Writer, tick: Callable[[], None] = lambda: None) -> None:
        """`tick` is called before each state is read, and may raise to stop a long calculation."""
        self.writer, self._tick = writer, tick
        for name in (STATES, ELEMENTS, ROUNDS):
            if not files.exists(writer.work / name / nodes.METADATA):
                nodes.write_group(writer, writer.work / name, {}, sync=False)
        super().__init__(writer.store, States(writer.work))
        self.keep_rounds(len(self.rounds))
        self.tiles = TileLog(writer)

    @cached_property
    def table(self) -> ElementTable:
        return ElementTable(self.tiles.load())

    def state(self, state: StateId) -> MPS:
        self._tick()
        return super().state(state)

    def attend(self, keys: Container[str], *, own: bool) -> None:
        """Overlook the work for what is no longer asked. It stays in the store, for whoever asks again."""
        self.rounds[:] = [work.keeping(keys, own=own) for work in self.rounds]

    def add_round(self, round_: Round, *, sync: bool = True) -> None:
        """Groups come first, so that a stored round never meets the states of a dropped one."""
        listed = {series.name for earlier in self.rounds for series in earlier.series}
        for series in round_.series:
            if self.states.declare(self.writer, series, listed=series.name in listed):
                self.look_for(series)
        write_record(self.writer, self._round_path(len(self.rounds)), round_, sync=sync)
        self.rounds.append(round_)

    def look_for(self, series: Series) -> None:
        """States that nobody announced: those of a dropped round, or of a worker that died."""
        for path, heads, attributes in self.states.arrays(series.name, self.heads):
            if nodes.has_whole_chunk(path, attributes):
                self._add(series, heads)

    def keep_rounds(self, count: int) -> None:
        """Drop the later rounds. Their states stay, for a plan that lists the same series again."""
        del self.rounds[count:]
        kept = {self._round_path(number) for number in range(count)}
        for path in nodes.children(self.work / ROUNDS):
            if path not in kept:
                nodes.remove(self.writer, path)
        listed = {state for series in latest_series(self.rounds) for state in series.states}
        for state in self.heads.keys() - listed:
            del self.heads[state]

    def add_tile(self, tile: Tile) -> None:
        self.table.add(tile)
        self.tiles.add(tile)

    def audit(self, suspect: StateId | None = None) -> int:
        """Find the states that are sound, and return how many the rounds lack."""
        if self._pruned():
            nodes.write_group(self.writer, self.states.root, {})
        budget, sound = AUDIT_BYTES, {}
        listed = latest_series(self.rounds)
        for series in reversed(listed):
            self.states.declare(self.writer, series, listed=True)
            for path, heads, attributes in self.states.arrays(series.name):
                self._tick()
                with suppress(nodes.Damaged):
                    if budget > 0 or suspect in heads:
                        nodes.read_array(path)
                    elif not nodes.has_whole_chunk(path, attributes):
                        continue
                    budget -= attributes["bytes"]
                    sound[path] = series, heads
        self.heads.clear()
        for series, heads in sound.values():
            self._add(series, heads)
        return sum(series.samples for series in listed) - len(self.heads)

    def record_heads(self) -> None:
        """Before pruning: keep what was recorded beside the states."""
        known, pruned = StoredLedger(self.directory, self.states).heads, {}
        for series in latest_series(self.rounds):
            if series.samples and all(state in known for state in series.states):
                pruned[series.name] = describe({state: known[state] for state in series.states})
        nodes.write_group(self.writer, self.states.root, {"pruned": pruned})

    def _load_heads(self) -> None:
        pass

"""The work that a store holds, as recipes and the scheduler read it."""

from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path

import numpy as np

from clik_hpc.contract.work import Block, Round, SampleInfo, Series, StateId, node_of
from clik_hpc.mps.state import MPS
from clik_hpc.store import nodes
from clik_hpc.store.elements import ElementTable, Tile, Version, read_tiles, write_tile
from clik_hpc.store.layout import ELEMENTS, ROUNDS, STATES
from clik_hpc.store.records import read_record, write_record
from clik_hpc.store.states import DamagedState, Head, States

AUDIT_BYTES = 2**30
"""An audit checksums the newest states up to this size. Older ones are sized, and checksummed when read."""


def latest_series(rounds: Iterable[Round]) -> list[Series]:
    """Each series once, at its greatest length."""
    branches: dict[str, Series] = {}
    for round_ in rounds:
        for branch in round_.series:
            if branch.name not in branches or branch.samples > branches[branch.name].samples:
                branches[branch.name] = branch
    return list(branches.values())


class StoredLedger:
    """A snapshot of a store, for readers. It changes nothing."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.states = States(directory)
        self.rounds: list[Round] = []
        """The last may be unfinished."""
        self.heads: dict[StateId, Head] = {}
        while (round_ := read_record(self._round_path(len(self.rounds)), Round)) is not None:
            self.rounds.append(round_)
        self._find(latest_series(self.rounds))

    def state(self, state: StateId) -> MPS:
        return self.states.state(state)

    def info(self, state: StateId) -> SampleInfo:
        if (node := node_of(state)) not in self.heads:
            raise DamagedState(node, f"{self.states.path(node)}: the state is missing")
        return self.heads[node].info

    def elements(self, block: Block) -> np.ndarray:
        bras, kets = ([self.version(state) for state in side] for side in (block.bras, block.kets))
        return self.table.gather(bras, kets, block.images)

    def version(self, state: StateId) -> Version | None:
        head = self.heads.get(node_of(state))
        return (*state, head.digest) if head else None

    @cached_property
    def table(self) -> ElementTable:
        table = ElementTable()
        for tile in self._tiles():
            table.add(tile)
        return table

    def _tiles(self) -> Iterable[Tile]:
        return read_tiles(self.directory)

    def _find(self, branches: Iterable[Series]) -> None:
        for branch in branches:
            for state in branch.states:
                if state not in self.heads and (head := self.states.head(state)):
                    self.heads[state] = head

    def _round_path(self, number: int) -> Path:
        return self.directory / ROUNDS / str(number)


class LiveLedger(StoredLedger):
    """The driver's ledger. Only the holder of the store's lock may make one."""

    def __init__(self, directory: Path, tick: Callable[[], None] = lambda: None) -> None:
        """`tick` is called before each state is read, and may raise to stop a long calculation."""
        self._tick = tick
        for name in (STATES, ELEMENTS, ROUNDS):
            if not (directory / name / nodes.METADATA).exists():
                nodes.write_group(directory / name, {}, sync=False)
        groups = [directory, *(directory / name for name in (STATES, ELEMENTS, ROUNDS))]
        for group in groups + nodes.children(directory / STATES):
            nodes.sweep(group)
        super().__init__(directory)
        self.keep_rounds(len(self.rounds))

    def state(self, state: StateId) -> MPS:
        self._tick()
        return super().state(state)

    def add_round(self, round_: Round, *, sync: bool = True) -> None:
        """Groups come first, so that a stored round never meets the states of a dropped one."""
        listed = {branch.name for branch in latest_series(self.rounds)}
        for branch in round_.series:
            self.states.declare(branch, listed=branch.name in listed)
        write_record(self._round_path(len(self.rounds)), round_, sync=sync)
        self.rounds.append(round_)
        self._find(round_.series)

    def keep_rounds(self, count: int) -> None:
        """Drop the later rounds. Their states stay, for a plan that lists the same branches again."""
        del self.rounds[count:]
        kept = {self._round_path(number) for number in range(count)}
        for path in nodes.children(self.directory / ROUNDS):
            if path not in kept:
                nodes.remove(path)
        listed = {state for branch in latest_series(self.rounds) for state in branch.states}
        self.heads = {state: head for state, head in self.heads.items() if state in listed}

    def add_tile(self, tile: Tile) -> None:
        table = self.table
        write_tile(self.directory, tile)
        table.add(tile)

    def audit(self, suspect: StateId | None = None) -> int:
        """Forget the states that are missing or damaged, and return how many states the rounds lack."""
        budget, lacking = AUDIT_BYTES, 0
        for branch in reversed(latest_series(self.rounds)):
            self.states.declare(branch, listed=True)
            for state in branch.states:
                self._tick()
                head = self.states.head(state)
                if head and self.states.is_sound(state, head, read=budget > 0 or state == suspect):
                    self.heads[state] = head
                    budget -= head.size
                else:
                    self.heads.pop(state, None)
                    lacking += 1
        return lacking

    def _tiles(self) -> Iterable[Tile]:
        return read_tiles(self.directory, remove_damaged=True)

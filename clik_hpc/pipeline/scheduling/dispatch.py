"""Keeps every core busy with the backlog, and enters what comes back in the ledger."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from clik_hpc.contract.work import Block, Round, node_of
from clik_hpc.pipeline.errors import WorkFailed
from clik_hpc.pipeline.scheduling.backlog import Backlog, TileShape
from clik_hpc.pipeline.scheduling.pool import Pool, Slot
from clik_hpc.pipeline.scheduling.tasks import Done, Event, Failed, Lost, Part, SampleRange, Task, Work
from clik_hpc.pipeline.scheduling.tiling import TILE_SECONDS, tile_shape
from clik_hpc.store.elements import Tile
from clik_hpc.store.ledger import LiveLedger
from clik_hpc.store.states import DamagedState, Heads

THREADED_FROM = 256
"""Below this χ, a spare core does more good on tiles than as a series' second thread."""
REMOTE_QUEUE = 256
"""An adaptive cluster grows only for tasks that it can see."""
DEATHS = 5
"""Of workers on one task that made no progress. More are no accident."""


@dataclass
class _Running:
    task: Task
    slot: Slot | None
    """None: on the remote cluster."""
    parts: set[int] = field(default_factory=set)
    pairs: int = 0
    """In those parts."""


class Dispatcher:
    def __init__(self, ledger: LiveLedger, pool: Pool, *, bulk: bool) -> None:
        """With `bulk`, a tile is a whole block, taken when the round's series are done."""
        self._ledger, self._pool, self._bulk = ledger, pool, bulk
        self._running: dict[int, _Running] = {}
        self._count = 0
        self._deaths: Counter[Work] = Counter()
        self._backlog = Backlog((), ledger)
        self._outdated = False
        self._first_number = 0
        self._largest_state = 1
        self.pair_seconds: float | None = None

    def complete(self, rounds: Sequence[Round], step: Callable[[], None]) -> None:
        """Do all that `rounds` lack. `step` is called several times a second, and may raise.

        After a DamagedState, audit the ledger and call again: other tasks keep running meanwhile.
        """
        self._first_number, self._outdated = self._count, True
        self._largest_state = max((head.size for head in self._ledger.heads.values()), default=1)
        while True:
            if self._outdated:
                self._backlog, self._outdated = Backlog(rounds, self._ledger, self._works()), False
            if not (self._backlog or self._running):
                return
            step()
            self._pool.start_clusters()
            self._hand_out()
            errors = [error for event in self._pool.wait(0.1) if (error := self._enter(event))]
            self._ledger.tiles.flush_if_due()
            if errors:
                raise min(errors, key=lambda error: isinstance(error, DamagedState))

    @property
    def outstanding(self) -> int:
        """Pairs of states."""
        return self._backlog.pairs + sum(
            len(work.bras) * len(work.kets) - running.pairs
            for running in self._running.values()
            if isinstance(work := running.task.work, Block)
        )

    @property
    def places(self) -> int:
        """How many tiles can be computed at once."""
        remote = self._pool.remote
        return len(self._pool.slots()) + (sum(remote.workers.values()) if remote else 0)

    def _works(self) -> list[Work]:
        return [running.task.work for running in self._running.values()]

    def _unfinished_ranges(self) -> int:
        return len(self._backlog.ranges) + sum(isinstance(work, SampleRange) for work in self._works())

    def _idle(self, *, short: bool = False) -> list[Slot]:
        busy = {running.slot for running in self._running.values()}
        return [slot for slot in self._pool.slots(short=short) if slot not in busy]

    def _hand_out(self) -> None:
        for slot in self._idle():
            if slot.evolves and self._free_cores(slot) and (samples := self._backlog.take_range()):
                self._start(samples, slot, self._threads(samples, slot))
        if not (self._bulk and self._unfinished_ranges()):
            seconds = self._backlog.pairs * (self.pair_seconds or math.inf)
            self._hand_out_tiles(self._idle(short=seconds < TILE_SECONDS[0]))
        if self._backlog and not self._running and not self._pool.remote:
            raise RuntimeError("the recipe's round needs a state that no series makes")

    def _hand_out_tiles(self, idle: list[Slot]) -> None:
        if remote := self._pool.remote:
            if remote.connected:
                room = REMOTE_QUEUE + 4 * sum(remote.workers.values()) - len(remote.numbers)
                while room > 0 and (tile := self._next_tile(remote.cores)):
                    self._start(tile, None)
                    room -= 1
            if self._pool.awaits_workers():
                return
        for slot in idle:
            share = self._pool.cores // self._pool.processes
            if cores := slot.own_cores or min(share, self._free_cores(slot)):
                if not (tile := self._next_tile(cores) or self._take_back()):
                    return
                self._start(tile, slot, cores)

    def _take_back(self) -> Block | None:
        """The tile that the remote cluster would come to last, unless a worker is on it."""
        remote = self._pool.remote
        waiting = remote.numbers[sum(remote.workers.values()) :] if remote else []
        if not (remote and waiting and remote.withdraw(waiting[-1])):
            return None
        running = self._running.pop(waiting[-1])
        assert isinstance(running.task.work, Block)
        self._outdated |= bool(running.parts)  # what remains of it returns to the backlog
        return None if running.parts else running.task.work

    def _next_tile(self, threads: int) -> Block | None:
        if self._bulk:
            return self._backlog.take_tile(TileShape(math.inf, math.inf, math.inf))
        shape = tile_shape(
            state_bytes=self._largest_state,
            pair_seconds=self.pair_seconds,
            share=self._backlog.pairs / self.places,
            threads=threads,
            more_states=bool(self._unfinished_ranges()),
        )
        return self._backlog.take_tile(shape)

    def _free_cores(self, slot: Slot) -> int:
        if slot.own_cores:
            return slot.own_cores
        shared = (r.task.threads for r in self._running.values() if r.slot and not r.slot.own_cores)
        return max(self._pool.cores - sum(shared), 0)

    def _threads(self, samples: SampleRange, slot: Slot) -> int:
        if slot.own_cores:
            return slot.own_cores
        if samples.series.bond_dimension < THREADED_FROM:
            return 1
        sharing = 1 if self._pool.ranks > 1 else min(self._unfinished_ranges() + 1, self._pool.processes)
        return min(self._pool.cores // sharing, self._free_cores(slot))

    def _start(self, work: Work, slot: Slot | None, threads: int = 1) -> None:
        if isinstance(work, Block):
            read = {node_of(state) for state in work.bras + work.kets}
        else:
            read = {*work.series.inputs, (work.series.name, work.first - 1)}
        heads = {state: self._ledger.heads[state] for state in read if state in self._ledger.heads}
        task = Task(self._count, work, heads, 1 if self._bulk else threads, self._pool.task_memory)
        self._count += 1
        self._running[task.number] = _Running(task, slot)
        (slot or self._pool.remote).start(task)  # type: ignore[union-attr]

    def _enter(self, event: Event) -> BaseException | None:
        running = self._running.get(event.number)
        if running is None:  # late news of a task that has ended
            return None
        if isinstance(event, Part):
            remote = self._pool.remote
            if event.index not in running.parts:
                self._enter_part(running, event)
            elif remote and remote.withdraw(event.number):  # Dask has begun it again from the start
                del self._running[event.number]
                self._outdated = True
            return None
        work = self._running.pop(event.number).task.work
        match event:
            case Done(parts=parts):
                # Two workers may have cut a block differently, and a series may have met another's samples.
                self._outdated |= isinstance(work, Block) and bool(running.parts)
                for part in parts:
                    if part.index not in running.parts:
                        self._enter_part(running, part)
                if isinstance(work, SampleRange):
                    self._outdated |= not self._ledger.heads.keys() >= set(work.states)
            case Failed(error=DamagedState()) if event.number < self._first_number:
                self._outdated = True  # the audit since then has dealt with it
            case Failed(error=error):
                return error
            case Lost():
                self._outdated = True
                if isinstance(work, SampleRange):  # it may have stored more than it told
                    self._ledger.look_for(work.series)
                self._deaths[work] += 1
                if self._deaths[work] >= DEATHS:
                    name = running.task.name
                    return WorkFailed(f"{DEATHS} workers died on the task {name}: is there enough memory?")
        return None

    def _enter_part(self, running: _Running, part: Part) -> None:
        running.parts.add(part.index)
        if isinstance(part.content, Tile):
            running.pairs += len(part.content.bras) * len(part.content.kets)
            self._enter_tile(part.content)
        else:
            self._enter_states(part.content)

    def _enter_states(self, heads: Heads) -> None:
        for state, head in heads.items():
            replaces = state in self._ledger.heads and self._ledger.heads[state].digest != head.digest
            self._ledger.heads[state] = head
            self._largest_state = max(self._largest_state, head.size)
            # A state made again, bit for bit, has its old elements back.
            self._outdated |= replaces or self._ledger.table.knows(state, head.digest)

    def _enter_tile(self, tile: Tile) -> None:
        self._ledger.add_tile(tile)
        self._outdated |= any(self._ledger.version(v[:2]) != v for v in (*tile.bras, *tile.kets))
        seconds = tile.seconds / (len(tile.bras) * len(tile.kets))
        self.pair_seconds = math.sqrt(seconds * (self.pair_seconds or seconds))

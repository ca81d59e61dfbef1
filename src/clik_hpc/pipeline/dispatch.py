"""Keeps every core busy with the backlog, and enters what comes back in the ledger."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

from clik_hpc.contract.work import Block, Round
from clik_hpc.pipeline.backlog import Backlog
from clik_hpc.pipeline.crew import Crew, Seat
from clik_hpc.pipeline.errors import WorkFailed
from clik_hpc.pipeline.tasks import Done, Event, Failed, Landed, Leg, Lost, Task, Work
from clik_hpc.store.elements import Tile
from clik_hpc.store.ledger import LiveLedger
from clik_hpc.store.states import DamagedState

TILE_SECONDS = (0.15, 3.0)
"""Long beside a Dask task's overhead; short beside a round, and little to lose."""
TILE_BYTES = 2**26
"""Of the states on each side of a tile, though never fewer than two."""
THREADED_FROM = 256
"""Below this χ, a spare core does more good on tiles than as a branch's second thread."""
REMOTE_QUEUE = 256
"""An adaptive cluster grows only for tasks that it can see."""
DEATHS = 5


class Dispatcher:
    def __init__(self, ledger: LiveLedger, crew: Crew, *, bulk: bool, patience: float) -> None:
        """With `bulk`, a tile is a whole block, taken when the round's branches are done."""
        self._ledger, self._crew, self._bulk, self._patience = ledger, crew, bulk, patience
        self._running: dict[int, tuple[Task, Seat | None]] = {}
        self._tickets = 0
        self._deaths: Counter[Work] = Counter()
        self._backlog = Backlog((), ledger)
        self._outdated = False
        self._first_ticket = 0
        self._largest_state = 1
        self.pair_seconds: float | None = None

    def complete(self, rounds: Sequence[Round], step: Callable[[], None]) -> None:
        """Do all that `rounds` lack. `step` is called several times a second, and may raise.

        After a DamagedState, audit the ledger and call again: other tasks keep running meanwhile.
        """
        self._first_ticket, self._outdated = self._tickets, True
        self._largest_state = max((head.size for head in self._ledger.heads.values()), default=1)
        while True:
            if self._outdated:
                self._backlog, self._outdated = Backlog(rounds, self._ledger, self._works()), False
            if not (self._backlog or self._running):
                return
            step()
            self._crew.muster()
            self._hand_out()
            errors = [error for event in self._crew.wait(0.1) if (error := self._enter(event))]
            if errors:
                raise min(errors, key=lambda error: isinstance(error, DamagedState))

    @property
    def outstanding(self) -> int:
        tiles = [work for work in self._works() if isinstance(work, Block)]
        return self._backlog.pairs + sum(len(tile.bras) * len(tile.kets) for tile in tiles)

    @property
    def places(self) -> int:
        """How many tiles can be computed at once."""
        remote = self._crew.remote
        return len(self._crew.seats()) + (sum(remote.workers.values()) if remote else 0)

    def _works(self) -> list[Work]:
        return [task.work for task, _ in self._running.values()]

    def _unfinished_legs(self) -> int:
        return len(self._backlog.legs) + sum(isinstance(work, Leg) for work in self._works())

    def _hand_out(self) -> None:
        busy = {seat for _, seat in self._running.values()}
        idle = [seat for seat in self._crew.seats() if seat not in busy]
        for seat in [seat for seat in idle if seat.evolves]:
            if self._free_cores(seat) and (leg := self._backlog.take_leg()):
                self._start(leg, seat, self._threads(leg, seat))
                idle.remove(seat)
        if not (self._bulk and self._unfinished_legs()):
            self._hand_out_tiles(idle)
        if self._backlog and not self._running and not self._crew.remote:
            raise RuntimeError("the recipe's round needs a state that no branch makes")

    def _hand_out_tiles(self, idle: list[Seat]) -> None:
        remote = self._crew.remote
        if remote:
            if remote.connected:
                room = REMOTE_QUEUE + 4 * sum(remote.workers.values()) - len(remote.tickets)
                while room > 0 and (tile := self._next_tile()):
                    self._start(tile, None)
                    room -= 1
            if not remote.workers and remote.deserted < self._patience:
                return
        for seat in idle:
            if self._free_cores(seat):
                cores = seat.own_cores or 1
                if not (tile := self._next_tile(cores) or self._take_back()):
                    return
                self._start(tile, seat, cores)

    def _take_back(self) -> Block | None:
        """The tile that the remote cluster would come to last, unless a worker is on it."""
        remote = self._crew.remote
        waiting = remote.tickets[sum(remote.workers.values()) :] if remote else []
        if not (remote and waiting and remote.withdraw(waiting[-1])):
            return None
        tile = self._running.pop(waiting[-1])[0].work
        assert isinstance(tile, Block)
        return tile

    def _next_tile(self, threads: int = 1) -> Block | None:
        if self._bulk:
            return self._backlog.take_tile(math.inf, math.inf)
        pairs = 4.0
        if self.pair_seconds:
            # Tiles shrink as the round ends, so that all cores finish together.
            share = self._backlog.pairs * self.pair_seconds / (2 * self.places)
            pairs = min(max(share, TILE_SECONDS[0]), TILE_SECONDS[1]) / self.pair_seconds
        side = max(TILE_BYTES // self._largest_state, 2, threads)
        return self._backlog.take_tile(max(pairs, 1) * threads, side)

    def _free_cores(self, seat: Seat) -> int:
        if seat.own_cores:
            return seat.own_cores
        used = sum(task.threads for task, other in self._running.values() if other and not other.own_cores)
        return max(self._crew.cores - used, 0)

    def _threads(self, leg: Leg, seat: Seat) -> int:
        if seat.own_cores:
            return seat.own_cores
        if leg.series.bond_dimension < THREADED_FROM:
            return 1
        sharing = 1 if self._crew.ranks > 1 else min(self._unfinished_legs() + 1, self._crew.processes)
        return min(self._crew.cores // sharing, self._free_cores(seat))

    def _start(self, work: Work, seat: Seat | None, threads: int = 1) -> None:
        """No seat means the remote cluster."""
        task = Task(self._tickets, work, 1 if self._bulk else threads)
        self._tickets += 1
        self._running[task.ticket] = (task, seat)
        (seat or self._crew.remote).start(task)  # type: ignore[union-attr]

    def _enter(self, event: Event) -> BaseException | None:
        if isinstance(event, Landed):
            self._land(event)
            return None
        task, _ = self._running.pop(event.ticket)
        match event:
            case Done(outcome=Tile() as tile):
                self._store(tile)
            case Done(outcome=list(notices)):
                for landed in notices:
                    self._land(landed)
            case Failed(error=DamagedState()) if task.ticket < self._first_ticket:
                self._outdated = True  # the audit since then has dealt with it
            case Failed(error=error):
                return error
            case Lost():
                self._outdated = True
                self._deaths[task.work] += 1
                if self._deaths[task.work] >= DEATHS:
                    return WorkFailed(
                        f"{DEATHS} workers died on the task {task.name}: is there enough memory?"
                    )
        return None

    def _land(self, landed: Landed) -> None:
        if self._ledger.heads.get(landed.state) != landed.head:
            self._ledger.heads[landed.state] = landed.head
            self._largest_state = max(self._largest_state, landed.head.size)
            # A state made again, bit for bit, has its old elements back.
            self._outdated |= (*landed.state, landed.head.digest) in self._ledger.table

    def _store(self, tile: Tile) -> None:
        self._ledger.add_tile(tile)
        self._outdated |= any(self._ledger.version(v[:2]) != v for v in (*tile.bras, *tile.kets))
        seconds = tile.seconds / (len(tile.bras) * len(tile.kets))
        self.pair_seconds = math.sqrt(seconds * (self.pair_seconds or seconds))

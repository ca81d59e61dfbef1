"""Stored states: one group for each branch, and one array in it for each sample."""

import hashlib
import re
import threading
from collections import OrderedDict
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from clik_hpc.contract.work import SampleInfo, Series, StateId, member_of, node_of
from clik_hpc.mps.state import MPS
from clik_hpc.store import nodes
from clik_hpc.store.layout import STATES
from clik_hpc.tasks.combine import RESIDENT_BYTES

CACHE_BYTES = 16 * 2**20
"""Enough for all that a tiny model reads again and again; large states are cheap to read beside their use."""
_CACHE_ENTRY_BYTES = 4096
_SAFE_NAME = re.compile(r"[A-Za-z0-9_+-][A-Za-z0-9_.+-]*")


class Head(NamedTuple):
    """What is known of a state without reading it."""

    info: SampleInfo
    digest: int
    """The chunk's checksum. It tells a state from the same state made again with other rounding."""
    size: int


class DamagedState(nodes.Damaged):
    def __init__(self, state: StateId, reason: str) -> None:
        super().__init__(state, reason)
        self.state, self.reason = state, reason

    def __str__(self) -> str:
        return self.reason


class States:
    """Reads and writes states, from any process or thread."""

    def __init__(self, directory: Path) -> None:
        self._root = directory / STATES
        self._cache: OrderedDict[StateId, tuple[tuple[int, int], MPS, Head]] = OrderedDict()
        self._cached_bytes = 0
        self._guard = threading.Lock()

    def path(self, state: StateId) -> Path:
        return self._root / "{}/{}".format(*node_of(state))

    def declare(self, branch: Series, *, listed: bool = False) -> None:
        """Make the branch's group, free of the states of another of that name. For the driver alone.

        A branch that is `listed` in a stored round keeps its states, even if another version described it.
        """
        if not _SAFE_NAME.fullmatch(branch.name):
            raise ValueError(f"{branch.name!r} is not safe as a branch's name")
        group = self._root / branch.name
        plan = hashlib.sha256(branch.model_dump_json(exclude={"samples"}).encode()).hexdigest()
        with suppress(nodes.Damaged):
            if nodes.read_attributes(group)["plan"] == plan or listed:
                return
            nodes.remove(group)
        nodes.write_group(group, {"plan": plan}, sync=False)

    def write(self, state: StateId, mps: MPS, info: SampleInfo) -> Head:
        values = np.concatenate([mps.structure.astype(np.complex128), mps.data])
        attributes = {"structure": len(mps.structure), "info": info.model_dump()}
        sync = info.seconds > nodes.WORTH_A_SYNC
        return _head(nodes.write_array(self.path(state), values, attributes, sync=sync))

    def head(self, state: StateId) -> Head | None:
        try:
            return _head(nodes.read_attributes(self.path(state)))
        except nodes.Damaged:
            return None

    def is_sound(self, state: StateId, head: Head, *, read: bool) -> bool:
        """Whether the chunk has its size and, with `read`, its checksum."""
        try:
            if read:
                return nodes.read_array(self.path(state))[1]["crc32c"] == head.digest
            return nodes.chunk_path(self.path(state)).stat().st_size == head.size
        except (nodes.Damaged, FileNotFoundError):
            return False

    def state(self, state: StateId) -> MPS:
        """A large state is checked, and then left on disk: a restart combines dozens at once."""
        mps, head = self._read_node(node_of(state))
        if head.size >= RESIDENT_BYTES:
            structure = mps.structure
            mps = MPS(structure, partial(self._slice, node_of(state), head.digest, len(structure)))
        return _member(mps, state)

    def info(self, state: StateId) -> SampleInfo:
        if (head := self.head(state)) is None:
            raise DamagedState(node_of(state), f"{self.path(state)}: the state is missing")
        return head.info

    def read(self, state: StateId) -> tuple[MPS, Head]:
        mps, head = self._read_node(node_of(state))
        return _member(mps, state), head

    def _read_node(self, state: StateId) -> tuple[MPS, Head]:
        path = self.path(state)
        try:
            stat = nodes.chunk_path(path).stat()
            stamp = (stat.st_ino, stat.st_mtime_ns)
            with self._guard:
                cached = self._cache.get(state)
                if cached and cached[0] == stamp:
                    self._cache.move_to_end(state)
                    return cached[1:]
            values, attributes = nodes.read_array(path)
        except FileNotFoundError as error:
            raise DamagedState(state, f"{path}: the chunk is missing") from error
        except nodes.Damaged as error:
            raise DamagedState(state, str(error)) from error
        split = attributes["structure"]
        mps, head = MPS(values[:split].real.astype(np.int64), values[split:].copy()), _head(attributes)
        self._remember(state, (stamp, mps, head))
        return mps, head

    def prune(self) -> int:
        """Delete every chunk, and return the bytes freed. What is recorded beside the states stays."""
        freed = 0
        for group in nodes.children(self._root):
            for chunk in map(nodes.chunk_path, nodes.children(group)):
                if chunk.exists():
                    freed += chunk.stat().st_size
                    chunk.unlink()
        return freed

    def _slice(self, state: StateId, digest: int, first: int, start: int, end: int) -> np.ndarray:
        """Of the numbers from `first` on, if the state still has the checksum that it was loaded with."""
        with suppress(FileNotFoundError):
            numbers = np.fromfile(
                nodes.chunk_path(self.path(state)), "<c16", end - start, offset=16 * (first + start)
            )
            head = self.head(state)
            if len(numbers) == end - start and head and head.digest == digest:
                return numbers
        raise DamagedState(state, f"{self.path(state)}: the chunk changed while it was read")

    def _remember(self, state: StateId, entry: tuple[tuple[int, int], MPS, Head]) -> None:
        with self._guard:
            if state in self._cache:
                self._cached_bytes -= self._cache.pop(state)[2].size + _CACHE_ENTRY_BYTES
            self._cache[state] = entry
            self._cached_bytes += entry[2].size + _CACHE_ENTRY_BYTES
            while self._cached_bytes > CACHE_BYTES:
                self._cached_bytes -= self._cache.popitem(last=False)[1][2].size + _CACHE_ENTRY_BYTES


def _member(node: MPS, state: StateId) -> MPS:
    index = member_of(state)
    return node if index is None else node.member(index)


def _head(attributes: nodes.Attributes) -> Head:
    return Head(SampleInfo(**attributes["info"]), attributes["crc32c"], attributes["bytes"])

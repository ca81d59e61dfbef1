"""Stored states: one group for each series, and in it arrays of one or more consecutive samples."""

import hashlib
import re
import threading
from collections import OrderedDict
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from clik_hpc.contract.work import SampleInfo, Series, StateId, member_of, node_of
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.store import files, nodes
from clik_hpc.store.files import Writer
from clik_hpc.store.layout import STATES
from clik_hpc.tasks.combine import RESIDENT_BYTES

CACHE_BYTES = 32 * 2**20
"""Enough for all that a small model reads again and again."""
_CACHE_ENTRY_BYTES = 4096
_NUMBER = np.dtype("<c16")
_LASTING = {"time", "bond_dimension", "discarded_weight", "log_norm", "saturated", "seconds", "gauge"}
"""What every method records beside a sample. The rest is its own, and is not read once it is retired."""
_SAFE_NAME = re.compile(r"[A-Za-z0-9_+-][A-Za-z0-9_.+-]*")


class Head(NamedTuple):
    """What is known of a state without reading it."""

    info: SampleInfo
    digest: int
    """The checksum of its numbers. It tells a state from the same state made again with other rounding."""
    size: int
    """In bytes."""
    array: int
    """The first sample of the array that holds it, which is that array's name."""
    structure: int
    """How many of its numbers describe the blocks."""


Heads = dict[StateId, Head]


class DamagedState(nodes.Damaged):
    def __init__(self, state: StateId, reason: str) -> None:
        super().__init__(state, reason)
        self.state, self.reason = state, reason

    def __str__(self) -> str:
        return self.reason


class States:
    """Reads and writes states, from any process or thread.

    A state is read by its head, which the driver passes on. So no process looks for one that does not exist.
    """

    def __init__(self, work: Path, *, retired: bool = False) -> None:
        """`work` is the group of a stage."""
        self.root, self.retired = work / STATES, retired
        self._cache: OrderedDict[tuple[StateId, int], tuple[MPS, int]] = OrderedDict()
        self._cached_bytes = 0
        self._guard = threading.Lock()

    def path(self, state: StateId, head: Head) -> Path:
        return self.root / node_of(state)[0] / str(head.array)

    def declare(self, writer: Writer, series: Series, *, listed: bool) -> bool:
        """Make the series' group, free of the states of another of that name. True if it may hold states.

        A series that is `listed` in a stored round keeps its states, even if another version described it.
        """
        if not _SAFE_NAME.fullmatch(series.name):
            raise ValueError(f"{series.name!r} is not safe as the name of a series")
        group = self.root / series.name
        described = series.model_dump_json(exclude={"samples", "reason"}, exclude_defaults=True)
        plan = hashlib.sha256(described.encode()).hexdigest()
        existed = files.exists(group)
        if existed:
            with suppress(nodes.Damaged):
                if nodes.read_attributes(group)["plan"] == plan or listed:
                    return True
                nodes.remove(writer, group)
        nodes.write_group(writer, group, {"plan": plan}, sync=False)
        return existed

    def write(self, writer: Writer, first: StateId, samples: Sequence[tuple[MPS, SampleInfo]]) -> Heads:
        """As one array. Returns the heads of the array that stands, since the first writer wins."""
        name, number = first
        values = np.concatenate(
            [part for mps, _ in samples for part in (mps.structure, mps.data)], dtype=_NUMBER
        )
        parts = np.split(values, np.cumsum([len(mps.structure) + len(mps.data) for mps, _ in samples])[:-1])
        heads = {
            (name, number + k): Head(info, nodes.checksum(part), part.nbytes, number, len(mps.structure))
            for k, ((mps, info), part) in enumerate(zip(samples, parts, strict=True))
        }
        attributes = describe(heads)
        sync = sum(info.seconds for _, info in samples) > nodes.WORTH_A_SYNC
        standing = nodes.write_array(writer, self.path(first, heads[first]), values, attributes, sync=sync)
        if standing["samples"] is not attributes["samples"]:
            return self.described(first, standing)
        for (state, head), part in zip(heads.items(), parts, strict=True):
            if head.size < CACHE_BYTES:
                self._remember(state, head, part)
        return heads

    def arrays(
        self, name: str, known: Container[StateId] = ()
    ) -> Iterator[tuple[Path, Heads, nodes.Attributes]]:
        """A series' arrays with sound attributes, in order, but for those whose first sample is `known`."""
        found = (path for path in nodes.children(self.root / name) if path.name.isdecimal())
        for path in sorted(found, key=lambda path: int(path.name)):
            if (first := (name, int(path.name))) not in known:
                with suppress(nodes.Damaged):
                    attributes = nodes.read_array_attributes(path)
                    yield path, self.described(first, attributes), attributes

    def described(self, first: StateId, attributes: nodes.Attributes) -> Heads:
        """The samples of an array, from the attributes that `describe` gave it."""
        name, number = first
        heads = {}
        for k, sample in enumerate(attributes["samples"], start=number):
            info = {"gauge": attributes["gauge"]} | sample["info"]
            if self.retired:
                info = {key: info[key] for key in _LASTING}
            size = sample["length"] * _NUMBER.itemsize
            heads[name, k] = Head(SampleInfo(**info), sample["crc32c"], size, number, sample["structure"])
        return heads

    def read(self, state: StateId, head: Head) -> MPS:
        return _member(self._read(node_of(state), head)[0], state)

    def open(self, state: StateId, head: Head) -> MPS:
        """A large state is checked, and then left on disk: a restart combines dozens at once."""
        if head.size < RESIDENT_BYTES:
            return self.read(state, head)
        node = node_of(state)
        mps, offset = self._read(node, head, cached=False)
        return _member(MPS(mps.structure, partial(self._slice, node, head, offset + head.structure)), state)

    def _read(self, state: StateId, head: Head, *, cached: bool = True) -> tuple[MPS, int]:
        """The state and, unless it comes from the cache, where it starts in its array."""
        with self._guard:
            if cached and (key := (state, head.digest)) in self._cache:
                self._cache.move_to_end(key)
                return self._cache[key][0], 0
        path = self.path(state, head)
        try:
            values, attributes = nodes.read_array(path)
        except nodes.Damaged as error:
            raise DamagedState(state, str(error)) from error
        found, start = None, 0
        for other, its in self.described((state[0], head.array), attributes).items():
            end = start + its.size // _NUMBER.itemsize
            mps = self._remember(other, its, values[start:end])
            if (other, its.digest) == (state, head.digest):
                found = mps, start
            start = end
        if found is None:
            raise DamagedState(state, f"{path}: the state was replaced")
        return found

    def _slice(self, state: StateId, head: Head, first: int, start: int, end: int) -> np.ndarray:
        """Of the numbers from `first` on, if the state still has the checksum that it was opened with.

        zarr would read and check the whole chunk for each site.
        """
        path = self.path(state, head)

        def from_chunk() -> np.ndarray:
            with nodes.chunk_path(path).open("rb") as file:
                file.seek(_NUMBER.itemsize * (first + start))
                numbers = np.empty(end - start, _NUMBER)
                return numbers[: file.readinto(numbers.data) // _NUMBER.itemsize]

        with suppress(FileNotFoundError, nodes.Damaged):
            numbers = files.retry(from_chunk, nodes.chunk_path(path))
            now = self.described((state[0], head.array), nodes.read_array_attributes(path)).get(state)
            if len(numbers) == end - start and now and now.digest == head.digest:
                return numbers
        raise DamagedState(state, f"{path}: the chunk changed while it was read")

    def _remember(self, state: StateId, head: Head, numbers: np.ndarray) -> MPS:
        mps = MPS(numbers[: head.structure].real.astype(np.int64), numbers[head.structure :].copy())
        with self._guard:
            if (key := (state, head.digest)) not in self._cache:
                self._cache[key] = mps, head.size + _CACHE_ENTRY_BYTES
                self._cached_bytes += head.size + _CACHE_ENTRY_BYTES
            while self._cached_bytes > CACHE_BYTES:
                self._cached_bytes -= self._cache.popitem(last=False)[1][1]
        return mps


class KnownStates:
    """The states of some heads, as tasks and recipes read them."""

    def __init__(self, states: States, heads: Heads) -> None:
        self.states, self.heads = states, heads

    def head(self, state: StateId) -> Head:
        if (node := node_of(state)) not in self.heads:
            raise DamagedState(node, f"{self.states.root / node[0]}: sample {node[1]} is missing")
        return self.heads[node]

    def state(self, state: StateId) -> MPS:
        return self.states.open(state, self.head(state))

    def info(self, state: StateId) -> SampleInfo:
        return self.head(state).info


def describe(heads: Heads) -> nodes.Attributes:
    """Consecutive samples of one series, as attributes. A gauge is long, so the usual one is given once."""
    gauge = next(iter(heads.values())).info.gauge
    samples = [
        {
            "info": head.info.model_dump(exclude={"gauge"} if head.info.gauge == gauge else None),
            "crc32c": head.digest,
            "length": head.size // _NUMBER.itemsize,
            "structure": head.structure,
        }
        for head in heads.values()
    ]
    return {"gauge": gauge, "samples": samples}


def _member(node: MPS, state: StateId) -> MPS:
    index = member_of(state)
    return node if index is None else node.member(index)

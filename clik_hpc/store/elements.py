"""Stored elements: arrays of many tiles each, and the table that puts blocks together from tiles."""

import math
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from clik_hpc.contract.work import StateId, node_of
from clik_hpc.store import nodes
from clik_hpc.store.files import Writer
from clik_hpc.store.layout import ELEMENTS

FLUSH_SECONDS = 2.0
"""The longest that a finished tile waits in memory, and so the most that a kill loses of them."""
MOST_ARRAYS = 64
"""Beyond this the smaller half is merged, which bounds the inodes and rewrites each element few times."""

Version = tuple[str, int, int]
"""A state and its checksum. Elements hold for those very bytes: the Gram matrix is too ill-conditioned to mix
them with elements of a state made again on other hardware."""


@dataclass(frozen=True, eq=False)
class Tile:
    bras: tuple[Version, ...]
    kets: tuple[Version, ...]
    images: tuple[int, ...]
    values: np.ndarray
    """Shape (bras, kets, images, 2)."""
    seconds: float


Decoder = Callable[[np.ndarray, nodes.Attributes], Iterator[Tile]]


def decode(values: np.ndarray, attributes: nodes.Attributes) -> Iterator[Tile]:
    """The tiles of one array."""
    versions, start = [tuple(version) for version in attributes["states"]], 0
    for entry in attributes["tiles"]:
        bras, kets = (tuple(versions[k] for k in entry[side]) for side in ("bras", "kets"))
        shape = (len(bras), len(kets), len(entry["images"]), 2)
        end = start + math.prod(shape)
        yield Tile(bras, kets, tuple(entry["images"]), values[start:end].reshape(shape), entry["seconds"])
        start = end


def read_tiles(work: Path, decoder: Decoder = decode) -> list[Tile]:
    """`work` is the group of a stage."""
    return [tile for tiles in _read_arrays(work / ELEMENTS, decoder).values() for tile in tiles]


class TileLog:
    """The driver's end: it collects tiles, and writes them together."""

    def __init__(self, writer: Writer, decoder: Decoder = decode) -> None:
        self._writer, self._group, self._decoder = writer, writer.work / ELEMENTS, decoder
        self._arrays: dict[str, list[Tile]] = {}
        self._waiting: list[Tile] = []
        self._since = 0.0

    def load(self) -> list[Tile]:
        """All that is stored. Arrays that are damaged, or that a merge has replaced, are removed."""
        present = nodes.children(self._group)
        self._arrays = _read_arrays(self._group, self._decoder)
        for path in present:
            if path.name not in self._arrays:
                nodes.remove(self._writer, path)
        return [tile for tiles in self._arrays.values() for tile in tiles]

    def add(self, tile: Tile) -> None:
        if not self._waiting:
            self._since = time.monotonic()
        self._waiting.append(tile)
        self.flush_if_due()

    def flush_if_due(self) -> None:
        if time.monotonic() - self._since >= FLUSH_SECONDS:
            self.flush()

    def flush(self) -> None:
        if self._waiting:
            self._write(self._waiting)
            self._waiting = []
        if len(self._arrays) > MOST_ARRAYS:
            by_size = sorted(self._arrays, key=lambda name: len(self._arrays[name]))
            self._merge(by_size[: len(by_size) // 2 + 1])

    def merge_all(self, fewest: int = 2) -> None:
        """Write all arrays anew as one, if there are `fewest` or more."""
        self.load()
        if len(self._arrays) >= fewest:
            self._merge(list(self._arrays))

    def _merge(self, names: list[str]) -> None:
        self._write([tile for name in names for tile in self._arrays[name]], names)
        for name in names:
            nodes.remove(self._writer, self._group / name)
            del self._arrays[name]

    def _write(self, tiles: list[Tile], replaces: Sequence[str] = ()) -> None:
        numbers: dict[Version, int] = {}
        entries = [
            {
                "bras": [numbers.setdefault(version, len(numbers)) for version in tile.bras],
                "kets": [numbers.setdefault(version, len(numbers)) for version in tile.kets],
                "images": tile.images,
                "seconds": tile.seconds,
            }
            for tile in tiles
        ]
        attributes = {"states": list(numbers), "tiles": entries, "replaces": replaces}
        values, name = np.concatenate([tile.values.ravel() for tile in tiles]), uuid.uuid4().hex[:16]
        sync = bool(replaces) or sum(tile.seconds for tile in tiles) > nodes.WORTH_A_SYNC
        nodes.write_array(self._writer, self._group / name, values, attributes, sync=sync)
        self._arrays[name] = tiles


def _read_arrays(group: Path, decoder: Decoder) -> dict[str, list[Tile]]:
    """The sound ones. A live run may merge some meanwhile, so the group is listed until nothing is new."""
    arrays: dict[str, list[Tile]] = {}
    tried: set[Path] = set()
    replaced: set[str] = set()
    while paths := sorted(set(nodes.children(group)) - tried):
        tried.update(paths)
        for path in paths:
            with suppress(nodes.Damaged):
                values, attributes = nodes.read_array(path)
                arrays[path.name] = list(decoder(values, attributes))
                replaced.update(attributes.get("replaces", ()))
    return {name: tiles for name, tiles in arrays.items() if name not in replaced}


class ElementTable:
    """All elements of a run, in memory."""

    def __init__(self, tiles: Iterable[Tile] = ()) -> None:
        self._numbers: dict[Version, int] = {}
        self._samples: set[tuple[StateId, int]] = set()
        self._tiles: list[tuple[np.ndarray, np.ndarray, tuple[int, ...], np.ndarray]] = []
        self._tiles_of_bra: dict[int, list[int]] = defaultdict(list)
        self.pairs = 0
        for tile in tiles:
            self.add(tile)

    def knows(self, sample: StateId, digest: int) -> bool:
        """Whether any tile holds a state of that sample."""
        return (sample, digest) in self._samples

    def add(self, tile: Tile) -> None:
        bras, kets = (
            np.array([self._numbers.setdefault(version, len(self._numbers)) for version in side])
            for side in (tile.bras, tile.kets)
        )
        self._samples.update((node_of((name, k)), digest) for name, k, digest in tile.bras + tile.kets)
        for bra in bras.tolist():
            self._tiles_of_bra[bra].append(len(self._tiles))
        self._tiles.append((bras, kets, tile.images, tile.values))
        self.pairs += len(bras) * len(kets)

    def gather(
        self, bras: Sequence[Version | None], kets: Sequence[Version | None], images: tuple[int, ...]
    ) -> np.ndarray:
        """Shape (bras, kets, images, 2), with NaN for what no tile holds."""
        (rows, row_of), (columns, column_of) = self._positions(bras), self._positions(kets)
        # The last row and column take what is not asked for; the ones before them stay NaN.
        table = np.full((len(bras) + 2, len(kets) + 2, len(images), 2), np.nan, np.complex128)
        touched = {k for bra in np.flatnonzero(row_of >= 0).tolist() for k in self._tiles_of_bra.get(bra, ())}
        for k in sorted(touched):
            tile_bras, tile_kets, tile_images, values = self._tiles[k]
            if tile_images != images:
                if not set(images) <= set(tile_images):
                    continue
                values = values[:, :, [tile_images.index(image) for image in images]]
            table[row_of[tile_bras][:, None], column_of[tile_kets]] = values
        return table[rows[:, None], columns]

    def _positions(self, versions: Sequence[Version | None]) -> tuple[np.ndarray, np.ndarray]:
        """Where each of `versions` is found in the table, and where each known state is put."""
        numbers = np.array([self._numbers.get(v, -1) if v else -1 for v in versions], dtype=np.int64)
        position = np.full(len(self._numbers) + 1, -1)
        position[numbers] = np.arange(len(numbers))
        position[-1] = -2
        return position[numbers], position[:-1]

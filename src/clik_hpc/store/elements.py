"""Stored elements: one array for each tile, and the table that puts blocks together from tiles."""

import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from clik_hpc.store import nodes
from clik_hpc.store.layout import ELEMENTS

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


def write_tile(directory: Path, tile: Tile) -> None:
    attributes = {"bras": tile.bras, "kets": tile.kets, "images": tile.images, "seconds": tile.seconds}
    path = directory / ELEMENTS / uuid.uuid4().hex[:16]
    nodes.write_array(path, tile.values, attributes, sync=tile.seconds > nodes.WORTH_A_SYNC)


def read_tiles(directory: Path, *, remove_damaged: bool = False) -> Iterator[Tile]:
    for path in nodes.children(directory / ELEMENTS):
        try:
            values, attributes = nodes.read_array(path)
        except nodes.Damaged:
            if remove_damaged:
                nodes.remove(path)
            continue
        bras, kets = (tuple(map(tuple, attributes[side])) for side in ("bras", "kets"))
        yield Tile(bras, kets, tuple(attributes["images"]), values, attributes["seconds"])


class ElementTable:
    """All elements of a run, in memory."""

    def __init__(self) -> None:
        self._numbers: dict[Version, int] = {}
        self._tiles: list[tuple[np.ndarray, np.ndarray, tuple[int, ...], np.ndarray]] = []
        self._tiles_of_bra: dict[int, list[int]] = defaultdict(list)
        self.pairs = 0

    def __contains__(self, version: Version) -> bool:
        return version in self._numbers

    def add(self, tile: Tile) -> None:
        bras, kets = (
            np.array([self._numbers.setdefault(version, len(self._numbers)) for version in side])
            for side in (tile.bras, tile.kets)
        )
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

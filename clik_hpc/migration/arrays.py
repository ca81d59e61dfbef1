"""States and elements of either old format. In format 1 an array is one sample or one tile, with no list."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from clik_hpc.contract.work import StateId
from clik_hpc.store import elements, layout, nodes
from clik_hpc.store.elements import ElementTable, Tile, TileLog, read_tiles
from clik_hpc.store.files import Writer
from clik_hpc.store.ledger import StoredLedger
from clik_hpc.store.states import Heads, States

_NUMBER_BYTES = 16


class OldStates(States):
    def described(self, first: StateId, attributes: nodes.Attributes) -> Heads:
        return super().described(first, _listed(attributes))


class OldLedger(StoredLedger):
    """Only the paper's recipe still builds on its old rounds. The others are retired."""

    def __init__(self, directory: Path, description: layout.Description) -> None:
        super().__init__(directory, OldStates(directory, retired=description.identity.recipe != "paper"))

    @cached_property
    def table(self) -> ElementTable:
        return ElementTable(read_tiles(self.work, _decode))


def rewrite(writer: Writer, ledger: OldLedger) -> None:
    """Give each array of format 1 its list. No state is copied, and `OldLedger` reads any mix of both."""
    for group in nodes.children(ledger.states.root):
        for path, _, attributes in ledger.states.arrays(group.name):
            if "samples" not in attributes:
                nodes.replace_array_attributes(writer, path, _listed(attributes))
    TileLog(writer, _decode).merge_all(fewest=1)


def _listed(attributes: nodes.Attributes) -> nodes.Attributes:
    if "samples" in attributes:
        return attributes
    sample = {key: attributes[key] for key in ("info", "crc32c", "structure")}
    sample["length"] = attributes["bytes"] // _NUMBER_BYTES
    return {"gauge": [], "samples": [sample], "crc32c": attributes["crc32c"], "bytes": attributes["bytes"]}


def _decode(values: np.ndarray, attributes: nodes.Attributes) -> Iterator[Tile]:
    if "tiles" in attributes:
        yield from elements.decode(values, attributes)
    else:
        bras, kets = (tuple(map(tuple, attributes[side])) for side in ("bras", "kets"))
        yield Tile(bras, kets, tuple(attributes["images"]), values, attributes["seconds"])

"""Zarr groups and single-chunk arrays, written atomically and verified on every read.

zarr-python encodes and decodes each node in memory. Its files then move as a whole, through `files`, because
zarr's own local store does not sync, shows half-written nodes, and reads a missing chunk as the fill value.
"""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
import zarr
from zarr.codecs import Crc32cCodec
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from clik_hpc.store import files
from clik_hpc.store.files import Writer

METADATA = "zarr.json"
WORTH_A_SYNC = 0.5
"""Seconds. Work that took less is cheaper to redo after a power cut than to sync, at some 10 ms a node."""
_CHECKSUM_BYTES = 4

Attributes = dict[str, Any]

_encoding = threading.Lock()


class Damaged(Exception):
    """A node is missing, cut short, or fails its checksum."""


def write_group(writer: Writer, path: Path, attributes: Attributes, *, sync: bool = True) -> None:
    """Create a group, or replace its attributes."""
    with _encoded() as (store, contents):
        zarr.create_group(store, zarr_format=3, attributes=_sealed(attributes))
    with suppress(FileNotFoundError):
        if files.retry(path.is_dir):
            writer.replace(path / METADATA, contents[METADATA], sync=sync)
            return
    if not writer.create(path, contents, sync=sync):
        writer.replace(path / METADATA, contents[METADATA], sync=sync)


def write_array(
    writer: Writer, path: Path, values: np.ndarray, attributes: Attributes, *, sync: bool = True
) -> Attributes:
    """Create an array, unless a sound one is there. Returns the attributes of the one that stands."""
    attributes = {**attributes, "crc32c": checksum(values), "bytes": values.nbytes + _CHECKSUM_BYTES}
    with _encoded() as (store, contents):
        zarr.create_array(
            store,
            shape=values.shape,
            chunks=values.shape,
            dtype=values.dtype,
            fill_value=complex(np.nan, np.nan) if values.dtype.kind == "c" else 0,
            compressors=Crc32cCodec(),
            chunk_key_encoding={"name": "default", "separator": "."},
            attributes=_sealed(attributes),
            zarr_format=3,
            config={"write_empty_chunks": True},
        )[...] = values
    while not writer.create(path, contents, sync=sync):
        try:
            return read_array(path)[1]
        except Damaged:
            writer.remove(path)
    return attributes


def read_attributes(path: Path) -> Attributes:
    """Of a group."""
    with _decoding(path):
        store = MemoryStore({METADATA: _load(path / METADATA)}, read_only=True)
        return _unsealed(zarr.open_group(store, mode="r", zarr_format=3, use_consolidated=False))


def read_array_attributes(path: Path) -> Attributes:
    with _decoding(path):
        return _unsealed(zarr.Array.open(MemoryStore({METADATA: _load(path / METADATA)}, read_only=True)))


def read_array(path: Path) -> tuple[np.ndarray, Attributes]:
    with _decoding(path):
        contents = {METADATA: _load(path / METADATA)}
        array = zarr.Array.open(MemoryStore(contents, read_only=True))
        attributes, chunk = _unsealed(array), chunk_path(path, array.ndim)
        contents[chunk.name] = _load(chunk)
        values = np.asarray(array[...])
        # zarr has checked the chunk against itself; this shows that it belongs to these attributes.
        stored = contents[chunk.name].as_numpy_array()[-_CHECKSUM_BYTES:]
        if int.from_bytes(stored, "little") != attributes["crc32c"]:
            raise ValueError("the chunk is that of another array")
        return values, attributes


def has_whole_chunk(path: Path, attributes: Attributes) -> bool:
    """By its size alone."""
    try:
        return files.stat(chunk_path(path)).st_size == attributes["bytes"]
    except FileNotFoundError:
        return False


def chunk_path(array: Path, dimensions: int = 1) -> Path:
    return array / ("c" + ".0" * dimensions)


def children(group: Path) -> list[Path]:
    """The nodes of a group, sound or not."""
    return [group / name for name in files.names(group) if name != METADATA and not name.startswith(".")]


def checksum(values: np.ndarray) -> int:
    raw = np.ascontiguousarray(values).reshape(-1).view(np.uint8)
    return google_crc32c.value(raw)


@contextmanager
def _encoded() -> Iterator[tuple[MemoryStore, dict[str, files.Content]]]:
    """A store for one node, and its files once the context ends."""
    buffers: dict[str, Any] = {}
    contents: dict[str, files.Content] = {}
    # Indented JSON is written by Python, ten times slower. The setting is global, hence the lock.
    with _encoding, zarr.config.set({"json_indent": None}):
        yield MemoryStore(buffers), contents
    contents.update({name: memoryview(buffer.as_numpy_array()) for name, buffer in buffers.items()})


@contextmanager
def _decoding(path: Path) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, NotADirectoryError) as error:
        raise Damaged(f"{path}: {Path(error.filename or METADATA).name} is missing") from error
    except (AssertionError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise Damaged(f"{path} is damaged ({error})") from error


def _load(path: Path) -> Any:
    return default_buffer_prototype().buffer.from_bytes(files.read(path))


def _sealed(attributes: Attributes) -> Attributes:
    return {**attributes, "attributes_crc32c": google_crc32c.value(json.dumps(attributes).encode())}


def _unsealed(node: zarr.Array | zarr.Group) -> Attributes:
    attributes = dict(node.metadata.attributes)
    if attributes.pop("attributes_crc32c") != _sealed(attributes)["attributes_crc32c"]:
        raise ValueError("the attributes fail their checksum")
    return attributes

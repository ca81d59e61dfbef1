"""Zarr groups and single-chunk arrays, written atomically and verified on every read.

zarr-python encodes and decodes each node in memory. Its files then move as a whole, through `files`, because
zarr's own local store does not sync, shows half-written nodes, and reads a missing chunk as the fill value.
"""

import json
import os
import re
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

from clik_hpc._errors import InputError
from clik_hpc.store import files
from clik_hpc.store.files import Writer

METADATA = "zarr.json"
WORTH_A_SYNC = 0.5
"""Seconds. Work that took less is cheaper to redo after a power cut than to sync, at some 10 ms a node."""
_CHECKSUM_BYTES = 4
_SEAL = "attributes_crc32c"
"""The key of the attributes' checksum. It is also the mark by which we know a node as ours."""
_CHUNK = re.compile(r"c(\.0)+")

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
            _refuse_foreign(path)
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
        with suppress(Damaged):
            return read_array(path)[1]
        _refuse_foreign(path)
        if set(files.names(path)) <= set(contents):
            writer.remove(path)
            continue
        for name in contents:  # one by one, beside a user's files: until both are there it is damaged
            writer.replace(path / name, contents[name], sync=sync)
        break
    return attributes


def replace_array_attributes(writer: Writer, path: Path, attributes: Attributes) -> None:
    """The chunk stays as it is."""
    metadata = json.loads(files.read(path / METADATA)) | {"attributes": _sealed(attributes)}
    writer.replace(path / METADATA, json.dumps(metadata).encode(), sync=True)


def remove(writer: Writer, path: Path) -> None:
    """Delete the nodes at and below `path` that bear our mark, and nothing else that their folders hold."""
    for part in _own_parts(path):
        writer.remove(part)


def own_chunks(path: Path) -> Iterator[Path]:
    """Of the arrays at and below `path` that bear our mark."""
    marked = is_marked(path)
    for child in children(path):
        if _is_folder(child):
            yield from own_chunks(child)
        elif marked and _is_chunk(child):
            yield child


def is_marked(path: Path) -> bool:
    """Whether we wrote this node, be it sound or not."""
    try:
        return _SEAL.encode() in files.read(path / METADATA)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError):
        return False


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


def _own_parts(path: Path) -> list[Path]:
    """The largest trees and the files that are wholly ours, in the order in which to delete them."""
    if not _is_folder(path):
        return []
    inside, marked = [path / name for name in files.names(path)], is_marked(path)
    parts = [part for child in inside for part in _own_parts(child)]
    if marked:
        parts += [*filter(_is_chunk, inside), path / METADATA]
    return [path] if marked and set(parts) == set(inside) else parts


def _is_folder(path: Path) -> bool:
    """One that we may look into, and no link to one."""
    return files.retry(lambda: not path.is_symlink() and path.is_dir() and os.access(path, os.R_OK | os.X_OK))


def _is_chunk(path: Path) -> bool:
    return bool(_CHUNK.fullmatch(path.name)) and files.retry(path.is_file)


def _refuse_foreign(path: Path) -> None:
    """A sound Zarr node without our mark is not a damaged one of ours."""
    try:
        metadata = files.read(path / METADATA)
        foreign = _SEAL.encode() not in metadata and json.loads(metadata)
    except (FileNotFoundError, ValueError):
        return
    if foreign:
        raise InputError(f"{path} was not written by clik-hpc, and the run needs that name: move it away")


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
    return {**attributes, _SEAL: google_crc32c.value(json.dumps(attributes).encode())}


def _unsealed(node: zarr.Array | zarr.Group) -> Attributes:
    attributes = dict(node.metadata.attributes)
    if attributes.pop(_SEAL) != _sealed(attributes)[_SEAL]:
        raise ValueError("the attributes fail their checksum")
    return attributes

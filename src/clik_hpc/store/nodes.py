"""Zarr v3 groups and single-chunk arrays, written atomically and verified on every read.

zarr-python reads these nodes but is not used on them: it takes milliseconds for each, never syncs, and
reads a missing chunk as the fill value.
"""

import errno
import json
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np

METADATA = "zarr.json"
TEMPORARY = ".partial-"
WORTH_A_SYNC = 0.05
"""Seconds. Work that took less is cheaper to redo after a power cut than to sync."""

Attributes = dict[str, Any]

_FILL = {"complex128": ["NaN", "NaN"], "uint8": 0}
_CODECS = [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}]


class Damaged(Exception):
    """A node is missing, cut short, or fails its checksum."""


def write_group(path: Path, attributes: Attributes, *, sync: bool = True) -> None:
    """Create a group, or replace its attributes. Each group has one writer."""
    path.mkdir(exist_ok=True)
    temporary = _temporary(path)
    try:
        _write(temporary, _metadata({"node_type": "group"}, attributes), sync)
        temporary.replace(path / METADATA)
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise
    if sync:
        _sync_directory(path)


def write_array(path: Path, values: np.ndarray, attributes: Attributes, *, sync: bool = True) -> Attributes:
    """Create an array, unless a sound one is there. Returns the attributes of the one that stands."""
    raw = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
    digest = google_crc32c.value(raw)
    attributes = {**attributes, "crc32c": digest, "bytes": len(raw) + 4}
    layout = {
        "node_type": "array",
        "shape": values.shape,
        "data_type": values.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": values.shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": _FILL[values.dtype.name],
        "codecs": _CODECS,
    }
    temporary = _temporary(path.parent)
    try:
        temporary.mkdir()
        _write(chunk_path(temporary, values.ndim), raw + digest.to_bytes(4, "little"), sync)
        _write(temporary / METADATA, _metadata(layout, attributes), sync)
        if sync:
            _sync_directory(temporary)
        standing = _put_in_place(temporary, path)
    except BaseException:
        shutil.rmtree(temporary, ignore_errors=True)
        raise
    if sync:
        _sync_directory(path.parent)
    return standing or attributes


def read_attributes(path: Path) -> Attributes:
    return _read_metadata(path)["attributes"]


def read_array(path: Path) -> tuple[np.ndarray, Attributes]:
    """The values, read-only, and the attributes."""
    metadata = _read_metadata(path)
    attributes = metadata["attributes"]
    try:
        chunk = chunk_path(path, len(metadata["shape"])).read_bytes()
        raw, digest = chunk[:-4], int.from_bytes(chunk[-4:], "little")
        if not google_crc32c.value(raw) == digest == attributes["crc32c"]:
            raise Damaged(f"{path}: the chunk fails its checksum")
        dtype = np.dtype(metadata["data_type"]).newbyteorder("<")
        return np.frombuffer(raw, dtype).reshape(metadata["shape"]), attributes
    except (FileNotFoundError, KeyError, TypeError, ValueError) as error:
        raise Damaged(f"{path}: the chunk is missing or does not fit its metadata") from error


def chunk_path(array: Path, dimensions: int = 1) -> Path:
    return array / ("c" + ".0" * dimensions)


def children(group: Path) -> list[Path]:
    """The nodes of a group, sound or not."""
    if not group.is_dir():
        return []
    return sorted(path for path in group.iterdir() if path.name != METADATA and not path.name.startswith("."))


def remove(path: Path) -> None:
    """Take a node away in one step, so that no reader sees half of it."""
    temporary = _temporary(path.parent)
    try:
        path.rename(temporary)
    except FileNotFoundError:
        return
    _delete(temporary)


def sweep(group: Path) -> None:
    """Delete what killed writers left in a group."""
    for path in group.glob(TEMPORARY + "*"):
        _delete(path)


def _put_in_place(temporary: Path, path: Path) -> Attributes | None:
    """The first writer wins, so a straggler from a dead run cannot change what a new run has read."""
    try:
        temporary.rename(path)
        return None
    except OSError as error:
        if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
            raise
    try:
        _, standing = read_array(path)
    except Damaged:
        remove(path)
        temporary.rename(path)
        return None
    _delete(temporary)
    return standing


def _metadata(layout: dict[str, Any], attributes: Attributes) -> bytes:
    sealed = {**attributes, "attributes_crc32c": _checksum(attributes)}
    return json.dumps({"zarr_format": 3, **layout, "attributes": sealed}).encode()


def _read_metadata(path: Path) -> dict[str, Any]:
    try:
        metadata = json.loads((path / METADATA).read_bytes())
        sound = metadata["attributes"].pop("attributes_crc32c") == _checksum(metadata["attributes"])
    except (FileNotFoundError, NotADirectoryError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise Damaged(f"{path}: {METADATA} is missing or unreadable") from error
    if not sound:
        raise Damaged(f"{path}: {METADATA} fails its checksum")
    return metadata


def _checksum(attributes: Attributes) -> int:
    return google_crc32c.value(json.dumps(attributes).encode())


def _temporary(directory: Path) -> Path:
    return directory / (TEMPORARY + uuid.uuid4().hex)


def _write(path: Path, content: bytes, sync: bool) -> None:
    with path.open("wb") as file:
        file.write(content)
        if sync:
            file.flush()
            os.fsync(file.fileno())


def _sync_directory(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems cannot
            raise
    finally:
        os.close(descriptor)


def _delete(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)

"""Dataclasses of arrays as bytes and back. Unlike a pickle, a stranger's store cannot run code."""

import dataclasses
import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from clik_hpc.mps.tensors.state import MPS


def pack(value: object) -> bytes:
    """A line of JSON, then the arrays that it points to. Equal values give equal bytes."""
    blob = bytearray()
    offsets: dict[bytes, int] = {}

    def encode(item: Any) -> Any:
        if isinstance(item, np.generic):
            item = item.item()
        if item is None or isinstance(item, bool | int | float | str):
            return item
        if isinstance(item, np.ndarray):
            raw = item.tobytes()
            if raw not in offsets:
                offsets[raw] = len(blob)
                blob.extend(raw)
            return ["array", item.dtype.str, item.shape, offsets[raw]]
        if isinstance(item, complex):
            return ["complex", item.real, item.imag]
        if isinstance(item, MPS):
            return ["MPS", encode(item.structure), encode(item.data)]
        if isinstance(item, dict):
            return ["dict", *map(encode, item.items())]
        if isinstance(item, tuple | list):
            return ["tuple" if isinstance(item, tuple) else "list", *map(encode, item)]
        fields = {field.name: getattr(item, field.name) for field in dataclasses.fields(item) if field.init}
        return [type(item).__name__, encode(fields)]

    tree = encode(value)
    return json.dumps(tree, separators=(",", ":")).encode() + b"\n" + blob


def unpack(packed: bytes, classes: Iterable[type]) -> Any:
    """Only `classes` are built."""
    line, _, blob = packed.partition(b"\n")
    known = {cls.__name__: cls for cls in classes}

    def decode(node: Any) -> Any:
        if not isinstance(node, list):
            return node
        kind, *parts = node
        if kind == "array":
            dtype, shape, offset = parts
            return np.frombuffer(blob, dtype, int(np.prod(shape)), offset).reshape(shape).copy()
        items = [decode(part) for part in parts]
        match kind:
            case "list":
                return items
            case "tuple":
                return tuple(items)
            case "dict":
                return dict(items)
            case "complex":
                return complex(*items)
            case "MPS":
                return MPS(*items)
        return known[kind](**items[0])

    return decode(json.loads(line))

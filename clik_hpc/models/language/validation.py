"""A table → its pydantic model, with any fault told in the words of the job file."""

import typing
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ValidationError

from clik_hpc._errors import InputError
from clik_hpc.models.language.expression import Parameters, read_value
from clik_hpc.models.language.messages import at, brief, suggestion

Kind = TypeVar("Kind", bound=BaseModel)


def validated(place: str, kind: type[Kind], table: Any) -> Kind:
    """Raises InputError for the first fault. A mistyped key goes before the key that it leaves missing."""
    try:
        return kind.model_validate(table)
    except ValidationError as error:
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    key = place
    for part in fault["loc"]:
        if part in _keys(table):
            key, table = _inner(key, part), table[part]
        elif fault["type"] == "missing" and part == fault["loc"][-1]:
            key = _inner(key, part)
        # Any other part is pydantic's name for an arm of a union.
    with at(key):
        raise InputError(_cause(kind, fault))


def read_settings(place: str, kind: type[Kind], table: Any, parameters: Parameters) -> Kind:
    """As `validated`, but where the model wants a number or a list of numbers, an expression will do."""
    return validated(place, kind, _evaluated(place, {kind}, table, parameters))


def plain(value: Any) -> Any:
    """A value from Python, as a job file would hold it."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(map(plain, value)) if isinstance(value, list | tuple | range) else value


def _evaluated(place: str, types: set[Any], value: Any, parameters: Parameters) -> Any:
    """`types` are those that may stand here, or in a list or a dictionary here."""
    if isinstance(value, list | tuple):
        return [_evaluated(_inner(place, k), types, entry, parameters) for k, entry in enumerate(value)]
    if isinstance(value, dict):
        fields = {name: own for kind in types for name, own in _fields(kind).items()}
        return {
            key: _evaluated(_inner(place, key), fields.get(key, types), entry, parameters)
            for key, entry in value.items()
        }
    if not types & {int, float} or BeforeValidator in types:  # such a validator has a language of its own
        return value
    with at(place):
        if isinstance(value, bool) and bool not in types:
            raise InputError(f"expected a number, not {str(value).lower()}")
        return _complex_as_text(read_value(value, parameters)) if isinstance(value, str) else value


def _complex_as_text(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_complex_as_text, value))
    return str(value).strip("()") if isinstance(value, complex) else value


def _fields(kind: Any) -> dict[str, set[Any]]:
    """For a pydantic model, the types in each field's annotation."""
    fields = kind.model_fields if isinstance(kind, type) and issubclass(kind, BaseModel) else {}
    return {name: set(_types(field.rebuild_annotation())) for name, field in fields.items()}


def _types(annotation: Any) -> Iterator[Any]:
    bare = typing.get_origin(annotation) or annotation
    yield bare if isinstance(bare, type) else type(bare)
    for inner in typing.get_args(annotation):
        yield from () if typing.get_origin(annotation) is typing.Literal else _types(inner)


def _known_keys(kind: Any) -> list[str]:
    fields = _fields(kind)
    return [*fields, *(key for types in fields.values() for inner in types for key in _known_keys(inner))]


def _keys(value: Any) -> Any:
    return range(len(value)) if isinstance(value, list | tuple) else value if isinstance(value, dict) else ()


def _inner(place: str, part: Any) -> str:
    return f"{place}[{part}]" if isinstance(part, int) else f"{place}.{part}" if place else str(part)


def _cause(kind: type[BaseModel], fault: Any) -> str:
    found = brief(fault["input"])
    match fault["type"]:
        case "extra_forbidden":
            has_only_tables = all(dict in types for types in _fields(kind).values())
            noun = "table" if has_only_tables and isinstance(fault["input"], dict) else "key"
            return f"unknown {noun}{suggestion(str(fault['loc'][-1]), _known_keys(kind))}"
        case "missing":
            return "this key is needed, and is missing"
        case "model_type" | "dict_type":
            return f"expected a table, not {found}"
        case "string_type":
            return f"expected text in quotes, not {found}"
    message = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
    return f"{message.replace('valid tuple', 'list').replace('Tuple', 'the list')} (got {found})"

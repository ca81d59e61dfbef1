"""A job's tables → typed, validated objects."""

import typing
import warnings
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from clik_hpc._errors import InputError, ModelWarning
from clik_hpc.job.document import Tables
from clik_hpc.models.baths import Bath
from clik_hpc.models.expression import Parameters, read_value
from clik_hpc.models.messages import at, brief, checked_table, suggestion
from clik_hpc.models.model import Model
from clik_hpc.models.sites import Site

Settings = TypeVar("Settings", bound=BaseModel)

MODEL_KEYS = (
    "sites",
    "length",
    "particles",
    "max_occupation",
    "hamiltonian",
    "jumps",
    "dissipators",
    "baths",
    "intended",
)
_BATH_KEYS = ("coupling", "amplitudes", "rates", "depth")


def read_model(tables: Tables, parameters: Parameters) -> Model:
    """Its warnings are left to the job, which sees more of what the parameters are used for."""
    table = dict(checked_table("model", tables["model"], MODEL_KEYS, ("sites", "length")))
    custom = {name: _read_site(name, site, parameters) for name, site in tables.get("sites", {}).items()}
    cell = [custom.get(name, name) for name in _texts("model.sites", table.pop("sites"))]
    if unused := [name for name, site in custom.items() if site not in cell]:
        raise InputError(f"model.sites: it does not name the site that [sites.{unused[0]}] defines")
    for key in ("hamiltonian", "jumps"):
        table[key] = _texts(f"model.{key}", table.get(key, []))
    baths = table.pop("baths", [])
    listed = enumerate(baths if isinstance(baths, list) else [baths])
    read = [_read_bath(f"model.baths[{number}]", bath, parameters) for number, bath in listed]
    dissipators = table.get("dissipators", [])
    for number, dissipator in enumerate(dissipators if isinstance(dissipators, list) else [dissipators]):
        if isinstance(dissipator, dict) and "operators" in dissipator:
            _texts(f"model.dissipators[{number}].operators", dissipator["operators"])
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return Model(cell, **table, baths=read, parameters=parameters)


def _texts(place: str, value: Any) -> list[str]:
    texts = value if isinstance(value, list) else [value]
    for number, text in enumerate(texts):
        if not isinstance(text, str):
            where = f"{place}[{number}]" if isinstance(value, list) else place
            raise InputError(f"{where}: expected text in quotes, not {brief(text)}")
    return texts


def _read_site(name: str, table: Any, parameters: Parameters) -> Site:
    operators = dict(checked_table(f"sites.{name}", table, None))
    fermionic = operators.pop("fermionic", False)
    if not isinstance(fermionic, bool):
        raise InputError(f"sites.{name}.fermionic: expected true or false, not {brief(fermionic)}")
    for key, matrix in operators.items():
        with at(f"sites.{name}.{key}"):
            operators[key] = read_value(matrix, parameters)
    with at(f"sites.{name}"):
        return Site(operators, fermionic=fermionic, name=name)


def _read_bath(place: str, table: Any, parameters: Parameters) -> Bath:
    values = dict(checked_table(place, table, _BATH_KEYS, _BATH_KEYS))
    if not isinstance(values["coupling"], str):
        raise InputError(
            f"{place}.coupling: expected one expression in quotes, not {brief(values['coupling'])}"
        )
    for key in _BATH_KEYS[1:]:
        with at(f"{place}.{key}"):
            values[key] = read_value(values[key], parameters)
    return Bath(**values)


def read_settings(place: str, kind: type[Settings], table: Any, parameters: Parameters) -> Settings:
    """Validate a table by its pydantic model. Where that wants a number, an expression will do."""
    values = checked_table(place, table, kind.model_fields)
    while True:
        try:
            settings = kind.model_validate(values)
        except ValidationError as error:
            faults = error.errors()
            fault = next((f for f in faults if _wants_number(f)), faults[0])
            path = _path(values, fault["loc"])
            key = place + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
            with at(key):
                if not _wants_number(fault):
                    raise InputError(_cause(kind, fault)) from None
                values = _replaced(values, path, read_value(fault["input"], parameters))
        else:
            for key, value in values.items():
                if isinstance(value, bool) and not isinstance(getattr(settings, key), bool):
                    raise InputError(f"{place}.{key}: expected a number, not {str(value).lower()}")
            return settings


def _wants_number(fault: Any) -> bool:
    return isinstance(fault["input"], str) and fault["type"] in ("int_parsing", "float_parsing", "tuple_type")


def _cause(kind: type[BaseModel], fault: Any) -> str:
    if fault["type"] == "extra_forbidden":
        return "unknown key" + suggestion(str(fault["loc"][-1]), _nested_keys(kind))
    if fault["type"] == "missing":
        return f"{fault['loc'][-1]} is needed, and is missing"
    message = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
    return (
        f"{message.replace('valid tuple', 'list').replace('Tuple', 'the list')} (got {brief(fault['input'])})"
    )


def _nested_keys(annotation: Any) -> list[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        return [*fields, *(key for field in fields.values() for key in _nested_keys(field.annotation))]
    return [key for inner in typing.get_args(annotation) for key in _nested_keys(inner)]


def _path(value: Any, location: tuple[int | str, ...]) -> list[int | str]:
    """The location without the names that pydantic gives to the arms of a union."""
    path = []
    for part in location:
        if part in (
            range(len(value)) if isinstance(value, list | tuple) else value if isinstance(value, dict) else ()
        ):
            path.append(part)
            value = value[part]
    return path


def _replaced(value: Any, path: list[int | str], new: Any) -> Any:
    if not path:
        return new
    copy: Any = dict(value) if isinstance(value, dict) else list(value)
    copy[path[0]] = _replaced(value[path[0]], path[1:], new)
    return copy

"""The root of a store: its format, what it is a run of, and which directories may become one."""

import json
import platform
from collections.abc import Collection
from importlib import metadata
from pathlib import Path
from typing import Any

from clik_hpc._errors import InputError
from clik_hpc._result import Record
from clik_hpc.store import files, nodes
from clik_hpc.store.files import Writer

FORMAT = 2
READABLE = (1, 2)
"""Format 2 adds sweeps, gauges, and arrays of several samples or tiles. A store of format 1 is marked as 2
when a run first writes to it."""
FORMAT_KEY = "clik_format"
STATES, ELEMENTS, ROUNDS, PROBLEM = "states", "elements", "rounds", "problem"
RESULT, PREVIEW, STATUS = "result", "preview", "status"

_PACKAGES = ("clik-hpc", "numpy", "scipy", "numba", "zarr", "distributed", "mpi4py", "quimb")
_COMPANION_FOLDERS = ("report", "slurm")
_COMPANION_SUFFIXES = (".log", ".out", ".sbatch", ".toml")


class HoldsOther(InputError):
    """A directory holds something sound that is not this run, so another directory will do."""


class Identity(Record):
    """What every state in a store depends on. A run goes on from a store only if all of it agrees."""

    model: str
    basis: str
    recipe: str
    seed: int
    initial_states: str


class JobVersion(Record):
    """One version of the job that was run on a store."""

    job: str
    overrides: list[str]
    parameters: dict[str, Any]
    solver: dict[str, Any]
    versions: dict[str, str]


class Description(Record):
    """The root group's attributes."""

    identity: Identity
    requests: list[JobVersion]
    """The latest is last."""
    pruned: bool = False


def format_of(directory: Path) -> object:
    """None if it is no store. Read without the checksum, which a later format may change."""
    try:
        return json.loads(files.read(directory / nodes.METADATA))["attributes"][FORMAT_KEY]
    except (FileNotFoundError, NotADirectoryError, PermissionError, KeyError, TypeError, ValueError):
        return None


def is_store(directory: Path) -> bool:
    return format_of(Path(directory)) is not None


def read_description(directory: Path) -> Description:
    found = format_of(directory)
    if found is None:
        raise InputError(f"{directory} holds no run")
    if found not in READABLE:
        raise InputError(
            f"{directory} is a store of format {found}, and this version of clik-hpc reads up to "
            f"format {FORMAT}: upgrade clik-hpc"
        )
    try:
        return Description.model_validate(nodes.read_attributes(directory))
    except (nodes.Damaged, ValueError) as error:
        raise InputError(
            f"{directory / nodes.METADATA} is damaged, so the store's model is unknown: "
            "restore that file, or use another directory"
        ) from error


def write_description(writer: Writer, description: Description) -> None:
    nodes.write_group(writer, writer.store, {FORMAT_KEY: FORMAT, **description.model_dump(mode="json")})


def admit(directory: Path, identity: Identity) -> Description | None:
    """The store that this run may go on from, or None if it may start one. Changes nothing."""
    if is_store(directory):
        description = read_description(directory)
        _compare(directory, description.identity, identity)
        return description
    require_vacant(directory)
    return None


def require_vacant(directory: Path, ours: Collection[str] = ()) -> None:
    """Refuse a directory that holds more than job files, scripts, logs and the names in `ours`."""
    if files.retry(directory.is_file):
        raise HoldsOther(f"{directory} is a file; a run needs a directory")
    foreign = [name for name in files.names(directory) if not (name in ours or _is_companion(Path(name)))]
    if foreign:
        raise HoldsOther(
            f"{directory} holds other files ({', '.join(foreign[:3])}) and no run: "
            "use a new or empty directory"
        )


def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return versions


def _is_companion(path: Path) -> bool:
    """Job files, scripts and logs may be there before the run starts."""
    return path.name.startswith(".") or path.name in _COMPANION_FOLDERS or path.suffix in _COMPANION_SUFFIXES


def _compare(directory: Path, stored: Identity, wanted: Identity) -> None:
    differences = {
        "model": "of a different model",
        "basis": "of this model with other symmetries in use",
        "recipe": f"with solver.recipe = {stored.recipe!r}, not {wanted.recipe!r}",
        "seed": f"with solver.seed = {stored.seed}, not {wanted.seed}",
        "initial_states": "from other initial states",
    }
    for field, difference in differences.items():
        if getattr(stored, field) != getattr(wanted, field):
            raise HoldsOther(f"{directory} holds a run {difference}: use another directory")

"""The root of a store: its format, what it is a run of, and which directories may become one."""

import json
import platform
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from clik_hpc._errors import InputError
from clik_hpc._result import Record
from clik_hpc.store import files, nodes
from clik_hpc.store.files import Writer

FORMAT = 3
STATES, ELEMENTS, ROUNDS, PROBLEM = "states", "elements", "rounds", "problem"
RESULT, PREVIEW, STATUS = "result", "preview", "status"

_PACKAGES = ("numpy", "scipy", "numba", "zarr", "distributed", "mpi4py", "quimb")
_COMPANION_FOLDERS = ("report", "slurm")
_COMPANION_SUFFIXES = (".log", ".out", ".sbatch", ".toml")


class HoldsOther(InputError):
    """A directory holds something sound that is not this run, so another directory will do."""


class Identity(Record):
    """What a store is a run of. A run goes on from a store only if all of it agrees."""

    model: str
    recipe: str
    seed: int
    initial_states: str


class Stage(Record):
    """One compiled problem and one method, with rounds, states and elements of their own.

    A run that needs another stage than the latest begins a new one, and plans from nothing there. The earlier
    ones are then retired: their rounds are never read again, and their states serve the standing result.
    """

    model: str
    """The fingerprint of the model as it was compiled."""
    basis: str
    """A digest of the charges that its states are sorted by."""
    method: int
    """The recipe's revision."""
    cuts: dict[str, list[int]] = Field(default_factory=dict)
    """That model's cuts of bosons and baths."""

    def has_work_of(self, other: "Stage") -> bool:
        return (self.model, self.basis, self.method) == (other.model, other.basis, other.method)


class JobVersion(Record):
    """One version of the job that was run on a store."""

    job: str
    overrides: list[str]
    parameters: dict[str, Any]
    solver: dict[str, Any]
    versions: dict[str, str]


class Description(Record):
    """The root group's attributes."""

    clik_format: int = FORMAT
    """Of an earlier format, only `migration` knows more than this record and the status."""
    identity: Identity
    requests: list[JobVersion]
    """The latest is last."""
    stages: list[Stage] = Field(default_factory=list)
    pruned: bool = False

    @property
    def latest_stage(self) -> int:
        return max(len(self.stages) - 1, 0)


def is_store(directory: Path) -> bool:
    """A damaged one counts, so that reading it names the damage."""
    try:
        return _format_of(Path(directory)) is not None
    except nodes.Damaged:
        return True


def read_description(directory: Path) -> Description:
    try:
        found = _format_of(directory)
        if found is None:
            raise InputError(f"{directory} holds no run")
        if found not in range(1, FORMAT + 1):
            raise InputError(
                f"{directory} is a store of format {found}, and this version of clik-hpc reads up to "
                f"format {FORMAT}: upgrade clik-hpc"
            )
        return Description.model_validate(nodes.read_attributes(directory))
    except (nodes.Damaged, ValidationError) as error:
        raise InputError(
            f"{directory / nodes.METADATA} is damaged or missing, so the store's model is unknown: "
            "restore that file, or use another directory"
        ) from error


def write_description(writer: Writer, description: Description) -> None:
    nodes.write_group(writer, writer.store, description.model_dump(mode="json"))


def mark_pruned(writer: Writer) -> None:
    """All else in the root stays as it is, in whichever format."""
    nodes.write_group(writer, writer.store, nodes.read_attributes(writer.store) | {"pruned": True})


def latest_work(directory: Path) -> Path:
    """The group of the latest stage."""
    return files.work_of(directory, read_description(directory).latest_stage if is_store(directory) else 0)


def require_same(directory: Path, stored: Identity, wanted: Identity) -> None:
    """Refuse a store of another run."""
    differences = {
        "model": "of a different model",
        "recipe": f"with solver.recipe = {stored.recipe!r}, not {wanted.recipe!r}",
        "seed": f"with solver.seed = {stored.seed}, not {wanted.seed}",
        "initial_states": "from other initial states",
    }
    for field, difference in differences.items():
        if getattr(stored, field) != getattr(wanted, field):
            raise HoldsOther(f"{directory} holds a run {difference}: use another directory")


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
    return {"python": platform.python_version(), "clik-hpc": metadata.version("clik-hpc"), **_dependencies()}


@cache
def _dependencies() -> dict[str, str]:
    """Looked up once: it takes a sixth as long as a small point of a campaign does."""
    versions = {}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return versions


def _format_of(directory: Path) -> object:
    """None if it is no store. It is read without the checksum, which a later format may change."""
    try:
        metadata = json.loads(files.read(directory / nodes.METADATA))
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError):
        metadata = None
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise nodes.Damaged from error
    with suppress(KeyError, TypeError):
        return metadata["attributes"]["clik_format"]
    if nodes.is_marked(directory / PROBLEM):
        raise nodes.Damaged
    return None


def _is_companion(path: Path) -> bool:
    """Job files, scripts and logs may be there before the run starts."""
    return path.name.startswith(".") or path.name in _COMPANION_FOLDERS or path.suffix in _COMPANION_SUFFIXES

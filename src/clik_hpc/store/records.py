"""Records kept as the attributes of a group: rounds, results and the status."""

from pathlib import Path
from typing import TypeVar

from clik_hpc._result import Record, Result
from clik_hpc.store import nodes
from clik_hpc.store.files import Writer

R = TypeVar("R", bound=Record)


class Answer(Record):
    """A result, and what it was made from."""

    result: Result
    rounds: int
    """How many finished rounds it rests on."""
    solver: dict[str, object]
    request: str | None = None
    """A digest of all that was asked, if asking the same again could add nothing."""


def write_record(writer: Writer, path: Path, record: Record, *, sync: bool = True) -> None:
    nodes.write_group(writer, path, record.model_dump(mode="json"), sync=sync)


def read_record(path: Path, kind: type[R]) -> R | None:
    """None if it is absent or damaged: every record can be made again."""
    try:
        return kind.model_validate(nodes.read_attributes(path))
    except nodes.Damaged:
        return None

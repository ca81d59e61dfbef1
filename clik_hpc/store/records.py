"""Records kept as the attributes of a group: rounds, results and the status."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ConfigDict, Field

from clik_hpc._result import Record, Result
from clik_hpc.contract.work import ModeVectors, StateId, node_of
from clik_hpc.store import nodes
from clik_hpc.store.files import Writer
from clik_hpc.store.states import Heads, KnownStates

R = TypeVar("R", bound=Record)


class Answer(Record):
    """A result, its modes, and what it was made from. Reading it needs no recipe."""

    model_config = ConfigDict(allow_inf_nan=True, ser_json_inf_nan="constants")

    result: Result
    rounds: int
    """How many finished rounds of its stage it rests on."""
    solver: dict[str, object]
    request: str | None = None
    """A digest of all that was asked but the tolerance, if asking the same again could add nothing."""
    stage: int = 0
    vectors: list[list[ModeVectors]] = Field(default_factory=list)
    """What `Recipe.vectors` gave: combinations of that stage's states."""
    checksums: list[tuple[str, int, int]] = Field(default_factory=list)
    """Of those states. One that is made again may have another phase, and then no longer fits."""

    def with_vectors(self, vectors: list[list[ModeVectors]], states: KnownStates) -> "Answer":
        used = sorted({state for estimate in vectors for state in _states(estimate)})
        checksums = [(*state, states.head(state).digest) for state in used]
        plain = [[_plain(mode) for mode in estimate] for estimate in vectors]
        return self.model_copy(update={"vectors": plain, "checksums": checksums})

    def fits(self, heads: Heads) -> bool:
        """Whether these are the very states that the vectors combine."""
        return all((name, k) in heads and heads[name, k].digest == crc for name, k, crc in self.checksums)


def _states(modes: Iterable[ModeVectors]) -> Iterator[StateId]:
    for mode in modes:
        yield from (node_of(term.state) for term in mode.right + mode.left)
        yield from _states(mode.others)


def _plain(mode: ModeVectors) -> ModeVectors:
    """With Python's numbers for numpy's, which JSON does not know."""
    numbers: dict[str, Any] = {
        name: value.item() for name, value in vars(mode).items() if isinstance(value, np.generic)
    }
    mode = replace(mode, **numbers)
    return replace(mode, eigenvalue=complex(mode.eigenvalue), others=tuple(map(_plain, mode.others)))


def write_record(writer: Writer, path: Path, record: Record, *, sync: bool = True) -> None:
    nodes.write_group(writer, path, record.model_dump(mode="json"), sync=sync)


def read_record(path: Path, kind: type[R]) -> R | None:
    """None if it is absent or damaged: every record can be made again."""
    try:
        return kind.model_validate(nodes.read_attributes(path))
    except nodes.Damaged:
        return None

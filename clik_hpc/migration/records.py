"""The records of old stores. Their rounds are read with no more fields than finding the modes needs."""

from pathlib import Path
from typing import Any

from clik_hpc._result import Record
from clik_hpc.contract.work import Block, Side, StateId
from clik_hpc.store import layout, lock, nodes
from clik_hpc.store.records import Answer


def is_old(description: layout.Description) -> bool:
    return description.clik_format < layout.FORMAT


def require_idle(directory: Path, description: layout.Description) -> None:
    """A run of format 1 knows nothing of today's lock."""
    path = directory / ".lock"
    if description.clik_format == 1 and path.is_file() and (holder := lock.holder_in(path, directory)):
        raise lock.in_use(directory, holder)


def read_answer(path: Path) -> Answer | None:
    """None if it is absent or damaged. It answers no request of this release."""
    try:
        attributes = nodes.read_attributes(path)
    except nodes.Damaged:
        return None
    result = attributes["result"]
    return Answer.model_validate(
        attributes | {"result": _flagged(result, result["converged"]), "request": None}
    )


def _flagged(part: Any, converged: bool) -> Any:
    """An array of values that does not say whether it is converged takes its result's word."""
    if not isinstance(part, dict):
        return part
    flag = {"converged": converged} if isinstance(part.get("im"), list | float) and "error" in part else {}
    return flag | {key: _flagged(value, converged) for key, value in part.items()}


class OldGuess(Record):
    mode: int = 0


class OldSeries(Record):
    name: str
    sector: int
    samples: int
    bond_dimension: int
    cutoff: float
    steady: bool = False
    side: Side = "right"
    time_step: float | None = None
    guesses: tuple[OldGuess, ...] = ()

    @property
    def states(self) -> list[StateId]:
        return [(self.name, k) for k in range(self.samples)]


class OldRound(Record):
    branches: tuple[OldSeries, ...] = ()
    sweeps: tuple[OldSeries, ...] = ()
    blocks: tuple[Block, ...] = ()


def read_rounds(directory: Path, count: int) -> list[OldRound]:
    paths = (directory / layout.ROUNDS / str(number) for number in range(count))
    return [OldRound.model_validate(nodes.read_attributes(path)) for path in paths]

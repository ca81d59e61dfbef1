"""The list of the questions that a job asks in tables of their own. Reading them needs no compiled engine."""

from collections.abc import Mapping
from typing import Any

from clik_hpc.contract.question import Question
from clik_hpc.models.algebra.operators import OperatorArray
from clik_hpc.models.model import Model

QUESTIONS: list[type[Question]] = []
"""Each comes after those that it builds on."""


def tables() -> list[str]:
    return [kind.table for kind in QUESTIONS]


def read_questions(
    written: Mapping[str, Any], model: Model, observables: Mapping[str, OperatorArray]
) -> tuple[Question, ...]:
    """From a job's tables, or from the keywords of `solve`."""
    asked = (kind for kind in QUESTIONS if written.get(kind.table) is not None)
    return tuple(each for kind in asked for each in kind.read(written[kind.table], model, observables))


def with_default_modes(solver: Mapping[str, Any], written: Mapping[str, Any]) -> dict[str, Any]:
    """The `[solver]` table. A job with a further question wants no slow mode, unless it says so."""
    asks = any(written.get(table) is not None for table in tables())
    return {"modes": 0, **solver} if asks else dict(solver)

"""The list of the questions that a job asks in tables of their own. Reading them needs no compiled engine."""

from collections.abc import Mapping
from typing import Any

from clik_hpc.contract.question import Question
from clik_hpc.models.algebra.operators import OperatorArray
from clik_hpc.models.generator import Derived
from clik_hpc.models.model import Model
from clik_hpc.questions.counting.question import Counting
from clik_hpc.questions.evolution.question import Evolution
from clik_hpc.questions.evolution.reached import Reached
from clik_hpc.questions.response.question import PowerSpectrum, TwoTime

QUESTIONS: list[type[Question]] = [Reached, Evolution, TwoTime, PowerSpectrum, Counting]
"""Each comes after those that it builds on."""


def keywords() -> list[str]:
    return [kind.table for kind in QUESTIONS]


def tables() -> list[str]:
    """All but `initial_state`, which a job writes under `[solver]`."""
    return [name for name in keywords() if name != Reached.table]


def beside_solver(written: Mapping[str, Any]) -> dict[str, Any]:
    """A job's tables, with that key taken out of `[solver]`."""
    solver = dict(written.get("solver", {}))
    return {**written, Reached.table: solver.pop(Reached.table, None), "solver": solver}


def read_questions(
    written: Mapping[str, Any],
    model: Model,
    observables: Mapping[str, OperatorArray],
    derived: Mapping[str, Derived],
) -> tuple[Question, ...]:
    """From a job's tables, or from the keywords of `solve`."""
    asked = (kind for kind in QUESTIONS if written.get(kind.table) is not None)
    return tuple(
        each.with_derived(derived)
        for kind in asked
        for each in kind.read(written[kind.table], model, observables)
    )


def with_default_modes(solver: Mapping[str, Any], written: Mapping[str, Any]) -> dict[str, Any]:
    """The `[solver]` table. A job with a further question wants no slow mode, unless it says so."""
    asks = any(written.get(table) is not None for table in tables())
    return {"modes": 0, **solver} if asks else dict(solver)

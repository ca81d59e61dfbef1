"""A question that a job asks in a table of its own, beside the steady state and the spectrum."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from clik_hpc._result import Record, Result
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Ledger, ModeVectors, Round
from clik_hpc.models.algebra.operators import OperatorArray
from clik_hpc.models.generator import Derived
from clik_hpc.models.model import Model
from clik_hpc.models.truncation import Cuts

STEADY_STATE = "steady state"
"""In `Question.builds_on`."""


@dataclass(frozen=True)
class Reply:
    """A question's answer for the model as it is cut."""

    found: Any
    """What stands at its place in the result: a `Curve`, or a record or a dictionary that holds such."""
    notes: Sequence[str] = ()
    """What to raise, if it is not converged."""
    bond_dimension: int | None = None
    cut_changes: Mapping[str, Sequence[np.ndarray]] | None = None
    """For each of `Model.cut_keys`, how far each array of `found` moves in `Model.with_higher_cut`.
    With None, `Question.exact` is asked for both models."""


@dataclass(frozen=True)
class Known:
    """The answers that a question builds on."""

    result: Result | None = None
    vectors: list[list[ModeVectors]] = field(default_factory=list)
    """Of the steady state and the modes, as `Recipe.result` and `Recipe.vectors` give them."""
    replies: Mapping[str, Reply] = field(default_factory=dict)
    """Of other questions, by their place."""


@dataclass(frozen=True)
class Inquiry:
    """How far one question has come."""

    key: str
    """Of its entry in `Problem.asked`. The name of each of its series begins with it."""
    model: Model
    problem: Problem
    solver: Solver
    rounds: Sequence[Round]
    """Its own finished ones, perhaps planned under another tolerance, or from a rougher steady state."""
    ledger: Ledger
    known: Known


class Effort(NamedTuple):
    """A guess at what a question takes, for `clik check` and for the choice of processes."""

    bond_dimension: int
    steps: float
    """Steps in time or sweeps at that χ, in all series together."""
    series: int
    """How many run side by side."""
    states: int
    """How many are stored."""


class Question(ABC):
    """One table of a job, as it was read. It keeps no state: all that it has learnt is in its rounds."""

    table: ClassVar[str]
    """Its name in a job, and the keyword of `solve` and `solve_exact`."""
    builds_on: ClassVar[tuple[str, ...]] = ()
    """`STEADY_STATE`, or tables earlier in the list of questions. It is planned once those are finished."""

    chooses_steady_state: ClassVar[bool] = False
    """Whether it tells which of several steady states is meant."""

    @property
    def place(self) -> tuple[str, ...]:
        """Where its answer stands: a field of `Result`, and then the key if that is a dictionary."""
        return (self.table,)

    @classmethod
    @abstractmethod
    def read(cls, table: Any, model: Model, observables: Mapping[str, OperatorArray]) -> list[Self]:
        """The questions in that table. Raises InputError for all that could only fail later."""

    @abstractmethod
    def request(self, model: Model) -> object:
        """All that decides its answer, beside the model and `[solver]`, as `store.packing` takes it."""

    def lineage(self, model: Model) -> object:
        """The part of `request` that its series depend on, and do not record. Other series are ignored."""
        return self.request(model)

    def with_derived(self, derived: Mapping[str, Derived]) -> Self:
        """With the job's `[derived]` table, if it answers that too."""
        return self

    def applies_to(self, result: Result) -> bool:
        """Whether there is anything to answer, once the steady state and the modes are known."""
        return True

    def concluded(self, found: Any, solver: Solver) -> tuple[Any, list[str]]:
        """Its answer and further notes, once each error holds the effect of the cuts."""
        return found, []

    def lowest_cuts(self, model: Model) -> Cuts:
        """Of those that are left open."""
        return {}

    @abstractmethod
    def posed(self, model: Model, solver: Solver) -> dict[str, Any]:
        """What its tasks read in `Problem.asked`: numbers, arrays, states, generators and observables."""

    @abstractmethod
    def effort(self, model: Model, solver: Solver) -> Effort: ...

    @abstractmethod
    def plan(self, inquiry: Inquiry) -> Round | None:
        """Its part of the next round, or None when it is converged or at a limit."""

    def steady_error(self, inquiry: Inquiry) -> float:
        """What the steady state's `local_error` should fall to, before the question goes on."""
        return float("inf")

    @abstractmethod
    def reply(self, inquiry: Inquiry) -> Reply | None:
        """After any of its rounds; None while it has no values."""

    @abstractmethod
    def exact(self, model: Model, solver: Solver) -> Reply:
        """By sparse matrices. Raises InputError at once for a model that is too large."""


def placed(result: Result, place: tuple[str, ...], found: Record | Mapping[str, Any]) -> Result:
    """The result with a question's answer in it."""
    name, *key = place
    return result.model_copy(update={name: getattr(result, name) | {key[0]: found} if key else found})

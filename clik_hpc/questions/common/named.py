"""A question on the steady state whose table holds one table for each name, as `[spectra.emission]` is."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from clik_hpc._errors import InputError
from clik_hpc.contract.question import STEADY_STATE, Inquiry, Question, Reply
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Round
from clik_hpc.exact.liouville import check_size
from clik_hpc.models.algebra.operators import OperatorArray
from clik_hpc.models.language.messages import brief
from clik_hpc.models.model import Model

if TYPE_CHECKING:
    from clik_hpc.questions.common.findings import Findings
    from clik_hpc.tasks.explicit import Quantity

MOST_POINTS = 100_000
"""Times, frequencies or fields in one list."""


@dataclass(frozen=True, eq=False)
class Named(Question):
    """Each of its `quantities` comes from sparse matrices in a small sector, and else from `by_states`."""

    name: str
    builds_on = (STEADY_STATE,)

    @property
    def place(self) -> tuple[str, ...]:
        return self.table, self.name

    @classmethod
    def read(cls, table: Any, model: Model, observables: Mapping[str, OperatorArray]) -> list[Self]:
        if not isinstance(table, Mapping):
            raise InputError(f"{cls.table}: expected a table for each name, not {brief(table)}")
        for name, own in table.items():
            if not (isinstance(name, str) and name.isprintable() and name.strip()):
                raise InputError(f"{cls.table}: {brief(name)} is no printable name")
            if not isinstance(own, Mapping):
                raise InputError(
                    f"{cls.table}.{name}: expected a table with a name, as in [{cls.table}.NAME]"
                )
        if table and model.unique_steady_state is False:
            raise InputError(
                f"{cls.table}: it needs one steady state, and the model has several, because "
                f"{model.steady_states.reason}"
            )
        return [cls.of(name, own, model, f"{cls.table}.{name}") for name, own in table.items()]

    @classmethod
    @abstractmethod
    def of(cls, name: str, table: Mapping[str, Any], model: Model, place: str) -> Self:
        """From its own table. Messages name its keys under `place`."""

    @property
    @abstractmethod
    def quantities(self) -> "dict[Quantity, tuple[float, ...]]":
        """The arrays that are wanted, each with its points."""

    @abstractmethod
    def by_states(self, inquiry: Inquiry, quantity: "Quantity") -> "Findings":
        """By matrix product states."""

    @abstractmethod
    def answer(self, found: "Mapping[Quantity, Findings]", posed: Mapping[str, Any]) -> Any:
        """What stands at its place."""

    def request(self, model: Model) -> object:
        return self.lineage(model), self.quantities

    def plan(self, inquiry: Inquiry) -> Round | None:
        work = tuple(series for each in self._findings(inquiry).values() for series in each.work)
        return Round(others=work) if work else None

    def steady_error(self, inquiry: Inquiry) -> float:
        return min((each.steady_error for each in self._findings(inquiry).values()), default=float("inf"))

    def reply(self, inquiry: Inquiry) -> Reply | None:
        found = self._findings(inquiry)
        if not found or any(each.values is None for each in found.values()):
            return None
        return self._reply(found, inquiry.problem.asked[inquiry.key])

    def exact(self, model: Model, solver: Solver) -> Reply:
        from clik_hpc.questions.common.findings import exact_findings

        check_size(model)
        posed = self.posed(model, solver)
        found = {
            quantity: exact_findings(model.generator(), posed, quantity, points, solver)
            for quantity, points in self.quantities.items()
        }
        return self._reply(found, posed)

    def _findings(self, inquiry: Inquiry) -> "dict[Quantity, Findings]":
        from clik_hpc.questions.common.findings import explicit_findings

        if (
            not (inquiry.known.result and inquiry.known.vectors)
            or inquiry.known.result.unique_steady_state is False
        ):
            return {}
        return {
            quantity: explicit_findings(inquiry, quantity, points) or self.by_states(inquiry, quantity)
            for quantity, points in self.quantities.items()
        }

    def _reply(self, found: "Mapping[Quantity, Findings]", posed: Mapping[str, Any]) -> Reply:
        limits = dict.fromkeys(note for each in found.values() for note in each.limits)
        widest = max(each.bond_dimension or 0 for each in found.values())
        notes = [f"{'.'.join(self.place)}: {note}" for note in limits]
        return Reply(self.answer(found, posed), notes, widest or None)

"""The table `[counting.NAME]`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel, ConfigDict, Field

from clik_hpc._errors import InputError
from clik_hpc._result import Statistics
from clik_hpc.contract.question import Effort, Inquiry
from clik_hpc.contract.settings import Solver
from clik_hpc.models.algebra.dense import is_whole, whole_matrix
from clik_hpc.models.algebra.operators import Operator
from clik_hpc.models.counted import counted, grouped
from clik_hpc.models.language.messages import at
from clik_hpc.models.language.validation import plain, read_settings
from clik_hpc.models.model import Model
from clik_hpc.questions.common.named import MOST_POINTS, Named

if TYPE_CHECKING:
    from clik_hpc.questions.common.findings import Findings
    from clik_hpc.tasks.explicit import Quantity

MOST_TILT = 15
"""Of |s · weight|. Beyond it, the other terms of 𝓛(s) keep too few digits beside the counted jumps."""


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    weights: tuple[float, ...]
    cumulants: int = Field(2, ge=0, le=10)
    fields: tuple[float, ...] = Field((), max_length=MOST_POINTS)


@dataclass(frozen=True, eq=False)
class Counting(Named):
    """θ(s) is the leading eigenvalue when each J ρ J† has the factor e^(s · weight)."""

    table = "counting"
    weights: tuple[float, ...]
    cumulants: int
    fields: tuple[float, ...]

    @classmethod
    def of(cls, name: str, table: Mapping[str, Any], model: Model, place: str) -> Self:
        own = read_settings(
            place, _Table, {key: plain(value) for key, value in table.items()}, model.parameters
        )
        with at(f"{place}.weights"):
            if (largest := max(map(abs, own.weights), default=0)) > 1e12:
                raise InputError(f"{largest:g} is above the limit of 1e12")
            largest = max(map(abs, counted(model, own.weights).weights))
        if not (own.cumulants or own.fields):
            raise InputError(f"{place}: with no cumulants and no fields, nothing is asked")
        with at(f"{place}.fields"):
            if (tilt := largest * max(map(abs, own.fields), default=0)) > MOST_TILT:
                raise InputError(f"a field times a weight is {tilt:g}, above the limit of {MOST_TILT}")
            if own.fields and model.may_grow:
                raise InputError(
                    "a rate is negative, so the jumps have no probabilities and θ(s) may be complex"
                )
        return cls(name, own.weights, own.cumulants, own.fields)

    @property
    def quantities(self) -> "dict[Quantity, tuple[float, ...]]":
        every: dict[Quantity, tuple[float, ...]] = {
            "cumulants": tuple(map(float, range(1, self.cumulants + 1))),
            "generating_function": self.fields,
        }
        return {quantity: points for quantity, points in every.items() if points}

    def lineage(self, model: Model) -> object:
        """The jumps themselves: a store's model may be spelt anew, with its entries in another order."""

        def entries(jump: Operator) -> object:
            return (
                whole_matrix(jump, model.site_dimensions) if is_whole(jump) else model.measured(jump).entries
            )

        groups = grouped(model, self.weights).items()
        return [(weight, [entries(each) for pair in pairs for each in pair]) for weight, pairs in groups]

    def posed(self, model: Model, solver: Solver) -> dict[str, Any]:
        return {"counted": counted(model, self.weights)}

    def effort(self, model: Model, solver: Solver) -> Effort:
        climbs = self.cumulants + len(self.fields)
        return Effort(min(54, solver.max_bond_dimension), 8 * climbs, 1 + len(self.fields), 10 * climbs)

    def by_states(self, inquiry: Inquiry, quantity: "Quantity") -> "Findings":
        from clik_hpc.questions.counting import cumulants, generating

        if quantity == "cumulants":
            return cumulants.findings(inquiry, self.cumulants)
        return generating.findings(inquiry, self.fields)

    def answer(self, found: "Mapping[Quantity, Findings]", posed: Mapping[str, Any]) -> Statistics:
        along = {"cumulants": "order", "generating_function": "field"}
        return Statistics(
            **{
                quantity: found[quantity].curve(along[quantity], points, None, is_real=True)
                for quantity, points in self.quantities.items()
            }
        )

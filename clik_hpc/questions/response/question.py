"""The tables `[two_time.NAME]` and `[spectra.NAME]`."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field

from clik_hpc._errors import InputError
from clik_hpc._result import Curve
from clik_hpc.contract.question import Effort, Inquiry
from clik_hpc.contract.settings import Solver
from clik_hpc.models.algebra.operators import OperatorArray
from clik_hpc.models.language.messages import at
from clik_hpc.models.language.validation import plain, read_settings
from clik_hpc.models.model import Model
from clik_hpc.questions.common.named import MOST_POINTS, Named

if TYPE_CHECKING:
    from clik_hpc.questions.common.findings import Findings
    from clik_hpc.tasks.explicit import Quantity

_Points = Annotated[tuple[float, ...], Field(min_length=1, max_length=MOST_POINTS)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    a: Any
    b: Any


class _TwoTimeTable(_Table):
    c: Any = None
    times: _Points


class _SpectrumTable(_Table):
    frequencies: _Points


@dataclass(frozen=True, eq=False)
class _Response(Named):
    operators: tuple[OperatorArray, ...]
    """A, B and perhaps C."""
    points: tuple[float, ...]

    @classmethod
    def _of(cls, name: str, own: _Table, points: tuple[float, ...], model: Model, place: str) -> Self:
        operators = []
        for key in "abc" if getattr(own, "c", None) is not None else "ab":
            with at(f"{place}.{key}"):
                operators.append(model.observer.operators(getattr(own, key)))
                if key != "a" and operators[-1].shape:
                    raise InputError(
                        "this is one operator, so it has no free index. Name its site, or write a sum"
                    )
            model.observer.refuse_slips(f"{place}.{key}", operators[-1])
        question = cls(name, tuple(operators), points)
        with at(place):
            question.posed(model, Solver())
        return question

    def lineage(self, model: Model) -> object:
        return [model.observer.measured(array) for array in self.operators]

    def posed(self, model: Model, solver: Solver) -> dict[str, Any]:
        from clik_hpc.models.correlator import correlator

        a, *others = self.operators
        return {
            "correlator": correlator(model.observer, model.generator(), a, *(o.entries[0] for o in others))
        }


def _settings(place: str, kind: type[_Table], table: Mapping[str, Any], model: Model) -> Any:
    """The operators are left as they were given."""
    operators = {key: value for key, value in table.items() if key in ("a", "b", "c")}
    numbers = {key: None if key in operators else plain(value) for key, value in table.items()}
    return read_settings(place, kind, numbers, model.parameters).model_copy(update=operators)


class TwoTime(_Response):
    """Tr[A e^(τ𝓛)(B ρ C)]."""

    table = "two_time"

    @classmethod
    def of(cls, name: str, table: Mapping[str, Any], model: Model, place: str) -> Self:
        own = _settings(place, _TwoTimeTable, table, model)
        if own.times[0] < 0 or any(later <= earlier for earlier, later in pairwise(own.times)):
            raise InputError(f"{place}.times: they must rise, from 0 or later")
        return cls._of(name, own, own.times, model, place)

    @property
    def quantities(self) -> "dict[Quantity, tuple[float, ...]]":
        return {"two_time": self.points}

    def effort(self, model: Model, solver: Solver) -> Effort:
        steps = 10 * self.points[-1] * model.generator().rate + len(self.points)
        return Effort(min(54, solver.max_bond_dimension), 3 * steps, 2, 3 * len(self.points))

    def by_states(self, inquiry: Inquiry, quantity: "Quantity") -> "Findings":
        from clik_hpc.questions.response import two_time

        return two_time.findings(inquiry, self.points)

    def answer(self, found: "Mapping[Quantity, Findings]", posed: Mapping[str, Any]) -> Curve:
        correlator = posed["correlator"]
        return found["two_time"].curve("time", self.points, correlator.measured, is_real=correlator.is_real)


class PowerSpectrum(_Response):
    """2 Re ∫₀^∞ e^(−iωτ) (⟨A(τ) B⟩ − ⟨A⟩⟨B⟩) dτ = 2 Re Tr[A (iω − 𝓛)⁻¹ (B − ⟨B⟩) ρ]."""

    table = "spectra"

    @classmethod
    def of(cls, name: str, table: Mapping[str, Any], model: Model, place: str) -> Self:
        own = _settings(place, _SpectrumTable, table, model)
        return cls._of(name, own, own.frequencies, model, place)

    @property
    def quantities(self) -> "dict[Quantity, tuple[float, ...]]":
        return {"spectrum": self.points}

    def effort(self, model: Model, solver: Solver) -> Effort:
        count = len(self.points)
        return Effort(min(54, solver.max_bond_dimension), 6 * count, count, 6 * count)

    def by_states(self, inquiry: Inquiry, quantity: "Quantity") -> "Findings":
        from clik_hpc.questions.response import spectrum

        return spectrum.findings(inquiry, self.points)

    def answer(self, found: "Mapping[Quantity, Findings]", posed: Mapping[str, Any]) -> Curve:
        return found["spectrum"].curve("frequency", self.points, posed["correlator"].measured, is_real=True)

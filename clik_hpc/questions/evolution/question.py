"""The `[evolution]` table: Tr(O ρ(t)) for each observable, at each of the times."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, Field

from clik_hpc._converged import allowed_error, judged_array
from clik_hpc._errors import InputError
from clik_hpc._result import Evolved
from clik_hpc.contract.question import Effort, Inquiry, Question, Reply
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Round
from clik_hpc.models.algebra.operators import OperatorArray
from clik_hpc.models.evolving import Evolving
from clik_hpc.models.generator import Derived
from clik_hpc.models.language.messages import at
from clik_hpc.models.language.validation import plain, read_settings, validated
from clik_hpc.models.model import Model
from clik_hpc.models.truncation import Cuts
from clik_hpc.questions.evolution.derived import derived_curve
from clik_hpc.questions.evolution.start import Start

MOST_TIMES = 10_000
MOST_VALUES = 5_000_000
"""Of all observables at all times. The result holds each as text."""


class _Keys(BaseModel, extra="forbid"):
    state: Any
    times: Any


class _Times(BaseModel, allow_inf_nan=False):
    times: Annotated[tuple[Annotated[float, Field(ge=0)], ...], Field(min_length=1, max_length=MOST_TIMES)]


@dataclass(frozen=True, eq=False)
class Evolution(Question):
    table = "evolution"

    start: Start
    times: tuple[float, ...]
    derived: Mapping[str, Derived] = field(default_factory=dict)

    @classmethod
    def read(cls, table: Any, model: Model, observables: Mapping[str, OperatorArray]) -> list[Self]:
        written = validated(cls.table, _Keys, table)
        times = read_settings(cls.table, _Times, {"times": plain(written.times)}, model.parameters).times
        with at("evolution.times"):
            for earlier, later in pairwise(times):
                if later <= earlier:
                    raise InputError(f"they must rise, and {later:g} follows {earlier:g}")
            if len(times) * sum(np.prod(each.shape) for each in observables.values()) > MOST_VALUES:
                raise InputError(
                    f"the observables have more than the limit of {MOST_VALUES:,} values at them"
                )
        start = Start.read("evolution.state", written.state, model, observables)
        model.check_drive(times[-1])
        return [cls(start, times)]

    def with_derived(self, derived: Mapping[str, Derived]) -> Self:
        return replace(self, derived=derived)

    def request(self, model: Model) -> object:
        return self.lineage(model), self.times

    def lineage(self, model: Model) -> object:
        return self.start.request()

    def lowest_cuts(self, model: Model) -> Cuts:
        return self.start.room

    def posed(self, model: Model, solver: Solver) -> dict[str, Any]:
        """The model itself; and under the place of each cut, the model with that cut raised."""
        systems: dict[str, Evolving] = {"": self.start.evolving(model)}
        for place in model.cut_keys:
            with suppress(InputError):  # beyond a limit, or an operator that holds for one cut only
                systems[place] = self.start.evolving(model.with_higher_cut(place))
        return systems

    def effort(self, model: Model, solver: Solver) -> Effort:
        from clik_hpc.questions.evolution.ladder import effort

        return effort(self.start.evolving(model), self.times, solver, 1 + len(model.cut_keys))

    def plan(self, inquiry: Inquiry) -> Round | None:
        from clik_hpc.questions.evolution.ladder import Ladder

        return Ladder(inquiry, self.times, self.derived).plan()

    def reply(self, inquiry: Inquiry) -> Reply | None:
        from clik_hpc.questions.evolution.ladder import Ladder

        return Ladder(inquiry, self.times, self.derived).reply()

    def concluded(self, found: Evolved, solver: Solver) -> tuple[Evolved, list[str]]:
        derived, notes = {}, []
        for name, formulas in self.derived.items():
            curve, lacking = derived_curve(formulas, found.observables)
            derived[name] = judged_array(curve, solver)
            notes += [
                f"derived.{name} has no value at t = {time:g}, and stands there as 0 ± 1."
                for time in lacking[:1]
            ]
        misses = [
            np.reshape(curve.error, (len(self.times), -1)).max(axis=1) > allowed_error(curve, solver)
            for curve in (*found.observables.values(), *derived.values())
        ]
        count = int(np.argmax(np.append(np.any(misses, axis=0), True)))
        until = self.times[count - 1] if count else None
        if 0 < count < len(self.times):
            notes.append(
                f"The evolution is converged up to t = {until:g}, and not at t = {self.times[count]:g}."
            )
        return found.model_copy(update={"derived": derived, "converged_until": until}), notes

    def exact(self, model: Model, solver: Solver) -> Reply:
        from clik_hpc.questions.evolution.exact import evolved_exactly

        return evolved_exactly(model, self.start, self.times)

"""One run of a job, and what its result says of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from clik_hpc._errors import InputError
from clik_hpc._result import Observable, Result
from clik_hpc.analysis.modes import Modes
from clik_hpc.analysis.requested import evaluate
from clik_hpc.analysis.settings import Analysis
from clik_hpc.contract.question import STEADY_STATE, Effort, Question, Reply
from clik_hpc.contract.settings import Solver
from clik_hpc.job.scan import Line
from clik_hpc.models.algebra.operators import OperatorArray
from clik_hpc.models.generator import Derived
from clik_hpc.models.language import limits
from clik_hpc.models.model import Model
from clik_hpc.models.truncation import OCCUPATION, Cuts

if TYPE_CHECKING:
    from clik_hpc.cuts.choice import Wanted

_DENSE_EVOLVED = 27
"""States up to which the MPO of dense jumps is small enough for the methods of long chains."""
_LOST_TERM = (
    "There seem to be several steady states, but a term of the model is below 1e-13 of the largest, and may "
    "choose among them at a rate that double precision cannot resolve. Leave it out, or make it larger."
)


@dataclass(frozen=True, eq=False)
class Point:
    """One run: a model, and what is wanted of it."""

    model: Model
    solver: Solver = field(default_factory=Solver)
    observables: dict[str, OperatorArray] = field(default_factory=dict)
    analysis: Analysis = field(default_factory=Analysis)
    parameters: dict[str, Any] = field(default_factory=dict)
    """Every parameter's value, ready for JSON: a complex number is text, such as "1+2j"."""
    scanned: dict[str, Any] = field(default_factory=dict)
    label: str = "run"
    """Unique in its job, and safe as a directory's name."""
    questions: tuple[Question, ...] = ()
    """Those beside the steady state and the spectrum."""
    derived: dict[str, Derived] = field(default_factory=dict)
    line: Line | None = None
    """Under `solver.follow`, if it has modes to follow."""
    _chosen: dict[str, Model] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        if self.wants_steady_state and not self.model.intended.everything:
            self.model.check_steady_state(
                from_a_state=any(own.chooses_steady_state for own in self.questions)
            )
        for name, array in self.observables.items():
            self.model.observer.refuse_slips(f"observables.{name}", array)
        model, solver = self.model, self.solver
        if (
            model.is_dense
            and model.length > 2
            and (size := math.prod(model.site_dimensions)) > _DENSE_EVOLVED
        ):
            is_narrow = (solver.bond_dimension or solver.max_bond_dimension) < size
            if solver.recipe == "paper" or solver.time_step or is_narrow:
                raise InputError(
                    f"solver: a model with dense jumps on more than {_DENSE_EVOLVED} states is diagonalised, "
                    "so leave out recipe, time_step and any limit on the bond dimension"
                )

    @property
    def warnings(self) -> list[str]:
        """That each total has its own steady state is no news where a given state decides which."""
        is_chosen = not self.wants_steady_state or any(own.chooses_steady_state for own in self.questions)
        return [
            text for text in self.model.warnings if not (is_chosen and text.startswith("model.particles:"))
        ]

    @property
    def wants_steady_state(self) -> bool:
        solver, questions = self.solver, self.questions
        is_built_on = any(STEADY_STATE in question.builds_on for question in questions)
        return bool(
            not questions or is_built_on or solver.modes or solver.target or self.analysis != Analysis()
        )

    def blank(self, method: str) -> Result:
        """The result of a job that wants no steady state, before its questions are answered."""
        return Result.model_validate(
            {"converged": True, "unique_steady_state": None, "gap": None, "modes": [], "method": method}
        )

    def efforts(self, model: Model) -> list[Effort]:
        return [question.effort(model, self.solver) for question in self.questions]

    @property
    def _wanted(self) -> "Wanted":
        from clik_hpc.cuts.choice import Wanted

        return Wanted(
            self.solver.modes,
            self.solver.tolerance,
            self.observables,
            self.solver.relative_tolerance,
            self.derived,
        )

    def first_model(self, stored: Cuts) -> Model:
        """The model to solve: each cut that is left open is chosen, and none below the `stored` ones."""
        if not any(self.model.cut_keys.values()):
            return self.model
        from clik_hpc.cuts.choice import choose

        if repr(stored) not in self._chosen:
            floors = [question.lowest_cuts(self.model) for question in self.questions]
            floor = _highest([room_for_states(self.model, self.analysis), *floors, stored])
            cuts = choose(self.model, self._wanted, floor) if self.wants_steady_state else floor
            self._chosen[repr(stored)] = self.model.with_cuts(cuts)
        return self._chosen[repr(stored)]

    def counted(self, model: Model, result: Result) -> Result:
        """The result for `model`, with the effect of its cuts in each error, and that of any lost term."""
        if (
            result.unique_steady_state is False
            and model.unique_steady_state is not False
            and model.has_lost_terms
        ):
            doubt = {"converged": False, "unique_steady_state": None, "notes": [_LOST_TERM]}
            result = result.model_copy(update=doubt)
        if not (model.cut_keys and result.modes):
            return result
        from clik_hpc.cuts.counting import Counting

        return Counting(model, result, self._wanted).result()

    def answered(
        self, model: Model, result: Result, replies: Sequence[Reply | None]
    ) -> tuple[Result, Model | None]:
        """The `counted` result with each reply, and the model at any higher cuts that those need."""
        if not self.questions:
            return result, None
        from clik_hpc.cuts.replies import with_derived_of_observables, with_replies

        result, higher = with_replies(result, model, self.solver, self.questions, replies)
        if any(own.chooses_steady_state and own.applies_to(result) for own in self.questions):
            result = with_derived_of_observables(result, self.derived, self.solver)
        return result, model.with_cuts(higher) if higher else None

    def next_model(self, model: Model, result: Result) -> Model | None:
        """The model at higher cuts, if a chosen one has proved too low for the `counted` result."""
        if not any(cut.chosen and cut.too_low for cut in result.cuts.values()):
            return None
        from clik_hpc.cuts.counting import Counting

        higher = Counting(model, result, self._wanted).higher_cuts()
        return model.with_cuts(higher) if higher else None

    def analysed(self, modes: Modes) -> dict[str, Any]:
        """`Result.analysis`, for the modes of a result that was `counted`."""
        if not modes.result.cuts:
            return evaluate(self.analysis, modes)
        from clik_hpc.cuts.afterwards import counted_analysis

        states = list(self.analysis.states.values())
        return counted_analysis(modes, lambda own, _: evaluate(self.analysis, own), states)

    def solved_exactly(self) -> tuple[Model, Result]:
        """By exact diagonalisation: the model at the cuts that it was solved for, and its result."""
        from clik_hpc.exact.solve import solve_exact

        wanted = self.solver.for_exact()
        model = self.first_model({})
        while True:
            result = self.blank("exact")
            if self.wants_steady_state:
                result = self.counted(
                    model, solve_exact(model, observables=self.observables, derived=self.derived, **wanted)
                )
            replies = [
                own.exact(model, self.solver) if own.applies_to(result) else None for own in self.questions
            ]
            result, needed = self.answered(model, result, replies)
            if (higher := needed or self.next_model(model, result)) is None:
                return model, self.described(result)
            model = higher

    def described(self, result: Result) -> Result:
        """A solver's result, with all that the solver does not know: the names, the terms and the warnings.

        None of that decides the numbers, so it is put anew on a result that comes from a store.
        """
        model = self.model

        def named(found: Observable | None, array: OperatorArray | None) -> Observable | None:
            return (
                found.model_copy(update=model.observer.naming(array))
                if found is not None and array
                else found
            )

        top = named(result.top_level_weight, model.top_levels)
        listed = {*result.sectors, *(mode.sector for mode in result.modes)}
        plain = [number.name for number in model.symmetry.weak] in ([], ["n"])
        return result.model_copy(
            update={
                "parameters": self.parameters,
                "terms": model.terms,
                "observables": {
                    name: named(found, self.observables.get(name))
                    for name, found in result.observables.items()
                },
                "sector_differences": {
                    sector.label: model.symmetry.differences(sector)
                    for sector in model.sectors()
                    if sector.label in listed and not plain
                },
                "top_level_weight": top,
                "warnings": self.warnings,
            }
        )


def _highest(floors: Sequence[Cuts]) -> Cuts:
    places = dict.fromkeys(place for floor in floors for place in floor)
    return {
        place: [max(cuts) for cuts in zip(*(own[place] for own in floors if place in own), strict=True)]
        for place in places
    }


def room_for_states(model: Model, analysis: Analysis) -> Cuts:
    """Where `max_occupation` is left open, a value of it that holds every state of the analyses."""
    entries = [entry for pattern in analysis.states.values() for entry in pattern]
    if not (entries and model.cut_keys.get(OCCUPATION)):
        return {}
    highest = max(entry if isinstance(entry, int) else len(entry) - 1 for entry in entries)
    # Two levels more, so that no state starts at the cut.
    return {OCCUPATION: [min(highest + 2, limits.SITE_DIMENSION - 1)] * len(model.cuts[OCCUPATION])}

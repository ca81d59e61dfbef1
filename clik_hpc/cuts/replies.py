"""The replies to further questions in a result: each error with the effect of the cuts, and each flag judged.

A cut's effect is how far a value moves when that cut alone is raised. Where that is not known, the value is
not converged.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from clik_hpc._converged import aimed_error, judged_array
from clik_hpc._errors import InputError
from clik_hpc._result import Observable, Result, arrays_in, with_arrays
from clik_hpc.contract.question import STEADY_STATE, Question, Reply, placed
from clik_hpc.contract.settings import Solver
from clik_hpc.cuts.choice import AIM
from clik_hpc.cuts.counting import described_cuts, widened
from clik_hpc.exact.hilbert import count_entries
from clik_hpc.measures.derived import Part, with_derived
from clik_hpc.models.generator import Derived
from clik_hpc.models.model import Model
from clik_hpc.models.truncation import Cuts

MARGIN = 2.0
"""A cut is raised by a third, and by two levels at least. That is taken to remove half of its effect."""
LARGEST_COMPARED = 300_000
"""Entries of ρ, in the steady state's sector, up to which a run may solve a model exactly at two cuts."""


def with_replies(
    result: Result,
    model: Model,
    solver: Solver,
    questions: Sequence[Question],
    replies: Sequence[Reply | None],
) -> tuple[Result, Cuts]:
    """The result with each reply at its place; and higher values for the open cuts that proved too low."""
    higher: Cuts = {}
    for question, reply in zip(questions, replies, strict=True):
        if not question.applies_to(result):
            continue
        needs_one = STEADY_STATE in question.builds_on and not question.chooses_steady_state
        lacks_state = needs_one and result.unique_steady_state is False
        if reply is None or lacks_state:
            why = ", since there are several steady states" if lacks_state else " yet"
            note = f"{'.'.join(question.place)} has no values{why}."
            result = result.model_copy(update={"converged": False, "notes": [*result.notes, note]})
            continue
        counted = CountedReply(question, reply, model, solver, result)
        higher |= counted.higher
        too_low = [place for place, cut in result.cuts.items() if cut.too_low] + counted.too_low
        result = placed(result, question.place, counted.found).model_copy(
            update={
                "converged": result.converged and counted.converged,
                "notes": list(dict.fromkeys(result.notes + counted.notes)),
                "cuts": described_cuts(model, too_low),
                "bond_dimension": max(result.bond_dimension or 0, reply.bond_dimension or 0) or None,
            }
        )
    return result, higher


def with_derived_of_observables(result: Result, derived: Mapping[str, Derived], solver: Solver) -> Result:
    """Where a question has given the steady state's observables, whose errors now hold the cuts."""
    parts = {name: Part(np.ravel(own)[None], np.ravel(own.error)) for name, own in result.observables.items()}
    result = with_derived(result, derived, parts)
    judged = {name: judged_array(own, solver, *result.modes[:1]) for name, own in result.derived.items()}
    notes = [f"Not converged: derived.{name}." for name, own in judged.items() if not own.converged]
    update = {"derived": judged, "converged": result.converged and not notes, "notes": result.notes + notes}
    return result.model_copy(update=update)


class CountedReply:
    """One reply, for the model without its cuts. `result` has the method and the steady state of its run."""

    def __init__(
        self, question: Question, reply: Reply, model: Model, solver: Solver, result: Result
    ) -> None:
        rests_on = result.modes[:1] if STEADY_STATE in question.builds_on else []
        self._question, self._model, self._solver = question, model, solver
        self._name, self._own = ".".join(question.place), list(arrays_in(reply.found).values())
        self.notes, self.too_low, self.higher = list(reply.notes), list[str](), Cuts()
        changes = reply.cut_changes
        if changes is None:
            changes = self._exact_changes(result.method == "exact") if self._own else {}
        effects = [self._effect(place, changes) for place in model.cut_keys] if self._own else []
        arrays = [
            judged_array(
                widened(array, np.sum([own[k] for own in effects], axis=0)) if effects else array,
                solver,
                *rests_on,
            )
            for k, array in enumerate(self._own)
        ]
        self.found, remarks = question.concluded(with_arrays(reply.found, arrays), solver)
        self.notes += remarks
        self.converged = bool(arrays) and all(array.converged for array in arrays_in(self.found).values())
        if not (self.converged or self.notes):
            self.notes.append(f"Not converged: {self._name}.")

    def _exact_changes(self, is_exact: bool) -> dict[str, list[np.ndarray]]:
        def solved(model: Model) -> list[Observable]:
            if not is_exact and count_entries(model) > LARGEST_COMPARED:
                raise InputError("too large")
            return list(arrays_in(self._question.exact(model, self._solver).found).values())

        changes, lower = {}, self._own if is_exact else []
        for place in self._model.cut_keys:
            with suppress(InputError):  # too large, or an operator that holds for one cut only
                upper = solved(self._model.with_higher_cut(place))
                lower = lower or solved(self._model)
                if len(upper) == len(lower) == len(self._own):
                    changes[place] = [_distance(*pair) for pair in zip(lower, upper, strict=True)]
        return changes

    def _effect(self, place: str, changes: Mapping[str, Sequence[np.ndarray]]) -> list[np.ndarray]:
        """Of one cut on each array. An open cut is raised until it takes a small share of the tolerance."""
        model, intend = (
            self._model,
            f'To solve the model as cut, give it and add "{place}" to model.intended.',
        )
        cut = f"{place} = {described_cuts(model)[place].value}"
        if place not in changes:
            self.too_low += [place] * (not model.cut_keys[place])
            why = "the model cannot be solved at a higher one"
            self.notes.append(f"{cut} cannot be shown to meet the tolerance in {self._name}: {why}. {intend}")
            return [np.full(np.shape(array.error), np.inf) for array in self._own]
        effects = [MARGIN * np.asarray(change) for change in changes[place]]
        pairs = list(zip(self._own, effects, strict=True))
        spoils = any(
            judged_array(array, self._solver).converged
            and not judged_array(widened(array, effect), self._solver).converged
            for array, effect in pairs
        )
        # A value that the solver left rough is no reason to raise a cut, until the cut's error is larger.
        share = max(
            float(np.max(effect / np.maximum(aimed_error(array, array.error, self._solver), array.error)))
            for array, effect in pairs
        )
        if model.cut_keys[place] and (spoils or share > 2 * AIM):
            self.higher[place] = model.with_higher_cut(place).cuts[place]
        elif spoils or share > 1:
            self.too_low.append(place)
            effect = f"its effect is up to {max(own.max() for own in effects):.2g}"
            self.notes.append(f"{cut} is too low for {self._name}: {effect}. Raise it. {intend}")
        return effects


def _distance(lower: Observable, upper: Observable) -> np.ndarray:
    """The error of the upper value hides a change only as far as it exceeds that of the lower."""
    moved = np.hypot(np.subtract(upper.re, lower.re), np.subtract(upper.im, lower.im))
    return moved + np.maximum(np.subtract(upper.error, lower.error), 0)

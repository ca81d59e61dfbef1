"""A result with the effect of the cuts in each error, and what it says of them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from clik_hpc._converged import Tolerances, aimed_error, judged
from clik_hpc._result import Cut, Observable, Result, Value
from clik_hpc.cuts.choice import AIM, Wanted, blamed, choose, expected_shortfall, fused_entries, risen
from clik_hpc.cuts.effect import Effect, allowance
from clik_hpc.cuts.pieces import study_of
from clik_hpc.cuts.system import Group
from clik_hpc.measures.derived import Part, evaluate
from clik_hpc.models.algebra.operators import OperatorArray
from clik_hpc.models.generator import Derived
from clik_hpc.models.model import Model
from clik_hpc.models.truncation import OCCUPATION, Cuts


@dataclass(frozen=True)
class _Errors:
    """What the cuts add to the errors of one result."""

    modes: np.ndarray
    """For those after the steady state."""
    observables: dict[str, np.ndarray]
    """With the derived values."""
    state: float


class Counting:
    """The cuts of `model`, in the `result` that was found for it as cut."""

    def __init__(self, model: Model, result: Result, wanted: Wanted) -> None:
        self._model, self._result, self._wanted = model, result, wanted
        self._effect = effect_in(model, result)
        self._arrays = result.observables | result.derived
        self._values = np.array([mode.eigenvalue for mode in result.modes[1:]], dtype=complex)

    def _errors(self, effect: Effect) -> _Errors:
        model, result, wanted = self._model, self._result, self._wanted
        observables = {
            name: observable_errors(effect, model, wanted.observables[name], found, wanted)
            for name, found in result.observables.items()
        }
        observables |= {
            name: derived_errors(wanted.derived[name], result.observables, observables)
            for name in result.derived
        }
        modes = effect.modes(self._values, wanted.modes, wanted.tolerance)
        return _Errors(modes, observables, state_error(effect, result, wanted.tolerance))

    def _aim(self, name: str) -> float:
        found = self._arrays[name]
        return aimed_error(found, found.error, self._wanted)

    def _shortfall(self, effect: Effect) -> float:
        """A value that the solver left rough is no reason to raise a cut, until the cut's error is larger."""
        errors, result, tolerance = self._errors(effect), self._result, self._wanted.tolerance
        allowed = np.maximum(allowance(self._values, tolerance), [mode.error for mode in result.modes[1:]])
        ratios = [0.0, *(errors.modes / allowed)]
        for name, found in self._arrays.items():
            most = np.maximum(self._aim(name), np.ravel(found.error))
            ratios.append((errors.observables[name] / most).max())
        if not (self._wanted.modes or result.observables):
            ratios.append(errors.state / tolerance)
        return float(max(ratios)) if effect.is_known else np.inf

    def result(self) -> Result:
        """Each error grows by the cuts' in quadrature, and each flag that then misses the tolerance falls."""
        result, wanted, errors = self._result, self._wanted, self._errors(self._effect)
        allowed = allowance(self._values, wanted.tolerance)
        modes = []
        for mode, added, most in zip(result.modes[1:], errors.modes, allowed, strict=True):
            error = float(np.hypot(mode.error, added if np.isfinite(added) else abs(mode.eigenvalue)))
            modes.append(
                mode.model_copy(update={"error": error, "converged": mode.converged and bool(added <= most)})
            )
        observables = {
            name: widened(each, errors.observables[name]) for name, each in result.observables.items()
        }
        # Observables that meet the tolerance say more than the measure of the state, which is cautious.
        is_shown = bool(observables) and all(e.max() <= self._aim(k) for k, e in errors.observables.items())
        steady, is_accurate = result.modes[0], is_shown or bool(errors.state <= wanted.tolerance)
        update = {
            "modes": [steady.model_copy(update={"converged": steady.converged and is_accurate}), *modes],
            "gap": Value(value=result.gap.value, error=modes[0].error) if result.gap is not None else None,
            "observables": observables,
            "derived": {
                name: widened(each, errors.observables[name]) for name, each in result.derived.items()
            },
            "state_error_from_cuts": float(min(errors.state, 1.0)),
        }
        counted = judged(result.model_copy(update=update), wanted, steady_wanted=not wanted.modes)
        shortfall = self._shortfall(self._effect)
        misses = shortfall > 1 or (result.converged and not counted.converged)
        groups = blamed(self._effect, self._shortfall) if misses else []
        places = dict.fromkeys(group.place for group in groups)
        notes = [self._note(place, [g for g in groups if g.place == place], shortfall) for place in places]
        return counted.model_copy(
            update={
                "converged": counted.converged and not misses,
                "cuts": described_cuts(self._model, too_low=list(places)),
                "notes": notes + (result.notes if misses else counted.notes),
            }
        )

    def _note(self, place: str, groups: list[Group], shortfall: float) -> str:
        effect, model = self._effect, self._model
        system, positions = effect.study.system, [k for group in groups for k in group.positions]
        n = max(effect.study.occupation.get(k, 0) for k in positions)
        bright = f"the mean field has a state with n = {n:.3g} on a site"
        if effect.is_known:
            cause = f"is too low: its effect is up to {shortfall:.2g} times the tolerance"
            cause += f", and {bright}" * any(effect.study.reach(k) > effect.levels[k] for k in positions)
        else:
            why = f"{bright}, which no cut that can be tried holds" if effect.out_of_reach else _TOO_LARGE
            cause = f"cannot be shown to meet the tolerance: {why}"
        if model.cut_keys[place]:
            remedy = (
                "No higher one within the limits does much better. To solve the model as cut, give it and"
            )
        elif place == OCCUPATION and model.has_matrices_on_bosons:
            remedy = "Make the operators with more levels. To solve the model as cut,"
        else:
            left_out = (
                "so that nothing is cut"
                if place == OCCUPATION and model.particles
                else "for the run to choose"
            )
            remedy = f"Raise it, or leave it out {left_out}. To solve the model as cut,"
        if system.rigid & set(positions):
            cause += ". It was judged against a lower cut, as a matrix on it is no polynomial in b and b†"
        value = described_cuts(model)[place].value
        return f'{place} = {value} {cause}. {remedy} add "{place}" to model.intended.'

    def higher_cuts(self) -> Cuts | None:
        """For a result that was counted: higher values for the open cuts that proved too low, if any help."""
        model, effect, wanted = self._model, self._effect, self._wanted
        if not effect.is_known:
            return None
        floor = risen(effect, blamed(effect, self._shortfall))
        entries = [entry for array in wanted.observables.values() for entry in fused_entries(model, array)]
        expected = expected_shortfall(wanted, entries)(Effect(effect.study, effect.levels))
        if floor == effect.levels or expected > 1:  # the choice itself has found no better
            return None
        # The run has shown by how much the trials fall short of it.
        aim = AIM * min(expected / max(self._shortfall(effect), AIM), 1.0)
        return choose(model, wanted, effect.study.system.cuts(floor), max(aim, 1e-3 * AIM))


_TOO_LARGE = "even the few sites around one cut are too large to be solved at a higher one"


def effect_in(model: Model, result: Result) -> Effect:
    """That of the model's cuts, with pieces scaled to the weight that the run found in the top levels."""
    study = study_of(model)
    return Effect(study, study.system.levels(model.cuts), top=result.top_level_weight)


def state_error(effect: Effect, result: Result, tolerance: float) -> float:
    """The relative change of the steady state. If there are several, the cuts must not be what makes them."""
    if result.unique_steady_state is False:
        return 0.0 if effect.is_known and not effect.changes_steady_states else np.inf
    return effect.state(tolerance)


def observable_errors(
    effect: Effect, model: Model, array: OperatorArray, found: Observable, wanted: Tolerances
) -> np.ndarray:
    """For each entry. A piece can be emptier than the run, so the run's own value also sets a scale."""
    errors = effect.observable(fused_entries(model, array), aimed_error(found, found.error, wanted))
    if effect.is_whole or not effect.is_known or array.measures:
        return errors
    relative = effect.state(wanted.relative_tolerance or wanted.tolerance)
    return np.maximum(errors, relative * np.hypot(found.re, found.im).ravel())


def derived_errors(
    derived: Derived, observables: Mapping[str, Observable], added: Mapping[str, np.ndarray]
) -> np.ndarray:
    """From what the cuts add to each observable. Those moves may have any signs, so none cancels."""
    parts = {name: Part(np.ravel(observables[name])[None], errors) for name, errors in added.items()}
    is_known = all(np.isfinite(errors).all() for errors in added.values())
    found = evaluate(derived, parts) if is_known else None
    return found.errors if found else np.full(len(derived.formulas), np.inf)


def widened(found: Observable, added: np.ndarray) -> Observable:
    """Where the cuts' effect is not known, the error is the value's own size, and at least 1."""
    added = np.reshape(added, np.shape(found.error))
    known = np.isfinite(added)
    error = np.hypot(found.error, np.where(known, added, np.maximum(np.hypot(found.re, found.im), 1)))
    return found.model_copy(
        update={"error": error.tolist(), "converged": found.converged and bool(known.all())}
    )


def described_cuts(model: Model, too_low: list[str] | None = None) -> dict[str, Cut]:
    return {
        place: Cut(
            value=cuts[0] if len(set(cuts)) == 1 else cuts,
            chosen=model.cut_keys[place],
            too_low=place in (too_low or ()),
        )
        for place, cuts in model.cuts.items()
    }

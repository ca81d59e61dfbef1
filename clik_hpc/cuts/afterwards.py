"""The effect of the cuts on what is measured after a run: observables, reduced states and analyses.

An analysis of a small model is made again at higher cuts. On a long chain, each of its values gets the
relative error of the steady state and of the eigenvalues, and more if it starts from a state near the cut.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from clik_hpc._converged import Tolerances, aimed_error, allowed_error, judged_array
from clik_hpc._errors import InputError
from clik_hpc._result import Observable, Record, Result
from clik_hpc.analysis.dense import ExactModes
from clik_hpc.analysis.modes import Modes
from clik_hpc.analysis.steady import steady_part
from clik_hpc.contract.settings import Solver
from clik_hpc.cuts.counting import derived_errors, effect_in, observable_errors, widened
from clik_hpc.cuts.effect import Effect, allowance, blurred
from clik_hpc.cuts.pieces import study_of
from clik_hpc.cuts.system import boson
from clik_hpc.exact.observables import as_observable, operator_norms
from clik_hpc.exact.solve import solve_exact
from clik_hpc.measures.derived import UNDEFINED, evaluate
from clik_hpc.models.algebra.operators import Matrix, OperatorArray
from clik_hpc.models.chain_states import product_vectors
from clik_hpc.models.compile.observables import Observer
from clik_hpc.models.generator import Derived, Measured
from clik_hpc.models.model import Model

Found = TypeVar("Found", bound=Record | dict[str, Any])
Lift = Callable[[Any], Any]
"""Takes an observable to the cuts of the modes that are analysed, and leaves a name as it is."""

_MARGIN = 4.0
"""As for any value that is compared at one higher cut only."""
_APART = ("exact_distance", "mpemba")
"""The first compares two methods on the model as cut, and the second has the eigenvalues' errors already."""
_OF_LEFT_MODES = ("left", "symmetric", "random")
"""Overlaps with left modes of norm 1. That norm grows without bound with a cut, unless a total limits it."""


def counted_expectation(
    model: Model | None,
    result: Result,
    array: OperatorArray,
    measured: Measured,
    found: Observable,
    wanted: Tolerances,
) -> Observable:
    """Tr(O ρ), with the error that it would have had as one of the run's observables."""
    if not result.cuts:
        return found
    return judged_array(widened(found, added_errors(model, result, array, measured, found, wanted)), wanted)


def added_errors(
    model: Model | None,
    result: Result,
    array: OperatorArray,
    measured: Measured,
    found: Observable,
    wanted: Tolerances,
) -> np.ndarray:
    """Without the model, only the change of the steady state that the result records can be used."""
    if model is not None:
        return observable_errors(effect_in(model, result), model, array, found, wanted)
    change = _MARGIN * result.state_error_from_cuts
    if not measured.measures:
        return change * operator_norms(measured.entries)
    # A coherence can move by the root of what a population does.
    return np.array(
        [blurred(m, change**0.5 if m.kind == "negativity" else change) for m in measured.measures]
    )


def counted_derived(
    model: Model | None,
    modes: Modes,
    observer: Observer,
    derived: Derived,
    arrays: Mapping[str, OperatorArray],
) -> Observable:
    """A function of these observables, with the error that it would have had as one of the run's."""
    result, wanted = modes.result, modes.solver
    measured = {name: observer.measured(array) for name, array in arrays.items()}
    parts = {name: steady_part(modes, each) for name, each in measured.items()}
    if (found := evaluate(derived, parts)) is None:
        raise InputError(f"the expression {UNDEFINED}")
    record = found.record(derived)
    if result.cuts:
        own = {
            k: as_observable(part.estimates[0], part.errors, measured[k], True) for k, part in parts.items()
        }
        added = {k: added_errors(model, result, arrays[k], measured[k], own[k], wanted) for k in own}
        record = widened(record, derived_errors(derived, own, added))
    return judged_array(record, wanted, result.modes[0])


def counted_reduced_state(
    model: Model | None, result: Result, sites: Sequence[int], found: Observable, wanted: Tolerances
) -> Observable:
    """Each entry gets the largest change of any entry, summed over the sites.

    That of a coherence can be the root of a population's, which is all that the result itself records.
    """
    if not result.cuts:
        return found
    if model is None:
        added = np.sqrt(result.state_error_from_cuts)
    else:
        effect, aim = effect_in(model, result), aimed_error(found, found.error, wanted)
        added = sum(effect.reduced_state(model.layout.positions[site], aim) for site in sites)
    return judged_array(widened(found, np.full(np.shape(found.error), added)), wanted)


def counted_analysis(
    modes: Modes, analyse: Callable[[Modes, Lift], Found], states: Sequence[Any] = ()
) -> Found:
    """What `analyse` gives for the modes, with the cuts' effect in each error and each flag.

    `states` are those that it starts from, as they were written.
    """
    found = analyse(modes, lambda observable: observable)
    if not (modes.result.cuts and found):
        return found
    model, effect = modes.model, effect_in(modes.model, modes.result)
    higher = None
    if effect.is_known and effect.is_whole and len(effect.pieces) == 1:
        with suppress(InputError):  # too large, or a state that cannot be taken to other cuts
            raised, result = _solved_higher(model, modes.solver, tuple(effect.levels.items()))

            def lift(observable: Any) -> Any:
                return _lifted(observable, raised) if isinstance(observable, Measured) else observable

            observables = {name: lift(each) for name, each in modes.observables.items()}
            higher = _plain(analyse(ExactModes(raised, result, observables, modes.solver), lift))
    tree = _plain(found)
    _widen(tree, higher, _relative_error(effect, modes, states), modes.solver, bool(model.particles))
    return tree if isinstance(found, dict) else found.model_validate(tree)  # type: ignore[return-value]


def _plain(found: Record | dict[str, Any]) -> Any:
    return found if isinstance(found, dict) else found.model_dump(mode="json")


@lru_cache(maxsize=1)
def _solved_higher(model: Model, solver: Solver, levels: tuple[tuple[int, int], ...]) -> tuple[Model, Result]:
    study = study_of(model)
    raised = model.with_cuts(study.system.cuts(study.higher(dict(levels), dict(levels)), given_too=True))
    return raised, solve_exact(raised, **solver.for_exact())


def _lifted(measured: Measured, model: Model) -> Measured:
    """The same forms on the bosons of `model`, which have other cuts."""

    def resized(position: int, vector: np.ndarray) -> np.ndarray:
        if vector.ndim > 1:  # of an MPO
            return np.apply_along_axis(partial(resized, position), 1, vector)
        if len(vector) == len(model.layout.sites[position].trace):
            return vector
        matrix = Matrix(round(len(vector) ** 0.5), vector.astype(complex).tobytes())
        return boson(model.layout.sites[position].ket.dimension - 1).ket.matrix(((matrix, False),)).ravel()

    entries = [
        [(value, {k: resized(k, vector) for k, vector in vectors.items()}) for value, vectors in covector]
        for covector in measured.entries
    ]
    return replace(measured, entries=entries)


def _relative_error(effect: Effect, modes: Modes, states: Sequence[Any]) -> float:
    """The weight that reaches the cut M falls by one factor with each level, so from n it is η^(1 − n/M)."""
    model, solver = modes.model, modes.solver
    values = modes.result.eigenvalues[1:]
    moves = effect.modes(values, solver.modes, solver.tolerance) / allowance(values, 1.0)
    error = min(max([effect.state(solver.tolerance), *moves]), 1.0)
    errors = [error]
    for state in states if effect.study.system.bosons else ():
        try:
            vectors = product_vectors(model, state, project=True)
        except InputError:  # not a product, so nothing is known of its levels
            return 1.0
        for position in effect.study.system.bosons:
            cut = effect.levels[position]
            weights = np.abs(vectors[position][:: cut + 2])
            errors.append(weights @ error ** np.linspace(1, 0, cut + 1) / weights.sum())
    return min(_MARGIN * max(errors), 1.0)


def _widen(
    tree: Any, higher: Any, relative: float, wanted: Tolerances, has_total: bool, beside: Sequence[float] = ()
) -> Any:
    """Widen each error in a record's JSON, in place, and lower the flags of those that miss the tolerance.

    Returns whether the cuts make any miss it; for a list, that is said of each entry. A list of single
    values is one array, so each is judged with those `beside` it.
    """
    if isinstance(tree, list):
        others = higher if isinstance(higher, list) and len(higher) == len(tree) else [None] * len(tree)
        values = [each["value"] for each in tree if isinstance(each, dict) and "value" in each]
        return [
            np.any(_widen(*pair, relative, wanted, has_total, values))
            for pair in zip(tree, others, strict=True)
        ]
    if not isinstance(tree, dict):
        return False
    if "error" in tree and ("value" in tree or "re" in tree):
        misses = [_widen_values(tree, higher, relative, wanted, beside)]
    else:
        misses = [
            _widen(
                inner,
                (higher or {}).get(key),
                1.0 if key in _OF_LEFT_MODES and not has_total else relative,
                wanted,
                has_total,
            )
            for key, inner in tree.items()
            if key not in ("converged", *_APART)
        ]
    if "converged" in tree:
        flags = np.array(tree["converged"])
        for own in misses:
            flags = flags & ~np.array(own if np.shape(own) == flags.shape else np.any(own))
        tree["converged"] = flags.tolist()
    return any(map(np.any, misses))


def _widen_values(
    tree: dict[str, Any], higher: Any, relative: float, wanted: Tolerances, beside: Sequence[float]
) -> Any:
    def values(own: dict[str, Any]) -> np.ndarray:
        return np.array(own.get("value", own.get("re")), float) + 1j * np.array(own.get("im", 0), float)

    own, old = values(tree), np.array(tree["error"], float)
    added = np.full(own.shape, relative * np.abs(np.nan_to_num(own)).max(initial=0))
    if higher and values(higher).shape == own.shape:
        # The other's error hides a change only as far as it exceeds this one's.
        moved = _MARGIN * np.abs(values(higher) - own) + np.maximum(np.array(higher["error"], float) - old, 0)
        added = np.where(np.isnan(moved), added, moved)
    new = np.hypot(old, added)
    tree["error"] = np.where(np.isnan(new), np.array(None), new).tolist()
    allowed = allowed_error(np.append(own, beside), wanted)
    misses = (new > allowed) & ((old <= allowed) | (added > old))
    return misses.reshape(len(misses), -1).any(axis=1) if misses.ndim else bool(misses)

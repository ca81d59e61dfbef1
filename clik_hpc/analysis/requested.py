"""An `[analysis]` table: its checks before a run, and its evaluation after."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from clik_hpc._errors import InputError
from clik_hpc.analysis.correlations import check_square, correlations
from clik_hpc.analysis.modes import Modes, known_observable, require_linear
from clik_hpc.analysis.ratios import mpemba_ratios
from clik_hpc.analysis.records import Findings, Relaxation
from clik_hpc.analysis.settings import Analysis, Curve
from clik_hpc.models.algebra.operators import OperatorArray
from clik_hpc.models.chain_states import check_sampling, check_state, read_state
from clik_hpc.models.generator import Measured
from clik_hpc.models.language.messages import at
from clik_hpc.models.model import Model

Found = TypeVar("Found")


def check(
    settings: Analysis, model: Model, observables: Mapping[str, Measured | OperatorArray], modes: int = 2
) -> None:
    """Refuse what could only fail after the run. `modes` is the solver's count of slow modes."""
    for name in settings.correlations:
        with at("analysis.correlations"):
            shape = observables[known_observable(name, observables)].shape
        with at(f"analysis.correlations: {name}"):
            check_square(shape)
            require_linear(observables[name])
    for name in settings.mode_expectations:
        with at("analysis.mode_expectations"):
            require_linear(observables[known_observable(name, observables)])
    for number, curve in enumerate(settings.relaxation):
        with at(f"analysis.relaxation[{number}].observable"):
            require_linear(observables[known_observable(curve.observable, observables)])
    for name, pattern in settings.states.items():
        with at(f"analysis.states.{name}"):
            check_state(model, pattern)
    if settings.sampled_overlaps:
        with at("analysis.sampled_overlaps"):
            check_sampling(model, settings.sampled_overlaps)
    for key, needed in {"mpemba": 2, "sampled_overlaps": 1, "relaxation": 1}.items():
        if getattr(settings, key) and modes < needed:
            raise InputError(f"analysis.{key}: it needs solver.modes = {needed} or more, not {modes}")
    if settings.exact_distance:
        from clik_hpc.analysis.distance import check_small

        with at("analysis.exact_distance"):
            check_small(model)


def evaluate(settings: Analysis, modes: Modes) -> dict[str, Any]:
    """`Result.analysis`. What this run cannot give is listed under "skipped", and costs nothing else."""
    if settings == Analysis():
        return {}
    # These need the compiled engine, which checking a job does without.
    from clik_hpc.analysis.distance import exact_distance
    from clik_hpc.analysis.expectations import mode_expectations
    from clik_hpc.analysis.overlaps import overlaps, sampled_overlaps
    from clik_hpc.analysis.relaxation import default_times, relaxation

    skipped: list[str] = []

    def attempt(key: str, wanted: object, compute: Callable[[], Found]) -> Found | None:
        try:
            return compute() if wanted else None
        except InputError as error:
            skipped.append(f"analysis.{key}: {error}")
            return None

    def each(key: str, asked: Mapping[str, Any], compute: Callable[[Modes, Any], Found]) -> dict[str, Found]:
        found = {name: attempt(key, True, partial(compute, modes, value)) for name, value in asked.items()}
        return {name: value for name, value in found.items() if value}

    def follow(modes: Modes, curve: Curve) -> Relaxation:
        times = default_times(modes.result, curve.until, curve.points)
        found = relaxation(
            modes, curve.observable, read_state(modes.model, settings.states[curve.state]), times
        )
        return found.model_copy(update={"state": curve.state})

    samples = settings.sampled_overlaps
    findings = Findings(
        correlations=each("correlations", {name: name for name in settings.correlations}, correlations),
        mpemba=attempt("mpemba", settings.mpemba, partial(mpemba_ratios, modes.result, modes.solver.modes)),
        overlaps=each(
            "states", settings.states, lambda _, state: overlaps(modes, read_state(modes.model, state))
        ),
        sampled_overlaps=attempt(
            "sampled_overlaps", samples, partial(sampled_overlaps, modes, samples, settings.seed)
        ),
        relaxation=list(each("relaxation", {repr(c): c for c in settings.relaxation}, follow).values()),
        mode_expectations=each(
            "mode_expectations", {name: name for name in settings.mode_expectations}, mode_expectations
        ),
        exact_distance=attempt("exact_distance", settings.exact_distance, partial(exact_distance, modes)),
        skipped=skipped,
    )
    return {key: value for key, value in findings.model_dump(mode="json").items() if value}

"""The errors of steady-state observables: |Tr(O δρ)| ≤ ‖O‖ ‖δρ‖₁."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from clik_hpc._converged import judged, judged_array
from clik_hpc._result import Observable, Result
from clik_hpc.exact.records import Demand, LevelErrors, SectorSpectrum
from clik_hpc.measures.derived import Part, with_derived
from clik_hpc.measures.entanglement import bound
from clik_hpc.models.generator import Covector, Derived, Measured, is_product, summed_sizes

_FAINT = 1e-8
"""Of its operator's norm: how small an array, or a divisor, is taken to be before it is known."""


def operator_norms(entries: Sequence[Covector]) -> np.ndarray:
    """For each form Tr(O ρ), a bound on ‖O‖. Its error is this times that of the state in the trace norm."""
    known: dict[int, tuple[float, np.ndarray]] = {}  # with the vector, so that its id stays its own

    def norm(_: int, vector: np.ndarray) -> float:
        if id(vector) not in known:  # ‖A‖² ≤ ‖A‖₁ ‖A‖∞
            matrix = np.abs(vector).reshape(math.isqrt(len(vector)), -1)
            known[id(vector)] = math.sqrt(matrix.sum(axis=0).max() * matrix.sum(axis=1).max()), vector
        return known[id(vector)][0]

    return np.array([summed_sizes(entry, norm) for entry in entries], float)


def form_errors(entries: Sequence[Covector], steady_error: float, level_errors: LevelErrors) -> np.ndarray:
    """Of each Tr(O ρ). A product errs by no more than the entries do that one of its factors picks."""
    errors, levels = steady_error * operator_norms(entries), [*map(np.array, level_errors)]

    def picked(factors: dict[int, np.ndarray]) -> float:
        if not (factors and is_product(factors)):
            return math.inf
        sizes = {j: np.abs(vector) for j, vector in factors.items()}
        least = min(own[: len(levels[j])] @ levels[j] / (own.max() or 1) for j, own in sizes.items())
        return least * math.prod(own.max() for own in sizes.values())

    if not levels:
        return errors
    return np.fmin(errors, [sum(abs(c) * picked(factors) for c, factors in entry) for entry in entries])


def exact_errors(
    measured: Measured, values: np.ndarray, steady_error: float, level_errors: LevelErrors = ()
) -> np.ndarray:
    """Of these values of an observable, in a state with the errors that `SectorSpectrum` names so."""
    if not measured.measures:
        return form_errors(measured.entries, steady_error, level_errors)
    # As a vector, a state is no shorter than the fully mixed one.
    scales = (math.sqrt(m.levels) if m.kind == "operator_entanglement" else 1 for m in measured.measures)
    both = zip(measured.measures, values.real, scales, strict=True)
    return np.array([bound(measure, value, scale * steady_error) for measure, value, scale in both])


def allowed_steady_error(
    observables: Mapping[str, Measured], tolerance: float, relative: float | None, *, derived: bool = False
) -> float:
    """The ‖δρ‖₁ at which every entry meets the tolerance, or the `relative` one."""
    if relative or derived or any(each.measures for each in observables.values()):
        tolerance = min(tolerance, _FAINT * (relative or tolerance))
    norms = operator_norms([entry for each in observables.values() for entry in each.entries])
    return tolerance / float(norms.max(initial=1.0))


def as_observable(values: np.ndarray, errors: np.ndarray, measured: Measured, converged: bool) -> Observable:
    re, im, error = (array.reshape(measured.shape).tolist() for array in (values.real, values.imag, errors))
    return Observable(re=re, im=im, error=error, converged=converged, **measured.naming)


def with_observables(
    result: Result,
    observables: Mapping[str, Measured],
    values: np.ndarray,
    steady: SectorSpectrum,
    demand: Demand,
    derived: Mapping[str, Derived],
) -> Result:
    """The finished result. `values` holds every observable's entries in turn."""
    records, parts = {}, {}
    for name, measured in observables.items():
        own, values = np.split(values, [math.prod(measured.shape)])
        errors = exact_errors(measured, own, *steady.errors)
        parts[name] = Part(own[None], errors, measured)
        records[name] = judged_array(as_observable(own, errors, measured, True), demand)
    notes = [
        f"The steady state is too ill-conditioned to give {name} within the tolerance."
        for name, record in records.items()
        if not record.converged
    ]
    update = {
        "observables": records,
        "converged": result.converged and not notes,
        "notes": result.notes + notes,
    }
    result = with_derived(result.model_copy(update=update), derived, parts)
    return judged(result, demand, steady_wanted=not demand.modes)

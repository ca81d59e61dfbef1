"""The errors of steady-state observables: |Tr(O δρ)| ≤ ‖O‖ ‖δρ‖₁."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from clik_hpc._converged import judged, judged_array
from clik_hpc._result import Observable, Result
from clik_hpc.exact.records import Demand
from clik_hpc.models.generator import Covector, Measured

_FAINT = 1e-8
"""Of its operator's norm: how small an array is taken to be, before it is known."""


def operator_norms(entries: Sequence[Covector]) -> np.ndarray:
    """For each form Tr(O ρ), a bound on ‖O‖. Its error is this times that of the state in the trace norm."""
    known: dict[int, float] = {}

    def norm(vector: np.ndarray) -> float:
        if id(vector) not in known:  # ‖A‖² ≤ ‖A‖₁ ‖A‖∞
            matrix = np.abs(vector).reshape(math.isqrt(len(vector)), -1)
            known[id(vector)] = math.sqrt(matrix.sum(axis=0).max() * matrix.sum(axis=1).max())
        return known[id(vector)]

    return np.array(
        [sum(abs(c) * math.prod(map(norm, v.values())) for c, v in terms) for terms in entries], float
    )


def allowed_steady_error(
    observables: Mapping[str, Measured], tolerance: float, relative: float | None
) -> float:
    """The ‖δρ‖₁ at which every entry meets the tolerance, or the `relative` one."""
    tolerance = tolerance if relative is None else min(tolerance, _FAINT * relative)
    norms = operator_norms([entry for each in observables.values() for entry in each.entries])
    return tolerance / float(norms.max(initial=1.0))


def as_observable(values: np.ndarray, errors: np.ndarray, measured: Measured, converged: bool) -> Observable:
    re, im, error = (array.reshape(measured.shape).tolist() for array in (values.real, values.imag, errors))
    return Observable(re=re, im=im, error=error, converged=converged, **measured.naming)


def with_observables(
    result: Result,
    observables: Mapping[str, Measured],
    values: np.ndarray,
    steady_error: float,
    demand: Demand,
) -> Result:
    """The finished result. `values` holds every observable's entries in turn."""
    records = {}
    for name, measured in observables.items():
        errors = steady_error * operator_norms(measured.entries)
        own, values = values[: len(errors)], values[len(errors) :]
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
    return judged(result.model_copy(update=update), demand, steady_wanted=not demand.modes)

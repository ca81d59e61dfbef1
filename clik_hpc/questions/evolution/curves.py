"""From flat arrays of values and errors, with a row for each time, to the record of a result."""

from collections.abc import Mapping, Sequence

import numpy as np

from clik_hpc._result import Curve, Evolved
from clik_hpc.exact.observables import exact_errors
from clik_hpc.measures.in_time import places
from clik_hpc.models.generator import Measured


def rounding_errors(
    observables: Mapping[str, Measured], values: np.ndarray, distances: np.ndarray
) -> np.ndarray:
    """If the state at each time errs by that distance in the trace norm."""
    errors = np.zeros(values.shape)
    for name, own in places(observables).items():
        measured = observables[name]
        if measured.measures:
            errors[:, own] = [
                exact_errors(measured, *pair) for pair in zip(values[:, own], distances, strict=True)
            ]
        else:
            errors[:, own] = np.outer(distances, exact_errors(measured, values[0, own], 1.0))
    return errors


def split(observables: Mapping[str, Measured], flat: np.ndarray) -> list[np.ndarray]:
    """An array for each observable, with time as the first axis."""
    return [flat[:, own].reshape(-1, *observables[name].shape) for name, own in places(observables).items()]


def as_record(
    observables: Mapping[str, Measured], times: Sequence[float], values: np.ndarray, errors: np.ndarray
) -> Evolved:
    """Its flags are left for `cuts.replies` to judge."""
    curves = {}
    arrays = zip(split(observables, values), split(observables, errors), strict=True)
    for (name, measured), (own, error) in zip(observables.items(), arrays, strict=True):
        curves[name] = Curve(
            re=own.real.tolist(),
            im=own.imag.tolist(),
            error=error.tolist(),
            converged=True,
            along="time",
            points=list(times),
            **measured.naming,
        )
    return Evolved(times=list(times), observables=curves, converged_until=None)

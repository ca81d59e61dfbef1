"""The `[derived]` table at each time."""

from collections.abc import Mapping

import numpy as np

from clik_hpc._result import Curve
from clik_hpc.measures.derived import Part, evaluate
from clik_hpc.models.generator import Derived


def derived_curve(derived: Derived, curves: Mapping[str, Curve]) -> tuple[Curve, list[float]]:
    """From the observables' curves; and the times at which it has no value, as 0 / 0 has none.

    There it stands as 0 ± 1.
    """
    arrays = {name: (curve[:], np.array(curve.error)) for name, curve in curves.items()}
    times, lacking = next(iter(curves.values())).points, []
    errors = np.ones((len(times), len(derived.formulas)))
    values = np.zeros(errors.shape, complex)
    for k, time in enumerate(times):
        parts = {name: Part(own[k].reshape(1, -1), error[k].ravel()) for name, (own, error) in arrays.items()}
        if found := evaluate(derived, parts):
            values[k], errors[k] = found.values, found.errors
        else:
            lacking.append(time)
    re, im, error = (each.reshape(-1, *derived.shape).tolist() for each in (values.real, values.imag, errors))
    naming = {"hermitian": not values.imag.any(), "along": "time", "points": times, **derived.naming}
    return Curve(re=re, im=im, error=error, converged=not lacking, **naming), lacking

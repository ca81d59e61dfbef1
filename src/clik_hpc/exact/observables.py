"""The errors of steady-state observables: |Tr(O δρ)| ≤ ‖O‖ ‖δρ‖₁."""

import math
from collections.abc import Mapping

import numpy as np

from clik_hpc._result import Observable, Result
from clik_hpc.models.generator import Measured


class ObservableBounds:
    """Values are flat: every observable's entries in turn."""

    def __init__(self, observables: Mapping[str, Measured]) -> None:
        known: dict[int, float] = {}

        def norm(vector: np.ndarray) -> float:
            if id(vector) not in known:  # ‖A‖² ≤ ‖A‖₁ ‖A‖∞
                matrix = np.abs(vector).reshape(math.isqrt(len(vector)), -1)
                known[id(vector)] = math.sqrt(matrix.sum(axis=0).max() * matrix.sum(axis=1).max())
            return known[id(vector)]

        self._norms = {
            name: np.reshape(
                [sum(abs(c) * math.prod(map(norm, v.values())) for c, v in terms) for terms in each.entries],
                each.shape,
            )
            for name, each in observables.items()
        }

    def steady_error(self, tolerance: float) -> float:
        """The ‖δρ‖₁ at which every entry meets the tolerance."""
        return tolerance / max([1.0, *(float(norms.max()) for norms in self._norms.values())])

    def added_to(self, result: Result, values: np.ndarray, steady_error: float, tolerance: float) -> Result:
        observables = {}
        for name, norms in self._norms.items():
            own, values, errors = (
                values[: norms.size].reshape(norms.shape),
                values[norms.size :],
                steady_error * norms,
            )
            observables[name] = Observable(
                re=own.real.tolist(),
                im=own.imag.tolist(),
                error=errors.tolist(),
                converged=bool(errors.max() <= tolerance),
            )
        notes = [
            f"The steady state is too ill-conditioned to give {name} within the tolerance."
            for name, observable in observables.items()
            if not observable.converged
        ]
        update = {"observables": observables, "converged": result.converged and not notes}
        return result.model_copy(update={**update, "notes": result.notes + notes})

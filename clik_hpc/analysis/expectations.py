"""Observables in the decaying modes."""

from dataclasses import replace

import numpy as np

from clik_hpc._converged import judged_array
from clik_hpc._result import Observable
from clik_hpc.analysis.modes import Modes
from clik_hpc.analysis.records import ModeExpectations
from clik_hpc.analysis.steady import expectation
from clik_hpc.exact.observables import as_observable
from clik_hpc.models.generator import Measured


def mode_expectations(modes: Modes, observable: str | Measured) -> ModeExpectations:
    """Tr(O r_j). A decaying mode has norm 1, and the phase that makes its largest entry positive.

    Of a repeated eigenvalue, r_j is the first mode.
    """
    measured = modes.measured(observable)
    complex_ = replace(measured, naming=measured.naming | {"hermitian": False})  # a mode is not Hermitian
    values = (
        modes.forms("right", measured.entries, modes.listed) / modes.norms("right", modes.listed)[..., None]
    )
    found: list[Observable | None] = []
    for number, mode in enumerate(modes.result.modes):
        if np.isnan(values[0, number]).any() or (number == 0 and modes.is_whole(0) is False):
            found.append(None)
        elif number == 0:
            found.append(expectation(modes, complex_))
        else:
            estimates = _in_phase(values[:, number])
            # One entry may agree by chance, so all answer for the largest error.
            errors = np.full(estimates.shape[1], modes.errors(estimates, number).max())
            found.append(
                judged_array(as_observable(estimates[0], errors, complex_, True), modes.solver, mode)
            )
    return ModeExpectations(modes=found)


def _in_phase(estimates: np.ndarray) -> np.ndarray:
    sizes = np.abs(estimates[0])
    # A mirror makes entries equal in size; the first of them decides, and not rounding.
    largest = np.argmax(sizes >= 0.98 * sizes.max())
    first = estimates[0] * np.exp(-1j * np.angle(estimates[0, largest]))
    return estimates * np.exp(1j * np.angle(estimates.conj() @ first))[:, None]

"""The error of a steady-state observable, be it declared or measured after the run."""

import numpy as np

_SAFETY = 2  # estimates share part of their error
_LEAST_SIZE = 0.5  # an observable that vanishes still errs as one of order 1 does


def observable_drift(estimates: np.ndarray) -> np.ndarray:
    """From one observable's entries in the latest steady state, and at a shorter T or a smaller χ."""
    return _SAFETY * np.abs(estimates - estimates[0]).max(axis=0)


def observable_errors(estimates: np.ndarray, relative: float) -> np.ndarray:
    """The drift, and what the steady state's own `relative` error adds."""
    return observable_drift(estimates) + relative * np.abs(estimates[0]).max(initial=_LEAST_SIZE)

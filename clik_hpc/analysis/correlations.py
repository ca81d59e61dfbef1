"""The condensate's occupation and the correlation length."""

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc._result import Value
from clik_hpc.analysis.modes import Modes, Pick, SteadyValues
from clik_hpc.analysis.records import Correlations, LengthFit, OccupationAt
from clik_hpc.analysis.steady import expectation
from clik_hpc.models.generator import Measured

PARAMETERS = 4
LONGEST = 1e4
"""In chain lengths: a longer ξ is called infinite."""
SIGNIFICANT = 2.0
"""In errors: a smaller entry, or a smaller change along the row, may be noise."""
_ROUNDING = 1e-12


def check_square(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"correlations need a square matrix, such as bdag[i] * b[j], and this has the shape {shape}"
        )


def correlations(modes: Modes, observable: str | Measured) -> Correlations:
    """The steady state's matrix C, its largest eigenvalue N₀, and the paper's fit to its tail."""
    measured = modes.measured(observable)
    shape = measured.shape
    check_square(shape)
    matrix = modes.result.observables.get(observable) if isinstance(observable, str) else None
    if matrix is None:
        matrix = expectation(modes, measured)
    estimates = modes.forms("right", measured.entries, [Pick(0)]).reshape(-1, *shape)
    matrix = matrix.model_copy(update=measured.naming)
    values, errors = np.array(matrix.re) + 1j * np.array(matrix.im), np.array(matrix.error)

    # Singular values are the eigenvalues of a positive matrix, and exist for any other too.
    left, singular, right = np.linalg.svd(values)
    error = np.abs(left[:, 0]) @ errors @ np.abs(right[0])
    krylov, evolved = modes.history(measured.entries)
    others = [estimate for estimate in estimates if np.isfinite(estimate).all()]
    return Correlations(
        matrix=matrix,
        occupation=Value(value=singular[0], error=error),
        fit=fit_length(values, errors, others),
        krylov_history=[_occupation(steady, shape) for steady in krylov],
        evolved_history=[_occupation(steady, shape) for steady in evolved],
    )


def _occupation(steady: SteadyValues, shape: tuple[int, ...]) -> OccupationAt:
    value = float(np.linalg.norm(steady.values.reshape(shape), 2))
    return OccupationAt(time=steady.time, bond_dimension=steady.bond_dimension, value=value)


def fit_length(matrix: np.ndarray, errors: np.ndarray, others: list[np.ndarray]) -> LengthFit | None:
    """Fit the row at a quarter of the chain, short of the last site. None if too few points exceed the noise.

    The error of 1/ξ is the fit's standard error, plus its spread over `others`, estimates of the same matrix.
    There is no length where that error allows 1/ξ = 0.
    """
    length, origin = len(matrix), len(matrix) // 4
    distances = np.arange(1, length - origin - 1)
    tail, noise = np.abs(matrix[origin, origin + distances]), SIGNIFICANT * errors[origin, origin + distances]
    if np.count_nonzero(tail > noise + _ROUNDING) <= PARAMETERS:
        return None
    if (tail - noise).max() <= (tail + noise).min():  # constant within its errors
        (rate, *coefficients), error = (0.0, 0.0, 0.0, tail.mean()), 0.0
    else:
        (rate, *coefficients), error = _fit(distances, tail)
        rates = [_fit(distances, np.abs(other[origin, origin + distances]))[0][0] for other in others]
        error += max((abs(other - rate) for other in rates), default=0)
    finite = rate * length * LONGEST > 1 and rate > error
    return LengthFit(
        origin=origin,
        distances=distances.tolist(),
        length=Value(value=1 / rate, error=error / rate**2) if finite else None,
        inverse_length=Value(value=rate, error=error),
        coefficients=tuple(coefficients),
        exceeds_chain=rate * length < 1,
    )


def fitted_curve(fit: LengthFit, distances: np.ndarray) -> np.ndarray:
    return _ansatz(np.array([fit.inverse_length.value, *fit.coefficients]), distances)


def _ansatz(parameters: np.ndarray, distances: np.ndarray) -> np.ndarray:
    rate, amplitude, power, offset = parameters
    return amplitude * np.exp(-rate * distances - power * np.log(distances)) + offset


def _fit(distances: np.ndarray, tail: np.ndarray) -> tuple[np.ndarray, float]:
    """(1/ξ, c₁, c₂, c₃), none negative, and the standard error of the first."""
    from scipy.optimize import least_squares, nnls

    scale = tail.max()
    if np.ptp(tail) <= 1e-9 * scale:
        return np.array([0, 0, 0, tail.mean()]), 0.0

    def completed(rate: float, power: float) -> np.ndarray:
        """The amplitude and the offset enter linearly; solving for them leaves a well-behaved problem."""
        decay = _ansatz(np.array([rate, 1, power, 0]), distances)
        amplitude, offset = nnls(np.stack([decay / decay[0], np.ones_like(decay)], axis=1), tail)[0]
        return np.array([rate, amplitude / decay[0], power, offset])

    def misfit(shape: np.ndarray) -> np.ndarray:
        return (_ansatz(completed(*shape), distances) - tail) / scale

    starts = [(rate, power) for rate in np.geomspace(0.1 / len(tail), 3, 8) for power in (0.01, 0.5, 1.5)]
    starts.sort(key=lambda start: float(np.linalg.norm(misfit(np.array(start)))))
    tolerances = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-14)
    fits = [least_squares(misfit, start, bounds=(0, 30), max_nfev=200, **tolerances) for start in starts[:3]]
    best = min(fits, key=lambda fit: fit.cost)
    parameters = completed(*best.x)

    decay = _ansatz(np.array([best.x[0], 1, best.x[1], 0]), distances)
    slope = -parameters[1] * distances * decay
    rest = np.stack([decay / decay[0], np.log(distances) * decay / decay[0], np.ones_like(decay)], axis=1)
    rest = rest[:, [True, parameters[2] > 1e-8, parameters[3] > 0]]
    # Only the part of ∂/∂(1/ξ) that the other free parameters cannot mimic pins 1/ξ down.
    leverage = np.linalg.norm(slope - rest @ np.linalg.lstsq(rest, slope)[0])
    scatter = scale * np.sqrt(2 * best.cost / (len(tail) - 1 - rest.shape[1]))
    return parameters, float(scatter / max(leverage, 1e-12 * scale))

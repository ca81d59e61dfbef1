"""dy/dt = (A₀ + Σ_m g_m(t) A_m) y with sparse matrices, exact up to rounding.

On a step of length h, each g_m is a polynomial Σ_j g_mj s^j in s = (t − t₀) / h, and y = Σ_k y_k s^k with

    (k + 1) y_k+1 = h (A₀ y_k + Σ_m A_m Σ_j g_mj y_k−j).

What that leaves of the equation is bounded, and its integral bounds the error. The series gives y at every
time within the step, so more times cost no more steps.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.linalg
from numpy.polynomial import Legendre, Polynomial
from scipy.sparse import csr_array, eye_array

from clik_hpc._errors import InputError
from clik_hpc.exact.blocks import sparse_norm
from clik_hpc.models.language.envelopes import Course

_ACCURACY = 1e-12
"""Of one step, relative to the state."""
_ROUNDING = 1e-15
_NOISE = 1e-6
"""The most that rounding is taken to leave in an envelope, as in a short pulse at a late time."""
_TERMS, _DEGREE = 28, 12
"""Of the series and of the envelopes. With more terms, longer steps would lose digits to cancellation."""
_POWERS = np.array(
    [
        np.pad(Legendre.basis(k, [0, 1]).convert(kind=Polynomial).coef, (0, _DEGREE - k))
        for k in range(_DEGREE + 1)
    ]
)
_SHARES = 0.9 ** np.arange(300)
_LARGEST_DENSE = 1500
_OVERHEAD = 10_000
"""Of one term of the series, in entries of a sparse product."""


class Integrator:
    def __init__(
        self, matrices: Sequence[csr_array], course: Course, tick: Callable[[], None] = lambda: None
    ) -> None:
        """`tick` is called at each step, and may raise to stop."""
        constant, *self._driven = matrices
        self._frequency = float(constant.diagonal().imag.mean())  # a sector's own only turns its phase
        self._constant = csr_array(constant - 1j * self._frequency * eye_array(constant.shape[0]))
        self._norms = np.array([sparse_norm(each) for each in (self._constant, *self._driven)])
        self._course, self._tick = course, tick

    def states(self, y: np.ndarray, start: float, times: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
        """y at each of the rising times, and the sum of the 2-norms of all errors that were made so far."""
        states = self._by_exponentials if self._is_stiff(start, times) else self._by_series
        for time, (state, error) in zip(times, states(y, start, times), strict=True):
            if not np.isfinite(size := np.linalg.norm(state)):
                raise InputError(f"the state grows beyond any number before t = {time:g}")
            angle = self._frequency * (time - start)
            yield state * np.exp(1j * angle), error + _ROUNDING * (1 + abs(angle)) * float(size)

    def _is_stiff(self, start: float, times: np.ndarray) -> bool:
        """A dense exponential's cost grows only as log t, so it reaches the times of tiny gaps."""
        size, turns = self._constant.shape[0], self._norms[0] * (times[-1] - start)
        distinct = len({_rounded(step) for step in np.diff(times, prepend=start)})
        dense = distinct * (size**3 * (8 + np.log2(1 + turns)) / 8 + 10 * _OVERHEAD)
        return (
            not self._driven
            and size <= _LARGEST_DENSE
            and dense < 6 * turns * (self._constant.nnz + _OVERHEAD)
        )

    def _by_exponentials(
        self, y: np.ndarray, now: float, times: np.ndarray
    ) -> Iterator[tuple[np.ndarray, float]]:
        known, error = (np.inf, np.eye(0)), 0.0
        for time in times:
            self._tick()
            if _rounded(time - now) != _rounded(known[0]):  # an even grid needs one exponential
                known = time - now, scipy.linalg.expm((time - now) * self._constant.toarray())
            missed = self._norms[0] * (_ROUNDING * known[0] + abs(time - now - known[0])) + 10 * _ROUNDING
            error, y, now = error + missed * np.linalg.norm(y), known[1] @ y, time
            yield y, error

    def _by_series(self, y: np.ndarray, now: float, times: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
        terms, error, done = np.empty((_TERMS + 1, len(y)), complex), 0.0, int(times[0] == now)
        stops, step = np.append(self._course.kinks, np.inf), 4 / max(self._norms[0], 1e-300)
        yield from [(y, 0.0)] * done
        while done < len(times):
            self._tick()
            stop = min(stops[np.searchsorted(stops, now, "right")], times[-1])
            length, powers, misfit = self._fitted(now, min(step, stop - now))
            terms[0] = y
            count, share, missed = self._expand(terms, length, powers)
            error += missed + misfit * np.linalg.norm(y)
            end = stop if share * length == stop - now else now + share * length
            if end == now:
                raise InputError(f"the state changes too fast for double precision at t = {now:g}")
            until = int(np.searchsorted(times, end, "right"))
            for time in times[done:until]:
                yield _summed(((time - now) / length) ** np.arange(count), terms), error
            y, done = _summed(((end - now) / length) ** np.arange(count), terms), until
            step, now = step if end == stop else (1.2 if share < 1 else 2) * (end - now), end
            if not np.linalg.norm(y) < 1e100:
                raise InputError(f"the state grows beyond any number before t = {end:g}")

    def _fitted(self, start: float, length: float) -> tuple[float, np.ndarray, float]:
        """A step on which polynomials fit the envelopes; their coefficients; and ∫ ‖A − its fit‖ dt."""
        before = np.inf
        while self._driven:
            coefficients, misfits, areas = self._course.fit(start, start + length, _DEGREE)
            misfit, area = misfits @ self._norms[1:], areas @ self._norms[1:]
            is_noise = before / 8 < misfit < _NOISE * area or length < 1e-11 * start  # no halving would help
            if (misfit <= _ACCURACY or is_noise) and area <= _TERMS:
                noise = np.abs(coefficients) * length * self._norms[1:, None] < 0.01 * _ACCURACY
                return length, np.where(noise, 0, coefficients) @ _POWERS, misfit + 0.1 * _ACCURACY
            length, before = length / 2, misfit
        return length, np.zeros((0, _DEGREE + 1)), 0.0

    def _expand(self, terms: np.ndarray, length: float, powers: np.ndarray) -> tuple[int, float, float]:
        """Fill `terms` from the first. Returns their count, the s up to which they hold, and the error."""
        sizes, bound = [np.linalg.norm(terms[0])], length * self._norms[1:] @ np.abs(powers)
        bound[0] += length * self._norms[0]
        for k in range(_TERMS):
            total, first = self._constant @ terms[k], max(k - _DEGREE, 0)
            for matrix, own in zip(self._driven, powers, strict=True):
                total += matrix @ _summed(own[k - first :: -1], terms[first:])
            terms[k + 1] = total * (length / (k + 1))
            sizes.append(np.linalg.norm(terms[k + 1]))
            orders = np.arange(k + 2, k + 3 + _DEGREE)
            left = np.convolve(bound, sizes)[k + 1 :] / orders
            if left.sum() <= _ACCURACY * sizes[0]:
                break
        rounding = _ROUNDING * _SHARES[:, None] ** np.arange(len(sizes)) @ sizes
        errors = _SHARES[:, None] ** orders @ left + rounding
        best = int(np.argmax(errors <= 2 * _ACCURACY * sizes[0]))
        return len(sizes), _SHARES[best], errors[best]


def _summed(weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Of the first terms, with real weights."""
    return (np.ascontiguousarray(weights) @ terms[: len(weights)].view(np.float64)).view(np.complex128)


def _rounded(step: float) -> str:
    return f"{step:.12g}"

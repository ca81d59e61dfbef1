"""Spectra, two-time correlations and counting statistics of a small sector, from its sparse matrix.

All is computed twice, from the steady state on. The second time the matrices are perturbed by more than their
rounding, and the iterations stop earlier. The difference gives the error.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np
import scipy.sparse.linalg
from scipy.sparse import csr_array, eye_array, vstack

from clik_hpc._converged import Tolerances, allowed_error
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Samples
from clik_hpc.exact.blocks import Rounding, sparse_norm, split
from clik_hpc.exact.integrate import Integrator
from clik_hpc.exact.records import Demand
from clik_hpc.exact.resolvent import Resolvent
from clik_hpc.exact.sector import solve_sector
from clik_hpc.measures.listed import covector_in_basis
from clik_hpc.models.correlator import Correlator
from clik_hpc.models.counted import Counted
from clik_hpc.models.generator import Covector, Generator
from clik_hpc.models.language.envelopes import Course
from clik_hpc.mps.algorithms.explicit import SectorBasis
from clik_hpc.mps.algorithms.norms import norm_bound
from clik_hpc.tasks import starts
from clik_hpc.tasks.valued import Sample, Single, sample

Quantity = Literal["spectrum", "two_time", "cumulants", "generating_function"]

_ACCURACIES = (1e-13, 1e-11)  # of an iteration's residual, the first time and the second
_PERTURBATION = 1e-14  # of each entry: some fifty roundings
_MARGIN = 3  # over the largest difference, which is one random sample of the error
_OF_EIGENVALUES = 1e-6  # the relative tolerance that θ(s) is asked for, if the job's is no finer


class Explicit(Single):
    """Its values have a row for each point. Where one was not found, its record's `error` is None."""

    kind: Literal["explicit"] = "explicit"
    quantity: Quantity
    points: tuple[float, ...]
    tolerance: float
    relative_tolerance: float | None

    @property
    def activity(self) -> str:
        return "sparse"

    def made(self, problem: Problem, stored: Samples, tick: Callable[[], None]) -> Sample:
        posed = problem.asked[self.key]
        values, errors = explicitly(problem.generator, posed, self.quantity, self.points, self, tick)
        listed = [error if math.isfinite(error) else None for error in errors.tolist()]
        return sample(starts.identity(problem), values, error=listed)


def explicitly(
    generator: Generator,
    posed: Mapping[str, Any],
    quantity: Quantity,
    points: Sequence[float],
    wanted: Tolerances,
    tick: Callable[[], None] = lambda: None,
) -> tuple[np.ndarray, np.ndarray]:
    """The values, with a row for each point, and each row's error. That is infinite if nothing was found."""
    matrices = _Matrices(generator)
    if quantity == "generating_function":
        tolerance = min(wanted.tolerance, wanted.relative_tolerance or 1)
        found = [_leading(matrices, posed["counted"], field, tolerance, tick) for field in points]
        values, errors = np.transpose(found)
        return values[:, None], errors
    asked = posed["counted" if quantity == "cumulants" else "correlator"]
    for eliminate in (False, True):
        fine, rough = (getattr(_Run(matrices, k, eliminate, tick), quantity)(asked, points) for k in range(2))
        values, errors = np.nan_to_num(fine, posinf=0, neginf=0), _errors(fine, rough, quantity)
        if wanted.relative_tolerance is None or errors.max() <= allowed_error(values, wanted):
            break
    return values, errors


def _errors(fine: np.ndarray, rough: np.ndarray, quantity: Quantity) -> np.ndarray:
    changes = np.abs(fine - rough).max(axis=1) + _PERTURBATION * np.abs(fine).max(axis=1)
    known = np.isfinite(changes)
    # One difference may be small by chance. Its neighbours' are alike, unless they are of a higher order.
    nearby = np.pad(np.where(known, changes, 0), 1)
    changes = np.maximum(changes, np.maximum(nearby[:-2], nearby[2:] * (quantity != "cumulants")))
    return np.where(known, _MARGIN * changes, np.inf)


class _Matrices:
    """Of one generator, each built once."""

    def __init__(self, generator: Generator) -> None:
        self.generator, self.steady = generator, generator.sectors[0].charge
        self.basis = cache(lambda charge: SectorBasis(generator.mpo, charge))
        self.within = cache(lambda mpo, charge: self.basis(charge).matrix(mpo))
        self.into = cache(lambda mpo, charge: self.basis(charge).matrix(mpo, self.basis(self.steady)))

    @cached_property
    def trace(self) -> np.ndarray:
        return self.forms([[(1, {})]], self.steady).toarray()[0].real

    def forms(self, entries: Sequence[Covector], charge: tuple[int, ...]) -> csr_array:
        """A row for each."""
        levels, trace = self.basis(charge).levels, self.generator.trace
        return csr_array(
            vstack([csr_array(covector_in_basis(each, trace, levels)[None]) for each in entries])
        )


class _Run:
    """One of the two computations."""

    def __init__(self, matrices: _Matrices, number: int, eliminate: bool, tick: Callable[[], None]) -> None:
        self._matrices, self._number, self._eliminate, self._tick = matrices, number, eliminate, tick
        self._of_steady = self._resolvent(matrices.steady)
        self._state = self._of_steady.steady_state()

    def _generator(self, charge: tuple[int, ...]) -> csr_array:
        matrix = self._matrices.within(self._matrices.generator.mpo, charge).copy()
        matrix.data *= 1 + self._number * _PERTURBATION * np.random.default_rng(0).normal(size=matrix.nnz)
        return matrix

    def _resolvent(self, charge: tuple[int, ...]) -> Resolvent:
        trace = self._matrices.trace if charge == self._matrices.steady else None
        accuracy = _ACCURACIES[self._number]
        return Resolvent(self._generator(charge), trace, accuracy, self._tick, eliminate=self._eliminate)

    def _centred(self, vector: np.ndarray) -> np.ndarray:
        return vector - self._matrices.trace @ vector * self._state

    def spectrum(self, correlator: Correlator, frequencies: Sequence[float]) -> np.ndarray:
        matrices, entries = self._matrices, correlator.measured.entries
        values = np.zeros((len(frequencies), len(entries)), complex)
        for part in correlator.parts:
            source, is_steady = (
                matrices.into(part.source, part.charge) @ self._state,
                part.charge == matrices.steady,
            )
            values += (self._of_steady if is_steady else self._resolvent(part.charge)).measured(
                [1j * frequency for frequency in frequencies],
                self._centred(source) if is_steady else source,
                matrices.forms(entries, part.charge),
            )
        return 2 * values.real

    def two_time(self, correlator: Correlator, times: Sequence[float]) -> np.ndarray:
        """The second time, each value is also moved by the integrator's bound on its error."""
        matrices, entries = self._matrices, correlator.measured.entries
        values = np.zeros((len(times), len(entries)), complex)
        if not np.isfinite(self._state).all():
            return values + np.nan
        for part in correlator.parts:
            source, forms = (
                matrices.into(part.source, part.charge) @ self._state,
                matrices.forms(entries, part.charge),
            )
            if source.any():
                integrator = Integrator([self._generator(part.charge)], Course([], 0, times[-1]), self._tick)
                sizes = self._number * scipy.sparse.linalg.norm(forms, axis=1)
                states = integrator.states(source, 0, np.array(times))
                values += np.array([forms @ state + error * sizes for state, error in states])
        return values

    def cumulants(self, counted: Counted, orders: Sequence[float]) -> np.ndarray:
        """By the recursion of `mps.solvers.perturbation`, on its right side alone."""
        matrices, states, thetas = self._matrices, [self._state], [0j]
        jumps = [matrices.within(mpo, matrices.steady) for mpo in counted.jumps]
        for n in range(1, len(orders) + 1):
            total = np.zeros_like(self._state)
            for weight, matrix in zip(counted.weights, jumps, strict=True):
                total += matrix @ sum(weight**k / math.factorial(k) * states[n - k] for k in range(1, n + 1))
            thetas.append(matrices.trace @ total)
            if n < len(orders):
                source = total - sum(thetas[k] * states[n - k] for k in range(1, n + 1))
                states.append(self._centred(self._of_steady.solution(source)))
        return np.array([[math.factorial(n) * thetas[n].real] for n in range(1, len(thetas))])


def _leading(
    matrices: _Matrices, counted: Counted, field: float, tolerance: float, tick: Callable[[], None]
) -> tuple[float, float]:
    """θ(s) and its error: the slowest mode of 𝓛(s) less a bound on θ, so that every mode decays."""
    if not field:
        return 0.0, 0.0
    generator, basis = matrices.generator, matrices.basis(matrices.steady)
    matrix, bound = matrices.within(generator.mpo, matrices.steady), generator.rate
    for weight, jumps in zip(counted.weights, counted.jumps, strict=True):
        matrix = matrix + math.expm1(field * weight) * matrices.within(jumps, matrices.steady)
        bound += max(math.expm1(field * weight), 0) * norm_bound(jumps)
    matrix = csr_array(matrix - bound * eye_array(len(basis)))
    adjoint = basis.places(
        np.transpose([d[x] for d, x in zip(generator.dagger, basis.levels.T, strict=True)])
    )
    mirror = basis.places(basis.levels[:, ::-1]) if counted.mirror else None
    rounding = Rounding(sparse_norm(matrix), lambda: csr_array(abs(matrix)))
    even = next(split(matrix, rounding, None, adjoint, mirror))  # the leading mode is positive
    demand = Demand(modes=1, tolerance=min(tolerance / bound, _OF_EIGENVALUES), steady_error=1)
    spectrum = solve_sector(0, [even], demand, tick).spectrum
    leading = max(spectrum.slow, key=lambda eigenvalue: eigenvalue.re)
    return leading.re + bound, leading.error if spectrum.complete else math.inf

"""Steady-state expectation values from Krylov coefficients, with no eigenvector built."""

from collections.abc import Sequence
from functools import cached_property
from math import prod

import numpy as np

from clik_hpc._converged import Tolerances, aimed_error
from clik_hpc._result import Observable
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import ModeVectors, Samples, StateId, Term
from clik_hpc.models.generator import Covector
from clik_hpc.mps.algorithms.measure import ProductForms
from clik_hpc.tasks.gauges import physical
from clik_hpc.tasks.images import image


def steady_errors(estimates: np.ndarray, entries: Sequence[Covector], steady: ModeVectors) -> np.ndarray:
    """The errors of a long chain's observables, be they declared or measured after the run.

    `estimates` has a row of values for the steady state, and one for each state that `Recipe.vectors` lists
    after it. The size ‖O‖ of a local operator is √Tr ρ (O†O + OO†) / 2, with the site's populations as ρ.
    """

    def size(vectors: dict[int, np.ndarray]) -> float:
        return prod(np.sqrt(np.abs(vector) ** 2 @ steady.populations[j]) for j, vector in vectors.items())

    sizes = np.array([sum(abs(factor) * size(vectors) for factor, vectors in entry) for entry in entries])
    return 2 * np.abs(estimates - estimates[0]).max(axis=0) + steady.local_error * sizes


class Meter:
    """Measures each image of each state once. Values are flat: every observable's entries in turn."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._known: dict[tuple[StateId, int], np.ndarray] = {}
        sizes = [len(measured.entries) for measured in problem.observables.values()]
        self.slices = {
            name: slice(end - size, end)
            for name, size, end in zip(problem.observables, sizes, np.cumsum(sizes), strict=True)
        }
        self.entries = [entry for measured in problem.observables.values() for entry in measured.entries]

    @cached_property
    def _forms(self) -> ProductForms:
        return ProductForms(self._problem.generator.trace, [[(1, {})], *self.entries])

    def trace(self, state: StateId, stored: Samples) -> complex:
        """Outside the state's gauge."""
        return complex(self._measured(state, 0, stored)[0])

    def _measured(self, state: StateId, number: int, stored: Samples) -> np.ndarray:
        if (state, number) not in self._known:
            self._known[state, number] = self._forms(
                image(self._problem, physical(stored, state, "right"), number)
            )
        return self._known[state, number]

    def values(self, terms: Sequence[Term], stored: Samples) -> np.ndarray:
        """Tr(Oρ) / Tr ρ for ρ = Σ terms. Terms for all images make ρ Hermitian and mirror symmetric."""
        if not self.slices:
            return np.zeros(0, np.complex128)
        total = np.sum(
            [complex(*t.coefficient) * self._measured(t.state, t.image, stored) for t in terms], axis=0
        )
        return total[1:] / total[0]

    def aims(self, values: np.ndarray, errors: np.ndarray, wanted: Tolerances) -> np.ndarray:
        """For each entry, the error to work for."""
        aims = np.zeros(len(errors))
        for where in self.slices.values():
            aims[where] = aimed_error(values[where], errors[where], wanted)
        return aims

    def records(self, values: np.ndarray, errors: np.ndarray, converged: bool) -> dict[str, Observable]:
        """`converged` is what the method says of the state. The errors are still to be judged."""
        records = {}
        for name, where in self.slices.items():
            shape = self._problem.observables[name].shape
            re, im, error = (x[where].reshape(shape).tolist() for x in (values.real, values.imag, errors))
            records[name] = Observable(re=re, im=im, error=error, converged=converged)
        return records

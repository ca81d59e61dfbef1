"""Steady-state expectation values from Krylov coefficients, with no eigenvector built."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from clik_hpc._result import Observable
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Samples, StateId, Term
from clik_hpc.mps.measure import ProductForms
from clik_hpc.tasks.gauges import physical
from clik_hpc.tasks.images import image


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

    @cached_property
    def _forms(self) -> ProductForms:
        entries = [entry for measured in self._problem.observables.values() for entry in measured.entries]
        return ProductForms(self._problem.generator.trace, [[(1, {})], *entries])

    def values(self, terms: Sequence[Term], stored: Samples) -> np.ndarray:
        """Tr(Oρ) / Tr ρ for ρ = Σ terms. Terms for all images make ρ Hermitian and mirror symmetric."""
        if not self.slices:
            return np.zeros(0, np.complex128)
        total = np.zeros((), np.complex128)
        for term in terms:
            key = (term.state, term.image)
            if key not in self._known:
                state = physical(stored, term.state, "right")
                self._known[key] = self._forms(image(self._problem, state, term.image))
            total = total + complex(*term.coefficient) * self._known[key]
        return total[1:] / total[0]

    def records(
        self, values: np.ndarray, errors: np.ndarray, converged: Callable[[np.ndarray], bool]
    ) -> dict[str, Observable]:
        """`converged` judges one observable by its entries' errors."""
        records = {}
        for name, where in self.slices.items():
            shape = self._problem.observables[name].shape
            re, im, error = (x[where].reshape(shape).tolist() for x in (values.real, values.imag, errors))
            records[name] = Observable(re=re, im=im, error=error, converged=converged(errors[where]))
        return records

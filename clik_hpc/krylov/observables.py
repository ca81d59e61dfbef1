"""Steady-state expectation values from Krylov coefficients, with no eigenvector built."""

from collections.abc import Sequence
from functools import cache, cached_property, partial, reduce
from math import isqrt, prod

import numpy as np

from clik_hpc._converged import Tolerances, aimed_error
from clik_hpc._result import Observable
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import ModeVectors, Samples, StateId, Term
from clik_hpc.measures.chain import ChainDensity, Forms
from clik_hpc.measures.derived import Part, evaluate
from clik_hpc.measures.entanglement import Reading, read
from clik_hpc.models.generator import Covector, is_product, summed_sizes
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks.combine import combine
from clik_hpc.tasks.gauges import physical
from clik_hpc.tasks.images import image


def steady_errors(estimates: np.ndarray, entries: Sequence[Covector], steady: ModeVectors) -> np.ndarray:
    """The errors of a long chain's observables, be they declared or measured after the run.

    `estimates` has a row of values for the steady state, and one for each state that `Recipe.vectors` lists
    after it. The size ‖O‖ of a local operator is √Tr ρ (O†O + OO†) / 2, with the site's populations as ρ.
    A term on one site or on two neighbours has the errors of its elements instead, where those are known.
    """

    def size(site: int, vector: np.ndarray) -> float:
        return float(np.sqrt(np.abs(vector) ** 2 @ steady.populations[site]))

    def is_near(factors: dict[int, np.ndarray]) -> bool:
        return (
            bool(steady.site_errors and factors) and max(factors) - min(factors) < 2 and is_product(factors)
        )

    near = [_by_elements([term for term in entry if is_near(term[1])], steady) for entry in entries]
    far = [summed_sizes([term for term in entry if not is_near(term[1])], size) for entry in entries]
    moves = 2 * np.abs(estimates - estimates[0]).max(axis=0)
    return np.maximum(moves, near) + steady.local_error * np.array(far)


def _by_elements(terms: Covector, steady: ModeVectors) -> float:
    """The Hermitian error δ gives Σ O δ = Σ (O + O′) Re δ / 2 + i (O − O′) Im δ / 2, with O′ transposed."""
    forms: dict[tuple[int, ...], np.ndarray] = {}
    for c, factors in terms:
        sites = tuple(sorted(factors))
        matrices = (factors[j].reshape(isqrt(len(factors[j])), -1) for j in sites)
        forms[sites] = forms.get(sites, 0) + c * reduce(np.multiply.outer, matrices)
    total = 0.0
    for sites, form in forms.items():
        errors = (steady.site_errors, steady.pair_errors)[len(sites) - 1][sites[0]]
        transposed = form.transpose((1, 0, 3, 2)[: form.ndim])
        total += float(np.abs([form + transposed, form - transposed]).ravel() @ errors) / 2
    return total


class Meter:
    """Measures each image of each state once. Values are flat: every observable's entries in turn."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._known: dict[tuple[StateId, int], np.ndarray] = {}
        sizes = [prod(measured.shape) for measured in problem.observables.values()]
        self.slices = {
            name: slice(end - size, end)
            for name, size, end in zip(problem.observables, sizes, np.cumsum(sizes), strict=True)
        }
        every = problem.observables.values()
        self.entries = [entry for each in every for entry in each.entries or [[]] * len(each.measures)]
        """A measure has the form 0 here."""
        self._measures = [measure for each in every for measure in each.measures]
        self._is_measure = np.repeat([bool(each.measures) for each in every], sizes).astype(bool)
        self._readings: dict[tuple[StateId, bool] | tuple[Term, ...], list[Reading]] = {}

    @cached_property
    def _forms(self) -> Forms:
        return Forms(self._problem.generator.trace, [[(1, {})], *self.entries])

    def trace(self, state: StateId, stored: Samples) -> complex:
        """Outside the state's gauge."""
        return complex(self._measured(state, 0, stored)[0])

    def _measured(self, state: StateId, number: int, stored: Samples) -> np.ndarray:
        if (state, number) not in self._known:
            self._known[state, number] = self._forms(
                image(self._problem, physical(stored, state, "right"), number)
            )
        return self._known[state, number]

    def values(self, terms: Sequence[Term], stored: Samples, *, close: bool = False) -> np.ndarray:
        """Tr(Oρ) / Tr ρ for ρ = Σ terms. Terms for all images make ρ Hermitian and mirror symmetric.

        `close` says that the state of each term is nearly a multiple of ρ.
        """
        if not self.slices:
            return np.zeros(0, np.complex128)
        total = np.sum(
            [complex(*t.coefficient) * self._measured(t.state, t.image, stored) for t in terms], axis=0
        )
        values = total[1:] / total[0]
        if self._measures:
            values[self._is_measure] = [each.value for each in self._read(terms, stored, close)]
        return values

    def estimates(self, combinations: Sequence[Sequence[Term]], stored: Samples) -> np.ndarray:
        """A row of `values` for the steady state, and one for each other estimate of it."""
        close = len({term.state for term in combinations[0]}) == 1
        return np.array([self.values(terms, stored, close=close) for terms in combinations])

    def errors(
        self, estimates: np.ndarray, terms: Sequence[Term], stored: Samples, steady: ModeVectors
    ) -> np.ndarray:
        """`steady_errors`, with those of the measures. `terms` make the steady state."""
        errors = steady_errors(estimates, self.entries, steady)
        return errors + self.least_errors(terms, stored, steady.local_error)

    def least_errors(self, terms: Sequence[Term], stored: Samples, local: float) -> np.ndarray:
        """Of the measures, if a local observable of size 1 has that error. Other entries get 0."""
        errors = np.zeros(len(self.entries))
        if self._measures:
            errors[self._is_measure] = [each.least_error(local) for each in self._read(terms, stored)]
        return errors

    def _read(self, terms: Sequence[Term], stored: Samples, close: bool = False) -> list[Reading]:
        """Of states that are each nearly ρ, the weighted mean of the readings is right to first order.

        Any other sum is built. A state and its adjoint give the same readings.
        """
        problem = self._problem
        if not close and len({term.state for term in terms}) > 1:
            if tuple(terms) not in self._readings:
                widest = max(stored.info(term.state).bond_dimension for term in terms)
                built = combine(problem, terms, stored, "right", 2 * widest)
                self._readings[tuple(terms)] = self._on_state(built)[0]
            return self._readings[tuple(terms)]
        for state in {term.state for term in terms if (term.state, False) not in self._readings}:
            both = self._on_state(physical(stored, state, "right"))
            self._readings |= {(state, bool(k)): own for k, own in enumerate(both)}
        weights = [
            (complex(*t.coefficient) * self._measured(t.state, t.image, stored)[0]).real for t in terms
        ]
        readings = [self._readings[term.state, bool(term.image & 2)] for term in terms]
        return [Reading(*row) for row in np.average(readings, axis=0, weights=weights).tolist()]

    def _on_state(self, state: MPS) -> list[list[Reading]]:
        """Its readings; and those of its mirror image, if the model has a mirror."""
        generator = self._problem.generator
        on_state = cache(partial(read, state=ChainDensity(state, generator.trace)))
        mirrored = [[measure.mirrored(len(generator)) for measure in self._measures]] * generator.mirror
        return [[*map(on_state, measures)] for measures in (self._measures, *mirrored)]

    def parts(self, estimates: np.ndarray, errors: np.ndarray) -> dict[str, Part]:
        """The observables, as derived values take them."""
        observables = self._problem.observables
        return {k: Part(estimates[:, own], errors[own], observables[k]) for k, own in self.slices.items()}

    def derived_excess(self, estimates: np.ndarray, errors: np.ndarray, wanted: Tolerances) -> float:
        """The largest ratio of a derived value's error to the one to work for."""
        parts = self.parts(estimates, errors)
        found = filter(None, (evaluate(each, parts) for each in self._problem.derived.values()))
        return max(
            (own.errors.max() / aimed_error(own.values, own.errors, wanted) for own in found), default=0
        )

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

"""A long chain's steady state as combinations of stored states, and its observables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Branch, Ledger, ModeVectors, StateId, Term
from clik_hpc.krylov.observables import Meter
from clik_hpc.measures.derived import Part
from clik_hpc.questions.common.products import Products, scaled
from clik_hpc.tasks import starts


@dataclass(frozen=True, eq=False)
class Steady:
    problem: Problem
    meter: Meter
    ledger: Ledger
    last: StateId
    earlier: Sequence[tuple[StateId, float]]
    """The states that show its errors, each with the factor by which its distance counts."""
    errors_of: ModeVectors
    """Only what sets the errors of observables."""

    @cached_property
    def combinations(self) -> list[tuple[Term, ...]]:
        """The state of trace 1, and others whose observables differ from its own by half their errors."""
        last = self._terms(self.last)
        return [last] + [
            (*scaled(last, 1 - factor / 2), *scaled(self._terms(state), factor / 2))
            for state, factor in self.earlier
        ]

    def _terms(self, state: StateId) -> tuple[Term, ...]:
        """Hermitian, mirror symmetric, and of trace 1."""
        images, trace = self.problem.images(self.errors_of.sector), self.meter.trace(state, self.ledger)
        shares = (1 / len(images) / (trace.conjugate() if image & 1 else trace) for image in images)
        return tuple(
            Term(state=state, image=k, coefficient=(c.real, c.imag))
            for k, c in zip(images, shares, strict=True)
        )

    def vectors(self, identity: Branch, products: Products) -> list[ModeVectors]:
        """One for each of `combinations`. The left side is the identity."""
        right, *others = self.combinations
        unit = (Term(state=identity.states[0], coefficient=(1, 0)),)
        left = scaled(unit, starts.identity_norm(self.problem.in_gauge(identity.gauge)))
        first = replace(
            self.errors_of,
            right=right,
            left=left,
            right_norm=products.norm((right, "right")),
            left_norm=products.norm((left, "left")),
        )
        return [first, *(replace(first, right=terms, site_errors=(), pair_errors=()) for terms in others)]

    @cached_property
    def estimates(self) -> np.ndarray:
        """A row of the declared observables' values for each of `combinations`."""
        return self.meter.estimates(self.combinations, self.ledger)

    @cached_property
    def measured(self) -> tuple[np.ndarray, np.ndarray]:
        """Their values and errors."""
        errors = self.meter.errors(self.estimates, self.combinations[0], self.ledger, self.errors_of)
        return self.estimates[0], errors

    @property
    def parts(self) -> dict[str, Part]:
        return self.meter.parts(self.estimates, self.measured[1])

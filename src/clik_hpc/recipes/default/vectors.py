"""The listed modes as combinations of stored states, normalised outside the gauge."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import SIDES, Ledger, ModeVectors, Side, Term
from clik_hpc.mps.contract import overlap
from clik_hpc.mps.state import MPS
from clik_hpc.recipes.default import errors
from clik_hpc.recipes.default.convergence import Convergence
from clik_hpc.recipes.default.estimates import DistinctValue
from clik_hpc.recipes.default.history import Relaxed, Swept, folded
from clik_hpc.recipes.default.steady import SteadyEstimate
from clik_hpc.tasks import starts
from clik_hpc.tasks.gauges import physical
from clik_hpc.tasks.images import view

Step = TypeVar("Step", bound=Swept | Relaxed)
Vector = tuple[Sequence[Term], Side]


def mode_vectors(
    problem: Problem, state: Convergence, steady: SteadyEstimate, ledger: Ledger, back: int = 0
) -> list[ModeVectors]:
    """The steady state and the listed modes, as they were `back` truncations before the last."""
    first = _steady_vectors(problem, steady, steady.terms(_earlier(steady.steps, back)), ledger)
    listed = state.slowest + state.targeted
    return [first, *(_vectors(problem, e, _earlier(e.best.sweeps, back), first, ledger) for e in listed)]


def _earlier(steps: Sequence[Step], back: int) -> Step:
    return steps[errors.truncations(steps)[-1 - back :][0]]


def _steady_vectors(
    problem: Problem, steady: SteadyEstimate, terms: tuple[Term, ...], ledger: Ledger
) -> ModeVectors:
    size = starts.identity_norm(problem)
    identity = (Term(state=steady.identity.states[0], coefficient=(size, 0)),)
    trace = _product(problem, (identity, "left"), (terms[:1], "right"), ledger)
    right = tuple(_scaled(t, 1 / (len(terms) * (trace.conjugate() if t.image & 1 else trace))) for t in terms)
    return ModeVectors(
        0j, steady.identity.sector, right, identity, _norm(problem, (right, "right"), ledger), size
    )


def _vectors(
    problem: Problem, each: DistinctValue, swept: Swept, steady: ModeVectors, ledger: Ledger
) -> ModeVectors:
    adjoint = int(swept.value.imag < 0)  # the listed mode is then the adjoint one
    images = [(adjoint, 1), *([(adjoint + 2, swept.parity)] if swept.parity else [])]
    right, left = (
        tuple(Term(state=swept.state(side), image=number, coefficient=(sign, 0)) for number, sign in images)
        for side in SIDES
    )
    norm = _norm(problem, (right, "right"), ledger)
    right = tuple(_scaled(term, 1 / norm) for term in right)
    if swept.series.sector == steady.sector:  # a left mode has no overlap with the steady state
        left += (
            _scaled(steady.left[0], -_product(problem, (steady.right, "right"), (left, "left"), ledger)),
        )
    product = _product(problem, (right, "right"), (left, "left"), ledger)
    left = tuple(_scaled(term, 1 / product) for term in left) if product else ()
    return ModeVectors(
        folded(swept.value),
        swept.series.sector,
        right,
        left,
        right_norm=1.0,
        left_norm=_norm(problem, (left, "left"), ledger),
        repeated=len(each.members) > 1,
        error=errors.vector_error(each.value, each.error),
    )


def _scaled(term: Term, factor: complex) -> Term:
    coefficient = complex(*term.coefficient) * factor
    return term.model_copy(update={"coefficient": (coefficient.real, coefficient.imag)})


def _product(problem: Problem, bra: Vector, ket: Vector, ledger: Ledger) -> complex:
    def built(terms: Sequence[Term], side: Side) -> list[tuple[complex, MPS]]:
        states = {name: physical(ledger, name, side) for name in {t.state for t in terms}}
        return [(complex(*t.coefficient), view(problem, states[t.state], t.image)) for t in terms]

    kets = built(*ket)
    bras = kets if bra is ket else built(*bra)
    return sum((a.conjugate() * b * overlap(x, y) for a, x in bras for b, y in kets), 0j)


def _norm(problem: Problem, vector: Vector, ledger: Ledger) -> float:
    return float(np.sqrt(abs(_product(problem, vector, vector, ledger))))

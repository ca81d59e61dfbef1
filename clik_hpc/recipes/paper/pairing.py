"""Right modes, and the left space's modes that belong to them."""

import numpy as np

from clik_hpc.contract.work import Block, ModeVectors, StateId, Term
from clik_hpc.krylov.span import terms
from clik_hpc.recipes.paper.outcome import Outcome
from clik_hpc.recipes.paper.space import Ritz
from clik_hpc.recipes.paper.spectrum import Tracked, folded

_ORTHOGONAL = 1e-12


def between(outcome: Outcome) -> Block | None:
    """The elements that give ⟨l|r⟩, if there is a left space."""
    left, right = outcome.left.states, outcome.right.states
    return Block(bras=left, kets=right, images=(0,)) if left else None


def paired(outcome: Outcome, overlaps: np.ndarray | None) -> list[list[ModeVectors]]:
    """At the latest time, then at the nested ones. Without the `overlaps` of `between`, no left modes."""
    spectrum = outcome.spectrum
    return [
        [steady_vectors(outcome, ritz), *(_mode(outcome, ritz, mode, overlaps) for mode in spectrum.listed)]
        for ritz in (spectrum.latest, *spectrum.earlier)
    ]


def steady_vectors(outcome: Outcome, ritz: Ritz) -> ModeVectors:
    identity = next(branch.states[0] for branch in outcome.work.branches if branch.start.kind == "identity")
    size = complex(outcome.traces([identity])[0])
    vector = outcome.steady_vector(ritz)
    return ModeVectors(
        eigenvalue=complex(ritz.values[ritz.nearest(0)]),
        sector=0,
        right=outcome.steady_terms(ritz),
        left=(Term(state=identity, coefficient=(size.real, -size.imag)),),
        right_norm=float(np.sqrt(abs(vector.conj() @ outcome.right.gram @ vector))),
        left_norm=abs(size),
        repeated=outcome.unique is False,
        error=outcome.steady_error,
    )


def _mode(outcome: Outcome, ritz: Ritz, mode: Tracked, overlaps: np.ndarray | None) -> ModeVectors:
    index = ritz.nearest(mode.value)
    value, right = complex(ritz.values[index]), ritz.vectors[:, index]
    left: tuple[Term, ...] = ()
    norm, adjoint = 0.0, mode.value.imag < 0
    if overlaps is not None:
        other = outcome.left.at(ritz.time)
        vector = other.vectors[:, other.nearest(value)]
        if abs(product := vector.conj() @ overlaps @ right) > _ORTHOGONAL:
            left, norm = _terms(outcome.left.states, vector / product.conjugate(), adjoint), 1 / abs(product)
    right_terms = _terms(outcome.right.states, right, adjoint)
    # A one-sided eigenvalue errs in proportion to its mode.
    error = min(mode.error / abs(mode.value), 1)
    return ModeVectors(folded(value), 0, right_terms, left, 1.0, float(norm), mode.repeated, error)


def _terms(states: tuple[StateId, ...], vector: np.ndarray, adjoint: bool) -> tuple[Term, ...]:
    """A value below the real axis is listed as its conjugate, whose mode is the adjoint."""
    return terms(states, (int(adjoint),), (vector.conj() if adjoint else vector)[:, None])

"""Overlaps of states with the left and right modes."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from clik_hpc._converged import allowed_error, is_converged
from clik_hpc._errors import InputError
from clik_hpc.analysis.modes import Modes, Pick, as_value
from clik_hpc.analysis.records import Overlaps, Sample, SampledOverlaps
from clik_hpc.contract.work import Side
from clik_hpc.models.chain_states import State, bra, draw_families, product_vectors


def state_overlap(modes: Modes, state: State, side: Side, picks: Sequence[Pick]) -> np.ndarray:
    """⟨state|mode⟩ for each estimate and mode, with a last axis of length 1."""
    if state.vectors is None:
        return modes.overlap(side, state.parts, picks)[..., None]
    return modes.forms(side, [bra(state.vectors)], picks)


def overlaps(modes: Modes, state: State) -> Overlaps:
    """|⟨l_j|ρ⟩| and |⟨r_j|ρ⟩|, with modes of norm 1; at a repeated eigenvalue, the largest over its modes."""
    numbers = range(len(modes.result.modes))
    found = [_projections(modes, side, partial(state_overlap, modes, state)) for side in ("left", "right")]
    left, right = ([as_value(values[j, 0], errors[j, 0]) for j in numbers] for values, errors in found)
    sides = [(errors, allowed_error(values, modes.solver)) for values, errors in found]
    converged = [
        bool(modes.is_whole(j))
        and all(is_converged(errors[j], allowed, modes.result.modes[j]) for errors, allowed in sides)
        for j in numbers
    ]
    return Overlaps(left=left, right=right, converged=converged)


def _projections(
    modes: Modes, side: Side, on_states: Callable[[Side, Sequence[Pick]], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """For each eigenvalue and state, the norm of the state's projection on the modes, and its error.

    That norm is √(v G⁻¹ v†), with v_a = ⟨state|mode_a⟩ and the modes' Gram matrix G, in any basis.
    It is NaN where some of the modes are missing.
    """
    spaces = [
        [] if modes.is_whole(j) is False else modes.eigenspace(j) for j in range(len(modes.result.modes))
    ]
    every = on_states(side, [pick for picks in spaces for pick in picks])
    values, errors = np.full((2, len(spaces), every.shape[-1]), np.nan)
    for number, picks in enumerate(spaces):
        own, every = every[:, : len(picks)], every[:, len(picks) :]
        if len(picks) == 1:
            estimates = np.abs(own[:, 0]) / modes.norms(side, picks)
        elif picks:
            estimates = np.array([*map(_projection, modes.gram(side, picks), own)])
        else:
            continue
        values[number], errors[number] = estimates[0], modes.errors(estimates, number)
    return values, errors


def _projection(gram: np.ndarray, products: np.ndarray) -> np.ndarray:
    if np.isnan(gram).any() or np.isnan(products).any():
        return np.full(products.shape[1], np.nan)
    return np.sqrt(np.abs(np.sum(products * np.linalg.solve(gram, products.conj()), axis=0)))


def sampled_overlaps(modes: Modes, samples: int = 50, seed: int = 0) -> SampledOverlaps:
    """The mean |⟨l_j|ρ⟩| over mirror-symmetric product states, and over random ones.

    The error is that of the modes plus the standard error of the mean.
    """
    if len(modes.result.modes) < 2:
        raise InputError("sampled overlaps need a mode after the steady state")
    kind, symmetric, random = draw_families(modes.model, samples, seed)
    bras = [bra(product_vectors(modes.model, state, project=True)) for state in symmetric + random]
    moduli, errors = _projections(modes, "left", lambda side, picks: modes.forms(side, bras, picks))
    return SampledOverlaps(
        samples=samples,
        kind=kind,
        symmetric=_sample(moduli[1:, :samples], errors[1:, :samples]),
        random=_sample(moduli[1:, samples:], errors[1:, samples:]),
    )


def _sample(moduli: np.ndarray, errors: np.ndarray) -> Sample:
    deviation = moduli.std(axis=-1, ddof=1)
    error = errors.mean(axis=-1) + deviation / np.sqrt(moduli.shape[-1])
    return Sample(
        mean=[*map(as_value, moduli.mean(axis=-1), error)],
        deviation=[None if np.isnan(value) else value for value in deviation],
    )

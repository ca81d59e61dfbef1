"""Overlaps of states with the left and right modes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.analysis.modes import Modes, as_values
from clik_hpc.analysis.records import Overlaps, Sample, SampledOverlaps
from clik_hpc.analysis.states import bra, draw_families, product_vectors, read_state
from clik_hpc.contract.work import Side
from clik_hpc.mps.state import MPS

State = Sequence[MPS] | Sequence[Any]
"""A vectorised state as its parts in each sector; or a level or a ket for each site."""


def is_vectorised(state: State) -> bool:
    return isinstance(state, Sequence) and len(state) > 0 and all(isinstance(part, MPS) for part in state)


def state_overlap(modes: Modes, side: Side, state: State) -> np.ndarray:
    """⟨state|mode⟩ for each estimate and mode."""
    if is_vectorised(state):
        return modes.overlap(side, state)
    return modes.forms(side, [bra(product_vectors(modes.model, state))])[..., 0]


def overlaps(modes: Modes, state: State) -> Overlaps:
    """|⟨l_j|ρ⟩| and |⟨r_j|ρ⟩|, with modes of norm 1."""
    state = read_state(modes.model, state)
    left, right = (
        np.abs(state_overlap(modes, side, state)) / modes.norms(side) for side in ("left", "right")
    )
    return Overlaps(
        left=as_values(left[0], modes.errors(left)), right=as_values(right[0], modes.errors(right))
    )


def sampled_overlaps(modes: Modes, samples: int = 50, seed: int = 0) -> SampledOverlaps:
    """The mean |⟨l_j|ρ⟩| over mirror-symmetric product states, and over random ones.

    The error is that of the modes plus the standard error of the mean.
    """
    if len(modes.result.modes) < 2:
        raise InputError("sampled overlaps need a mode after the steady state")
    kind, symmetric, random = draw_families(modes.model, samples, seed)
    bras = [bra(product_vectors(modes.model, state)) for state in symmetric + random]
    estimates = np.abs(modes.forms("left", bras)) / modes.norms("left")[..., None]
    moduli, errors = estimates[0, 1:], modes.errors(estimates)[1:]
    return SampledOverlaps(
        samples=samples,
        kind=kind,
        symmetric=_sample(moduli[:, :samples], errors[:, :samples]),
        random=_sample(moduli[:, samples:], errors[:, samples:]),
    )


def _sample(moduli: np.ndarray, errors: np.ndarray) -> Sample:
    deviation = moduli.std(axis=-1, ddof=1)
    error = errors.mean(axis=-1) + deviation / np.sqrt(moduli.shape[-1])
    return Sample(
        mean=as_values(moduli.mean(axis=-1), error),
        deviation=[None if np.isnan(value) else value for value in deviation],
    )

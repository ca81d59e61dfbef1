"""A linear combination of many states as one MPS, without ever forming their direct sum."""

from collections.abc import Sequence

import numpy as np

from clik_hpc.mps.algorithms.basis import span
from clik_hpc.mps.algorithms.canonical import ProtectedState, Truncation, normalised, truncate_forwards
from clik_hpc.mps.tensors.build import random_like
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor


def combination(
    terms: Sequence[tuple[complex, MPS]], truncation: Truncation, protected: ProtectedState | None = None
) -> tuple[MPS, float]:
    """Σ c ψ, compressed and normalised, and its log norm.

    A random state a little wider than the result sketches the sum. Two sweeps then fit it, each taking for
    its bases the span of the sum as seen from those of the sweep before.
    """
    coefficients, states = [c for c, _ in terms], [state for _, state in terms]
    bonds = _sketch_bonds(states, truncation.bond_dimension)
    random = np.random.default_rng(0)
    overlaps = [[Tensor.one(bonds[-1])] for _ in states]
    for j in range(len(bonds) - 2, 0, -1):
        probe = random_like(Tensor.zeros(bonds[j + 1], states[0].tensors[j].leg.flipped(), bonds[j]), random)
        for stack, state in zip(overlaps, states, strict=True):
            stack.append(state.tensors[j].after(stack[-1]).in_basis(probe))
    _fit(coefficients, states, overlaps, backward=False)
    *ahead, last = _fit(coefficients, states, overlaps, backward=True)
    centre, log_norm = normalised(last.flipped())
    return MPS.of(states[0].group, truncate_forwards(ahead, centre, truncation, protected)), log_norm


def _fit(
    coefficients: list[complex], states: list[MPS], overlaps: list[list[Tensor]], backward: bool
) -> list[Tensor]:
    """One sweep. It uses up each stack of `overlaps`, and leaves in it the one for the way back."""
    length = len(states[0])
    edge = Tensor.one(states[0].bonds[-1 if backward else 0])
    fresh, fitted = [[edge] for _ in states], []
    for j in range(length):
        tensors = (state.tensors[-1 - j] if backward else state.tensors[j].flipped() for state in states)
        halves = [tensor.after(stack[-1]) for tensor, stack in zip(tensors, fresh, strict=True)]
        total = np.zeros((), np.complex128)
        for coefficient, half, stack in zip(coefficients, halves, overlaps, strict=True):
            centre = half.times(stack.pop())
            total = total + coefficient * centre.data
        fitted.append(centre.holding(total))
        if j < length - 1:
            fitted[-1] = span(fitted[-1])
            for half, stack in zip(halves, fresh, strict=True):
                stack.append(half.in_basis(fitted[-1]))
        del halves  # gigabytes at a large χ, and the next site's would be made beside them
    overlaps[:] = fresh
    return fitted


def _sketch_bonds(states: list[MPS], bond_dimension: int) -> list[np.ndarray]:
    widening = max(1.5 * bond_dimension / max(state.bond_dimension for state in states), 1)
    bonds = []
    for alike in zip(*(state.bonds for state in states), strict=True):
        keys, sizes = np.concatenate(alike, axis=1)
        distinct, position = np.unique(keys, return_inverse=True)
        widest = np.zeros(len(distinct))
        np.maximum.at(widest, position, sizes)
        bonds.append(
            np.array([distinct, np.minimum(np.bincount(position, sizes), widening * widest + 2)], np.int64)
        )
    bonds[0], bonds[-1] = states[0].bonds[0], states[0].bonds[-1]
    return bonds

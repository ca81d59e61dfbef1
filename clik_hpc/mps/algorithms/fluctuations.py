"""A density matrix as the moments of its fluctuations: the frame in which `solvers/absorbing.py` truncates.

On each site, level 0 is the trace. The others are operators δO = O − ⟨O⟩, divided by their typical size and
by a weight γ. The state's coefficients are then

    ψ = γ⁻ⁿ ⟨δO₁ ⋯ δO_n⟩,

for a string of n operators. A product state is ψ = 1, at any polarisation, and γ > 1 makes truncation spare
the short strings, which carry the currents.
"""

from collections.abc import Sequence
from itertools import accumulate
from math import isqrt
from typing import NamedTuple

import numpy as np

from clik_hpc.mps.tensors.charges import group_of
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Leg, Tensor

Frame = tuple[np.ndarray, np.ndarray]
"""G and G⁻¹ on one site."""
_QUANTUM = 0.03  # the least size of a faint amplitude in a frame, so that its fourth power is above rounding


class Dense(NamedTuple):
    """A state of charge 0 with its zeros written out."""

    tensors: list[np.ndarray]
    """Each of shape (left, d, right)."""
    charges: list[np.ndarray]
    """For each of the L + 1 bonds, the charges to the left of each of its indices."""

    @classmethod
    def of(cls, state: MPS) -> "Dense":
        charges = [state.group.unpack(np.repeat(*bond)) for bond in state.bonds]
        return cls([tensor.to_dense() for tensor in state.tensors], charges)

    def sparse(self, moduli: tuple[int, ...], site_charges: Sequence[np.ndarray]) -> MPS:
        group = group_of(moduli)
        keys = [group.pack(charges) for charges in self.charges]
        orders = [np.argsort(own, kind="stable") for own in keys]
        bonds = [np.array(np.unique(own, return_counts=True), np.int64) for own in keys]
        tensors = []
        for j, (array, charges) in enumerate(zip(self.tensors, site_charges, strict=True)):
            tensor = Tensor.zeros(bonds[j], Leg.of(group.both_signs(charges), group.rule), bonds[j + 1])
            tensor.data[:] = array[orders[j]][:, :, orders[j + 1]].ravel()[tensor.dense_positions()]
            tensors.append(tensor)
        return MPS.of(group, tensors)

    def changed(self, matrices: Sequence[np.ndarray]) -> "Dense":
        """With a matrix applied to each site."""
        return Dense([m @ tensor for m, tensor in zip(matrices, self.tensors, strict=True)], self.charges)

    def pairs(self, trace: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The Hermitian density matrix of each two neighbours, with the first one's levels as its rows."""
        traced = [unit @ tensor for unit, tensor in zip(trace, self.tensors, strict=True)]
        heads = accumulate(traced, np.matmul, initial=np.ones(1))
        tails = [*accumulate(traced[::-1], lambda tail, matrix: matrix @ tail, initial=np.ones(1))][::-1]
        pairs = []
        for j, (head, tail) in enumerate(zip(heads, tails[2:], strict=False)):
            pair = np.tensordot(head, self.tensors[j], 1) @ (self.tensors[j + 1] @ tail)
            pair = pair / (trace[j] @ pair @ trace[j + 1])
            pairs.append((pair + pair[np.ix_(*map(_adjoints, pair.shape))].conj()) / 2)
        return pairs


def on_sites(pairs: Sequence[np.ndarray], trace: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each site's part of the pairs."""
    return [*(pair @ unit for pair, unit in zip(pairs, trace[1:], strict=True)), trace[-2] @ pairs[-1]]


def metric_of(state: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The p of `frame`: the populations plus `floor`, and a power of those if a drive is very faint."""
    faintness = np.sqrt(np.sort(floor)[-2] / floor.max())
    power = 2 - 2 * np.log(_QUANTUM) / np.log(faintness) if faintness < _QUANTUM**2 else 1
    populations = (np.clip(state[:: len(floor) + 1].real, 0, 1) + floor) ** power
    return populations / populations.sum()


def frame(state: np.ndarray, populations: np.ndarray, weight: float, *, real: bool) -> Frame:
    """For a site whose density matrix is `state`. With `real`, the operators are Hermitian.

    |a⟩⟨b| counts with (p_a p_b)^(−1/4). A Hamiltonian that keeps the populations p is unitary in this norm.
    """
    metric, size = np.outer(populations, populations).ravel() ** -0.25, len(state)
    mirror = np.diag(np.sqrt(populations)).ravel() + np.eye(size)[0]
    rows = (np.eye(size) - 2 * np.outer(mirror, mirror) / (mirror @ mirror))[1:]  # orthogonal to the trace
    if real:
        rows = rows @ _hermitian(size)
    trace, forms = np.eye(len(populations)).ravel(), rows * metric / weight
    forward = np.vstack([trace, forms - np.outer(forms @ state, trace)])
    return forward, np.column_stack([state, (rows.conj() / metric * weight).T])


def _adjoints(size: int) -> np.ndarray:
    return np.arange(size).reshape(isqrt(size), -1).T.ravel()


def _hermitian(size: int) -> np.ndarray:
    """The unitary that takes a Hermitian matrix to real numbers, and leaves its diagonal in place."""
    levels, adjoints = np.arange(size), _adjoints(size)
    phases = np.where(levels < adjoints, 1, 1j) / np.sqrt(2)
    phases[levels == adjoints] = 0.5
    return phases[:, None] * np.eye(size) + phases.conj()[:, None] * np.eye(size)[adjoints]

"""The span of stored states and their images, in one mirror sector."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clik_hpc.contract.work import StateId, Term


@dataclass(frozen=True, eq=False)
class Span:
    """Basis vectors are parts of states: the Hermitian and anti-Hermitian one, each of a given parity.

    Where the adjoint is among the images all matrices are therefore real, and their eigenvalues come in
    exact conjugate pairs. The index of a basis vector is part · states + state.
    """

    states: tuple[StateId, ...]
    images: tuple[int, ...]
    parity: int | None

    @cached_property
    def _parts(self) -> np.ndarray:
        """Shape (images, parts)."""
        signs = np.array([self.parity if number & 2 else 1 for number in self.images]) / len(self.images)
        if 1 not in self.images:
            return signs[:, None] + 0j
        return np.column_stack([signs, [-1j if number & 1 else 1j for number in self.images] * signs])

    def matrices(self, elements: np.ndarray) -> np.ndarray:
        """M and L, stacked, from a block of elements as `Ledger.elements` gives it."""
        order = {number: k for k, number in enumerate(self.images)}
        # Images commute with 𝓛 and with each other, and the adjoint is antiunitary.
        rows = [elements[:, :, [order[g ^ h] for h in self.images]] for g in self.images]
        full = np.array([row.conj() if g & 1 else row for g, row in zip(self.images, rows, strict=True)])
        parts = self._parts
        out = np.einsum("gx,gabhm,hy->mxayb", parts.conj(), full, parts, optimize=True)
        out = out.reshape(2, parts.shape[1] * elements.shape[0], parts.shape[1] * elements.shape[1])
        return out.real if 1 in self.images else out

    def coefficients(self, vector: np.ndarray) -> np.ndarray:
        """Shape (states, images)."""
        return (self._parts @ vector.reshape(-1, len(self.states))).T

    def indices(self, states: Sequence[StateId]) -> np.ndarray:
        """The basis vectors that are parts of `states`."""
        wanted = set(states)
        return np.flatnonzero([state in wanted for state in self.states] * self._parts.shape[1])

    def of_state(self, state: StateId) -> np.ndarray:
        """The vector of a state's whole part in this mirror sector."""
        vector = np.zeros((self._parts.shape[1], len(self.states)), np.complex128)
        vector[:, self.states.index(state)] = (1, -1j)[: len(vector)]
        return vector.ravel()


def terms(states: Sequence[StateId], images: Sequence[int], coefficients: np.ndarray) -> tuple[Term, ...]:
    return tuple(
        Term(state=state, image=number, coefficient=(c.real, c.imag))
        for state, row in zip(states, coefficients.tolist(), strict=True)
        for number, c in zip(images, row, strict=True)
        if c != 0
    )

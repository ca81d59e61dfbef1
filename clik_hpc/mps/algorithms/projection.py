"""A fixed state, as the bases of a sweep see it."""

from collections.abc import Sequence

import numpy as np

from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.tensor import Tensor


class Projection:
    """P|ψ⟩ for the projector P on one site's bases. It follows a sweep that begins at the left end."""

    def __init__(self, state: MPS, ahead: Sequence[Tensor]) -> None:
        """`ahead` are the sweep's isometries, flipped, from the right end inwards."""
        self._state, self._backward = state, True
        self._behind = [Tensor.one(state.bonds[-1])]
        self.pass_over(ahead)
        self.turn()

    def pass_over(self, bases: Sequence[Tensor]) -> None:
        for basis in bases:
            self._behind.append(self._half().in_basis(basis))

    def on_site(self) -> np.ndarray:
        self._entered = self._half()
        return self._entered.times(self._ahead.pop()).data

    def advance(self, basis: Tensor) -> None:
        self._behind.append(self._entered.in_basis(basis))

    def _half(self) -> Tensor:
        j, tensors = len(self._behind) - 1, self._state.tensors
        return (tensors[-1 - j] if self._backward else tensors[j].flipped()).after(self._behind[-1])

    def turn(self) -> None:
        self._ahead, self._backward = self._behind, not self._backward
        self._behind = [Tensor.one(self._state.bonds[-1 if self._backward else 0])]

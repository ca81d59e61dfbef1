"""Scalar products between combinations of stored states, outside their gauges."""

from collections.abc import Sequence

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Ledger, Side, StateId, Term
from clik_hpc.mps.algorithms.canonical import reversed_canonical
from clik_hpc.mps.algorithms.contract import overlap
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks.gauges import physical
from clik_hpc.tasks.images import image

Vector = tuple[Sequence[Term], Side]
_MOST_HELD = 5e6  # numbers, beyond those of the latest state
LARGEST = 1e300
"""Norms are cut here. That of the identity grows exponentially with the length."""


def scaled(terms: Sequence[Term], factor: complex) -> tuple[Term, ...]:
    products = (complex(*term.coefficient) * factor for term in terms)
    return tuple(
        t.model_copy(update={"coefficient": (c.real, c.imag)}) for t, c in zip(terms, products, strict=True)
    )


class Products:
    """Each pair of states is contracted once for each relative image, and a few states are held at a time."""

    def __init__(self, problem: Problem, ledger: Ledger) -> None:
        self._problem, self._ledger = problem, ledger
        self._log_norms: dict[tuple[StateId, Side], float] = {}
        self._overlaps: dict[tuple[StateId, Side, StateId, Side, int], complex] = {}
        self._held: dict[tuple[StateId, Side, int], MPS] = {}

    def unit(self, name: StateId, side: Side, number: int = 0) -> MPS:
        """An image of a stored state outside its gauge, with norm 1."""
        if (name, side, number) not in self._held:
            made = image(self._problem, self.unit(name, side), number) if number else self._unit(name, side)
            while sum(len(t.data) for state in self._held.values() for t in state.tensors) > _MOST_HELD:
                del self._held[next(iter(self._held))]
            self._held[name, side, number] = made
        return self._held[name, side, number]

    def _unit(self, name: StateId, side: Side) -> MPS:
        state = physical(self._ledger, name, side)
        if (name, side) not in self._log_norms:
            self._log_norms[name, side] = reversed_canonical(state)[1]
        factor = np.exp(-self._log_norms[name, side] / len(state))
        return MPS.of(state.group, (tensor.holding(tensor.data * factor) for tensor in state.tensors))

    def __call__(self, bra: Vector, ket: Vector) -> complex:
        value, logarithm = self._scaled(bra, ket)
        return value * _exp(logarithm)

    def norm(self, vector: Vector) -> float:
        value, logarithm = self._scaled(vector, vector)
        return _exp((np.log(abs(value) + 1e-300) + logarithm) / 2) if vector[0] else 0.0

    def _scaled(self, bra: Vector, ket: Vector) -> tuple[complex, float]:
        """⟨bra|ket⟩ as a number and the logarithm of a factor."""
        values, logarithms = [], []
        for a in bra[0]:
            for b in ket[0]:
                key = a.state, bra[1], b.state, ket[1], a.image ^ b.image
                if key not in self._overlaps:
                    self._overlaps[key] = overlap(self.unit(*key[:2]), self.unit(*key[2:]))
                x, y, z = complex(*a.coefficient), complex(*b.coefficient), self._overlaps[key]
                if x and y:  # the adjoint is antiunitary
                    values.append(x.conjugate() / abs(x) * y / abs(y) * (z.conjugate() if a.image & 1 else z))
                    logarithms.append(
                        np.log(abs(x)) + np.log(abs(y)) + self._log_norms[key[:2]] + self._log_norms[key[2:4]]
                    )
        largest = max(logarithms, default=0.0)
        return complex(np.dot(values, np.exp(np.subtract(logarithms, largest)))), largest


def _exp(logarithm: float) -> float:
    return float(np.exp(min(logarithm, np.log(LARGEST))))

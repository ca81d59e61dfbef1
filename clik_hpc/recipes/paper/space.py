"""The paper's Krylov space: the span of one side's states, and the generator's eigenvectors in it."""

from dataclasses import dataclass

import numpy as np

from clik_hpc.contract.work import Ledger, Round, Side, StateId
from clik_hpc.krylov.ritz import rayleigh_ritz

_DEFLATION = 1e-14
_ROUNDING = 2e-15  # of an element


@dataclass(frozen=True, eq=False)
class Ritz:
    """The eigenvalues of 𝓛 as a space had them at one time; of the left space too, so not those of 𝓛†."""

    time: float
    states: int
    values: np.ndarray
    noise: np.ndarray
    """How far the elements' rounding can move each value."""
    vectors: np.ndarray
    """Columns of norm 1, as coefficients of all the space's states: zero for those after `time`."""

    def nearest(self, value: complex) -> int:
        return int(np.abs(self.values - value).argmin())

    def distance(self, value: complex) -> float:
        """To the nearest eigenvalue or its conjugate, which is an eigenvalue too."""
        return float(np.abs(np.concatenate([self.values, self.values.conj()]) - value).min())


class Space:
    """Of those states of a round whose elements have arrived."""

    def __init__(self, work: Round, side: Side, ledger: Ledger) -> None:
        times = {
            state: branch.interval * state[1]
            for branch in work.branches
            if branch.side == side
            for state in branch.states
        }
        block = next((b for b in work.blocks if b.bras == b.kets and b.bras[0] in times), None)
        states = block.bras if block else ()
        elements = ledger.elements(block)[:, :, 0] if block else np.zeros((0, 0, 2), np.complex128)
        when = np.array([times[state] for state in states])
        missing = np.maximum.outer(when, when)[np.isnan(elements).any(axis=2)]
        kept = np.flatnonzero(when < missing.min(initial=np.inf))
        self.states: tuple[StateId, ...] = tuple(states[k] for k in kept)
        self.gram, self._matrix = np.moveaxis(elements[np.ix_(kept, kept)], 2, 0)
        self.time = float(when[kept].max(initial=0))
        self._times, self._side = when[kept], side
        self._known: dict[int, Ritz] = {}

    def until(self, time: float) -> list[StateId]:
        return [self.states[k] for k in self._indices(time)]

    def _indices(self, time: float) -> np.ndarray:
        return np.flatnonzero(self._times <= time * (1 + 1e-9))

    def at(self, time: float) -> Ritz:
        """From the states up to `time`."""
        kept = self._indices(time)
        if len(kept) not in self._known:
            self._known[len(kept)] = self._diagonalised(kept)
        return self._known[len(kept)]

    def _diagonalised(self, kept: np.ndarray) -> Ritz:
        pairs = rayleigh_ritz(self.gram, self._matrix, np.eye(len(self.states))[:, kept], _DEFLATION)
        values, left, right = pairs.values, pairs.left, pairs.right
        cosines = np.maximum(pairs.cosines, np.sqrt(_ROUNDING))
        noise = _ROUNDING * (np.abs(self._matrix).max() + np.abs(values)) / cosines
        noise *= np.linalg.norm(left, axis=0) * np.linalg.norm(right, axis=0)
        vectors = right if self._side == "right" else left
        return Ritz(float(self._times[kept].max()), len(kept), values, noise, vectors)

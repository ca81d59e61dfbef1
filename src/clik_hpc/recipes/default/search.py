"""What one round of evolution shows of the modes that are not yet known.

The known modes are projected out of the evolved states. Rayleigh-Ritz in what is left gives the next modes,
and its decay bounds how much of a slower one the start can have held.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clik_hpc.contract.work import Block, Branch, Ledger, StateId, Term
from clik_hpc.krylov.hidden import hidden_amplitude
from clik_hpc.krylov.ritz import complement, rayleigh_ritz
from clik_hpc.krylov.span import Span, terms

MOST_DISCARDED = 3e-3
"""The discarded weight of a step, beyond which a search may damp a slow mode away."""
_ROUNDING = 1e-11  # weights in the Gram matrix below this are lost in the elements' rounding
_TRUNCATION_NOISE = 0.01  # of the discarded weight: such directions hold only the truncation's noise
_REPEATED = 3e-4  # relative: a Ritz value this near a known mode's, with next to no truncation, repeats it
_UNTRUNCATED = 1e-6  # the discarded weight up to which Ritz values are that accurate
_TRUNCATION_IN_STEP_ERROR = 3  # the three steps that measure it each discard about as much as any other
_STEP_NOISE = 1e-7  # the weight of the error that local exponentials leave in a sample


class KnownMode(NamedTuple):
    number: int
    round: int
    state: StateId
    value: complex
    parity: int | None
    real: bool


@dataclass(frozen=True, eq=False)
class RitzValue:
    value: complex
    parity: int | None
    vector: tuple[Term, ...]
    drift: float
    """Its distance from the nearest value of the round before."""
    next_rate: float
    """The decay rate of the following value."""


def search_block(branches: Sequence[Branch], images: tuple[int, ...]) -> Block:
    states = (*(branches[0].known or ()), *(state for branch in branches for state in branch.states))
    return Block(bras=states, kets=states, images=images)


class SearchStep:
    """One side of one sector. The first branch runs in real time, and any others only widen the span."""

    def __init__(
        self,
        round_: int,
        branches: Sequence[Branch],
        known: Sequence[KnownMode],
        images: tuple[int, ...],
        before: "SearchStep | None",
        continued: bool,
        tolerance: float,
        ledger: Ledger,
    ) -> None:
        self.round, self.branch, self.side, self.known = round_, branches[0], branches[0].side, known
        infos = [ledger.info(state) for state in self.branch.states]
        self.last = infos[-1]
        self.discarded_weight = max(info.discarded_weight for info in infos)
        earlier = before if continued else None
        self.earlier: list[SearchStep] = [*earlier.earlier, earlier] if earlier else []
        """The steps that this one continues, from their fresh start."""
        self.began: float = earlier.began if earlier else self.branch.origin
        self._log_norm: float = (earlier.log_norm if earlier else 0) + infos[0].log_norm
        self._sizes = np.exp([info.log_norm - infos[0].log_norm for info in infos])
        self.log_norm: float = self._log_norm + infos[-1].log_norm - infos[0].log_norm
        self.step_error = max(self.last.step_error - _TRUNCATION_IN_STEP_ERROR * self.discarded_weight, 0)
        """The weight that a step moves from one mode to others, if it is too long for their frequencies."""
        lost = sum(info.discarded_weight + self.step_error for info in infos[1:])
        lost *= self.branch.interval / self.time_step / 2
        self.log_lost: float = (earlier.log_lost if earlier else 0) + lost
        """What truncation and the steps' error have taken from a mode since then, beyond its true decay."""
        self.values: list[RitzValue] = []
        """Slowest first; of conjugates, the upper one."""
        block = search_block(branches, images)
        elements, total = ledger.elements(block), np.zeros((), np.complex128)
        self._grams = []
        for parity in (1, -1) if 2 in images else (None,):
            span = Span(block.bras, images, parity)
            gram, generator = span.matrices(elements)
            evolved = span.indices(block.bras[len(self.branch.known or ()) :])
            directions = self._known_directions(span, gram)
            rest = complement(gram, directions, _ROUNDING)
            values, vectors = self._ritz(gram, generator, rest[:, evolved])
            if (repeats := self._repeats(values, tolerance)).any():
                more = vectors[:, repeats]
                more = np.hstack([more.real, more.imag]) if np.isrealobj(gram) else more
                rest = complement(gram, np.hstack([directions, more]), _ROUNDING)
                values, vectors = self._ritz(gram, generator, rest[:, evolved])
            self._add_values(span, values, vectors, earlier)
            samples = rest @ np.column_stack([span.of_state(state) for state in self.branch.states])
            self._grams.append(samples.conj().T @ gram @ samples)
            total = total + span.coefficients(samples[:, -1])
        self.values.sort(key=lambda ritz: -ritz.value.real)
        self.rest = terms(block.bras, images, total)
        """The last sample without the known modes."""
        self.exhausted = bool(sum(abs(gram[-1, -1]) for gram in self._grams) < 100 * _ROUNDING)
        """Whether nothing is left of it."""

    @property
    def time_step(self) -> float:
        return min(self.last.time_step or np.inf, self.branch.interval)

    @property
    def rate(self) -> float:
        """Of the slowest Ritz value."""
        return abs(self.values[0].value.real) if self.values else 0.0

    @property
    def age(self) -> float:
        """The time since the fresh start."""
        return self.last.time - self.began

    def exclusion(self, edge: float) -> float:
        """−ln of the largest amplitude that a mode with Re λ ≥ `edge` can have had in the fresh start."""
        noise = max(_STEP_NOISE, self.discarded_weight * self.branch.interval / self.time_step)
        sizes, radius = np.outer(self._sizes, self._sizes), np.exp(max(edge * self.branch.interval, -20))
        floor = _ROUNDING * np.diag(sizes.diagonal())
        amplitude = max(hidden_amplitude(gram * sizes + floor, radius, noise) for gram in self._grams)
        return (
            edge * (self.branch.origin - self.began)
            - self._log_norm
            - self.log_lost
            - float(np.log(max(amplitude, 1e-300)))
        )

    def _known_directions(self, span: Span, gram: np.ndarray) -> np.ndarray:
        """A mode counts only in its own mirror sector, and a real one only with its larger Hermitian part.

        The other parts are its impurities, and taking those out would hide the modes that they belong to.
        """
        modes = {mode.state: mode for mode in self.known}
        columns = [np.zeros((len(gram), 0))]
        for state in self.branch.known or ():
            mode, parts = modes.get(state), np.eye(len(gram))[:, span.indices([state])]
            if mode and mode.parity != span.parity:
                continue
            real = mode and mode.real
            columns.append(parts @ np.linalg.eigh(parts.T @ gram @ parts)[1][:, -1:] if real else parts)
        return np.hstack(columns)

    def _repeats(self, values: np.ndarray, tolerance: float) -> np.ndarray:
        """Which Ritz values are those of known modes. A repeated eigenvalue is listed once."""
        known = np.array([z for mode in self.known for z in (mode.value, mode.value.conjugate())])
        reach = min(_REPEATED, tolerance / 2) * np.abs(known.real) * (self.discarded_weight < _UNTRUNCATED)
        return (np.abs(values[:, None] - known) < reach).any(axis=1)

    def _ritz(
        self, gram: np.ndarray, generator: np.ndarray, evolved: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        left, threshold = self.side == "left", max(_ROUNDING, _TRUNCATION_NOISE * self.discarded_weight)
        pairs = rayleigh_ritz(gram, generator.conj().T if left else generator, evolved, threshold)
        return pairs.values.conj() if left else pairs.values, pairs.right

    def _add_values(
        self, span: Span, values: np.ndarray, vectors: np.ndarray, before: "SearchStep | None"
    ) -> None:
        kept = np.flatnonzero((values.imag >= 0) | (1 not in span.images))
        earlier = np.array([r.value for r in before.values if r.parity == span.parity] if before else [])
        rates = [*(-values[kept[1:]].real), 0.0]
        for k, rate in zip(kept, rates, strict=False):
            vector = terms(span.states, span.images, span.coefficients(vectors[:, k]))
            drift = float(np.abs(earlier - values[k]).min(initial=np.inf))
            self.values.append(RitzValue(complex(values[k]), span.parity, vector, drift, float(rate)))

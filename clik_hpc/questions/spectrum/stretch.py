"""What one stretch of evolution shows of the modes that are not yet known.

The known modes are projected out of the evolved states. Rayleigh-Ritz in what is left gives the next modes,
and its decay bounds how much of a slower one the start can have held.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from clik_hpc.contract.work import Block, Branch, Ledger, StateId, Term
from clik_hpc.krylov.hidden import hidden_amplitude
from clik_hpc.krylov.ritz import complement, rayleigh_ritz
from clik_hpc.krylov.span import Span, terms
from clik_hpc.questions.spectrum.swept import Swept

_ROUNDING = 1e-11  # weights in the Gram matrix below this are lost in the elements' rounding
_TRUNCATION_NOISE = 0.01  # of the discarded weight: such directions hold only the truncation's noise
_REPEATED = 1e-3  # of its rate: a Ritz value this near an eigenvalue with many modes is one more of them
_STEP_NOISE = 1e-7  # the weight of the error that local exponentials leave in a sample


@dataclass(frozen=True, eq=False)
class RitzValue:
    value: complex
    parity: int | None
    vector: tuple[Term, ...]
    drift: float
    """Its distance from the nearest value of the stretch before."""
    share: float
    """The cosine between its vector and what is left of the last sample."""
    dual: tuple[Term, ...] = ()
    """Of a complex value: a start for the mode's other side, which must be orthogonal to the conjugate."""


def search_block(branches: Sequence[Branch], images: tuple[int, ...]) -> Block:
    states = (*(branches[0].known or ()), *(state for branch in branches for state in branch.states))
    return Block(bras=states, kets=states, images=images)


class Stretch:
    """One side of one sector. The first branch runs in real time, and any others only widen the span.

    `known` are the modes that are projected out, by the states that stand for them. `before` is the stretch
    that this one continues.
    """

    def __init__(
        self,
        number: int,
        branches: Sequence[Branch],
        known: Mapping[StateId, Swept],
        images: tuple[int, ...],
        before: "Stretch | None",
        ledger: Ledger,
    ) -> None:
        self.round, self.branch, self.side, self.known = number, branches[0], branches[0].side, known
        infos = [ledger.info(state) for state in self.branch.states]
        self.last, self.seconds = infos[-1], sum(info.seconds for info in infos)
        self.duration = self.last.time - self.branch.origin
        self.time_step = min(self.last.time_step or np.inf, self.branch.interval)
        self.discarded_weight = max(info.discarded_weight for info in infos)
        self.usual_discarded = float(np.median([info.discarded_weight for info in infos[1:]]))
        """The first steps discard more, of the start's fast parts, which no later rise of χ undoes."""
        self.lineage: list[Stretch] = [*(before.lineage if before else ()), self]
        """The stretches since the fresh start, this one last."""
        self.age = self.last.time - self.lineage[0].branch.origin
        # The three steps that measure it each discard about as much as any other.
        self.step_error = max(self.last.step_error - 3 * self.discarded_weight, 0)
        """The weight that a step moves from one mode to others, if it is too long for their frequencies."""
        lost = sum(info.discarded_weight + self.step_error for info in infos[1:])
        self._log_lost = lost * self.branch.interval / self.time_step / 2
        self._log_norms = np.array([info.log_norm for info in infos])
        self.values: list[RitzValue] = []
        """Slowest first; of conjugates, the upper one."""
        self._grams: list[np.ndarray] = []
        block = search_block(branches, images)
        elements = ledger.elements(block)
        parities = (1, -1) if 2 in images else (None,)
        rests = [self._read(Span(block.bras, images, parity), elements, before) for parity in parities]
        self.values.sort(key=lambda ritz: -ritz.value.real)
        self.rest = terms(block.bras, images, np.sum(rests, axis=0))
        """The last sample without the known modes."""
        self.exhausted = bool(sum(abs(gram[-1, -1]) for gram in self._grams) < 100 * _ROUNDING)
        """Whether nothing is left of it."""

    def exclusion(self, edge: float) -> float:
        """−ln of the largest amplitude that a mode with Re λ ≥ `edge` can have had after the first stretch.

        The first does not count. Most of a start is fast, and its fading says nothing of the rest.
        """
        gauge = self.branch.gauge
        counted = [*takewhile(lambda each: each.branch.gauge == gauge, self.lineage[:0:-1])][::-1]
        if not counted:
            return 0.0
        # A continued stretch records the norm that is left of the sample before, which a new gauge changes.
        branch, regauged = self.branch, self.lineage[-1 - len(counted)].branch.gauge != gauge
        log_norm = sum(each._log_norms[-1] for each in counted[:-1]) + self._log_norms[0]
        log_norm += sum(each._log_lost for each in counted) - regauged * counted[0]._log_norms[0]
        sizes = np.exp(np.add.outer(self._log_norms, self._log_norms) - 2 * self._log_norms[0])
        noise = max(_STEP_NOISE, self.discarded_weight * branch.interval / self.time_step)
        floor, radius = (
            _ROUNDING * np.diag(sizes.diagonal()),
            np.exp(np.clip(edge * branch.interval, -20, 20)),
        )
        amplitude = max(hidden_amplitude(gram * sizes + floor, radius, noise) for gram in self._grams)
        return float(
            edge * (branch.origin - counted[0].branch.origin) - log_norm - np.log(amplitude + 1e-300)
        )

    def _read(self, span: Span, elements: np.ndarray, before: "Stretch | None") -> np.ndarray:
        """Add one parity's Ritz values and Gram matrix, and return what is left of the last sample."""
        gram, generator = span.matrices(elements)
        evolved = span.indices(span.states[len(self.branch.known or ()) :])
        left, threshold = self.side == "left", max(_ROUNDING, _TRUNCATION_NOISE * self.discarded_weight)

        def without(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            rest = complement(gram, directions, _ROUNDING)
            pairs = rayleigh_ritz(
                gram, generator.conj().T if left else generator, rest[:, evolved], threshold
            )
            return rest, pairs.values.conj() if left else pairs.values, pairs.right

        directions = self._known_directions(span, gram)
        rest, values, vectors = without(directions)
        many = np.array([complex(re, sign * im) for re, im in self.branch.repeated for sign in (1, -1)])
        if (repeats := (np.abs(values[:, None] - many) < _REPEATED * np.abs(many.real)).any(axis=1)).any():
            more = vectors[:, repeats]
            parts = [more.real, more.imag] if np.isrealobj(gram) else [more]
            rest, values, vectors = without(np.hstack([directions, *parts]))
        samples = rest @ np.column_stack([span.of_state(state) for state in self.branch.states])
        last = gram @ samples[:, -1] / (np.sqrt(abs(samples[:, -1].conj() @ gram @ samples[:, -1])) + 1e-150)
        shares = np.maximum(np.abs(vectors.conj().T @ last), np.abs(vectors.T @ last) * (1 in span.images))
        earlier = np.array([r.value for r in before.values if r.parity == span.parity] if before else [])
        for k in np.flatnonzero((values.imag >= 0) | (1 not in span.images)):
            own = vectors[:, k]
            dual: tuple[Term, ...] = ()
            vector = terms(span.states, span.images, span.coefficients(own))
            if values[k].imag > 0 and 1 in span.images:
                other = own - own.conj() * (own @ gram @ own) / (own.conj() @ gram @ own)
                dual = terms(span.states, span.images, span.coefficients(other))
            drift, share = float(np.abs(earlier - values[k]).min(initial=np.inf)), float(shares[k])
            self.values.append(RitzValue(complex(values[k]), span.parity, vector, drift, share, dual))
        self._grams.append(samples.conj().T @ gram @ samples)
        return span.coefficients(samples[:, -1])

    def _known_directions(self, span: Span, gram: np.ndarray) -> np.ndarray:
        """A mode counts only in its own mirror sector, and a real one only with its larger Hermitian part.

        The other parts are its impurities, and taking those out would hide the modes that they belong to.
        """
        columns = [np.zeros((len(gram), 0))]
        for state in self.branch.known or ():
            mode, parts = self.known.get(state), np.eye(len(gram))[:, span.indices([state])]
            if mode and mode.parity != span.parity:
                continue
            real = mode and mode.value.imag == 0
            columns.append(parts @ np.linalg.eigh(parts.T @ gram @ parts)[1][:, -1:] if real else parts)
        return np.hstack(columns)

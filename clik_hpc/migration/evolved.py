"""The modes of the default recipe of format 1, which only evolved.

Each of its rounds holds, for each sector, right states V, left states W, and three blocks of elements: V with
V, W with W, and W with V. The result is stored, so only the vectors of its modes are found again:

1. Rayleigh-Ritz in the traceless part of each side's span. The side with the Ritz value nearer to the stored
   λ gives its Ritz vector.
2. The other side may have spurious Ritz values. Its vector is one step of inverse iteration from the first.
3. The steady state solves V†𝓛ρ = 0 with Tr ρ = 1. Then ρ ← ρ − r ⟨l|𝓛|ρ⟩ / λ for each of those modes.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from clik_hpc._result import Mode, Result
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import SIDES, Block, Ledger, ModeVectors, Side, StateId, Term
from clik_hpc.krylov.gram import orthonormaliser
from clik_hpc.krylov.span import Span, terms
from clik_hpc.migration.records import OldRound, OldSeries
from clik_hpc.tasks.starts import identity_norm

_IDENTITY: StateId = ("identity", 0)
_ADJOINT, _MIRROR = 1, 2  # among a block's images
# The next four are those that the results were made with.
_GRAM_THRESHOLD, _COARSER = 1e-12, 30
_NARROWER = 1.2  # the least ratio of two χ that tells of truncation
_ZERO = 1e-6  # of the generator's rate
_SPURIOUS = 0.3  # of the gap: a slower Ritz value is not a mode


def planned(work: OldRound) -> bool:
    """Whether that recipe planned this round, by its blocks."""
    if work.sweeps or len(work.blocks) < 3:
        return False
    right, left, cross = work.blocks[:3]
    return (cross.bras, cross.kets) == (left.bras, right.bras)


def vectors(
    problem: Problem, result: Result, rounds: Sequence[OldRound], ledger: Ledger
) -> list[list[ModeVectors]]:
    """From each sector's best round, from that round cut short, and from one that truncated more."""
    histories = _histories(rounds)
    best = {label: history[-1] for label, history in histories.items()}
    shorter = {label: replace(evolution, cut_short=True) for label, evolution in best.items()}
    earlier = {label: e for label, history in histories.items() if (e := _earlier(history, ledger))}
    estimates = [_modes(problem, result, each, ledger) for each in (best, shorter, earlier)]
    if len(rounds) >= len(result.convergence):
        listed = zip(estimates[0], result.modes, strict=False)
        estimates[0] = [replace(vectors, eigenvalue=mode.eigenvalue) for vectors, mode in listed]
    return [estimate for estimate in estimates if estimate]


def _modes(
    problem: Problem, result: Result, evolutions: dict[int, "_Evolution"], ledger: Ledger
) -> list[ModeVectors]:
    """The listed modes, up to the first that these rounds lack."""
    generator, (first, *listed) = problem.generator, result.modes
    spans = {
        (label, parity): _Spans(evolution, parity, ledger)
        for label, evolution in evolutions.items()
        for parity in ((1, -1) if _MIRROR in evolution.blocks[0].images else (None,))
    }
    home = spans.get((generator.sectors[0].label, first.mirror))
    if home is None:
        return []
    pairs = []
    for mode in listed:
        own = spans.get((mode.sector, mode.mirror))
        if own is None or (pair := own.pair(mode.eigenvalue)) is None:
            break
        pairs.append((mode, own, pair))
    gap = -listed[0].re if listed and home.label in result.sectors else 0
    at_home = [pair for _, own, pair in pairs if own is home]
    steady = home.steady_state(at_home, gap, _ZERO * generator.rate)
    size = identity_norm(problem)
    found = [
        ModeVectors(
            eigenvalue=0j,
            sector=home.label,
            right=home.terms("right", steady / size),
            left=(Term(state=_IDENTITY, coefficient=(size, 0)),),
            right_norm=home.norm("right", steady) / size,
            left_norm=size,
            error=min(first.error / generator.rate, 1),
        )
    ]
    for mode, own, pair in pairs:
        copies = sum(each.copies(mode, pair) for each in spans.values())
        # A two-sided eigenvalue errs by the square of its vectors' error.
        error = min(mode.error / (abs(mode.eigenvalue) or generator.rate), 1) ** 0.5
        vectors = own.mode_vectors(pair, steady if own is home else None)
        found.append(replace(vectors, repeated=copies > 1, error=error))
    return found


@dataclass(frozen=True)
class _Evolution:
    """One sector's share of a round."""

    branches: list[OldSeries]
    blocks: tuple[Block, ...]
    cut_short: bool = False
    """Whether the last quarter of each branch is left out."""

    @property
    def bond_dimension(self) -> int:
        return max(branch.bond_dimension for branch in self.branches if branch.samples > 1)

    def states(self, side: Side) -> list[StateId]:
        own = [branch.states for branch in self.branches if branch.side == side]
        if self.cut_short:
            own = [states[: -max(len(states) // 4, 1)] or states for states in own]
        return [state for states in own for state in states]


def _histories(rounds: Sequence[OldRound]) -> dict[int, list[_Evolution]]:
    """By sector, the best last. A repeat at a lower χ was only for comparison."""
    histories = defaultdict(list)
    for work in rounds:
        for k, label in enumerate(dict.fromkeys(branch.sector for branch in work.branches)):
            branches = [branch for branch in work.branches if branch.sector == label]
            histories[label].append(_Evolution(branches, work.blocks[3 * k : 3 * k + 3]))
    for history in histories.values():
        if all(evolution.branches[-1].time_step for evolution in history):
            history.sort(key=lambda evolution: evolution.bond_dimension)
    return histories


def _earlier(history: list[_Evolution], ledger: Ledger) -> _Evolution | None:
    *before, best = history
    widest = [branch for branch in best.branches if branch.bond_dimension == best.bond_dimension]
    if any(ledger.info(branch.states[-1]).saturated for branch in widest):
        before = [e for e in before if _NARROWER * e.bond_dimension <= best.bond_dimension]
    return before[-1] if before else None


@dataclass(frozen=True, eq=False)
class _Pair:
    """A Ritz value of `side`, and vectors over the two spans. The right one has norm 1, and ⟨l|r⟩ = 1."""

    value: complex
    side: Side
    right: np.ndarray
    left: np.ndarray


class _Spans:
    """The right and the left span of one evolution, in one mirror sector."""

    def __init__(self, evolution: _Evolution, parity: int | None, ledger: Ledger) -> None:
        self.label, self._evolution = evolution.branches[0].sector, evolution
        blocks, images = evolution.blocks, evolution.blocks[0].images
        self._real = _ADJOINT in images
        self._spans = {side: Span(blocks[k].bras, images, parity) for k, side in enumerate(SIDES)}
        right, left, self._cross = (self._spans["right"].matrices(ledger.elements(b)) for b in blocks)
        self._grams = {"right": right[0], "left": left[0]}
        self._generators = {"right": right[1], "left": left[1].conj().T}
        self._traces: dict[Side, np.ndarray] = {}
        if _IDENTITY in blocks[1].bras and parity != -1:
            row = blocks[1].bras.index(_IDENTITY)
            self._traces = {"right": self._cross[0][row], "left": left[0][row]}
        self._whole = {side: self._orthonormal(side) for side in SIDES}
        self._bases = self._whole | {
            side: self._whole[side] @ scipy.linalg.null_space((trace @ self._whole[side])[None])
            for side, trace in self._traces.items()
        }
        self._matrices = {s: b.conj().T @ self._generators[s] @ b for s, b in self._bases.items()}
        self._ritz = {side: np.linalg.eig(matrix) for side, matrix in self._matrices.items()}

    def _orthonormal(self, side: Side) -> np.ndarray:
        gram, used = self._grams[side], self._spans[side].indices(self._evolution.states(side))
        threshold = _GRAM_THRESHOLD * (_COARSER if self._evolution.cut_short else 1)
        return np.eye(len(gram))[:, used] @ orthonormaliser(gram[np.ix_(used, used)], threshold)

    def _values(self, side: Side) -> np.ndarray:
        """As eigenvalues of 𝓛."""
        values = self._ritz[side][0].astype(complex)
        return values if side == "right" else values.conj()

    def _distances(self, side: Side, listed: complex) -> np.ndarray:
        """A listed value stands for its conjugate too. Real spans hold both, and the upper one counts."""
        values = self._values(side)
        return np.abs((values if self._real else values.real + 1j * np.abs(values.imag)) - listed)

    def pair(self, listed: complex) -> _Pair | None:
        if not all(basis.size for basis in self._bases.values()):
            return None
        side, other = sorted(SIDES, key=lambda side: self._distances(side, listed).min())
        number = self._distances(side, listed).argmin()
        value, own = self._values(side)[number], self._ritz[side][0][number]
        vectors = {side: self._bases[side] @ self._ritz[side][1][:, number]}
        overlaps = self._cross[0] if side == "right" else self._cross[0].conj().T
        matrix, basis = self._matrices[other], self._bases[other]
        # The offset keeps the matrix regular where both sides are exact.
        shift = own.conjugate() + 1e-10 * (np.abs(matrix).max() or 1)
        start = basis.conj().T @ overlaps @ vectors[side]
        vectors[other] = basis @ np.linalg.solve(matrix - shift * np.eye(len(matrix)), start)
        if not (overlap := np.vdot(vectors["left"], self._cross[0] @ vectors["right"])):
            return None
        norm = self.norm("right", vectors["right"])
        return _Pair(value, side, vectors["right"] / norm, vectors["left"] * norm / overlap.conjugate())

    def copies(self, mode: Mode, pair: _Pair) -> int:
        """How many Ritz values are as near to the mode as its own, within its error."""
        own = abs(complex(pair.value.real, abs(pair.value.imag)) - mode.eigenvalue)
        return int(np.sum(self._distances(pair.side, mode.eigenvalue) <= own + 2 * mode.error))

    def steady_state(self, pairs: list[_Pair], gap: float, zero: float) -> np.ndarray:
        """With overlap 1 with the stored identity."""
        trace, basis, (values, vectors) = self._traces["right"], self._bases["right"], self._ritz["right"]
        state = self._whole["right"] @ (trace @ self._whole["right"])
        spurious = (values.real > -_SPURIOUS * gap) & (gap > zero)
        evolved = [sample for sample in self._evolution.states("right") if sample[0].endswith("steady")]
        if spurious.any() and evolved:  # to divide by such a value would spoil what evolution has achieved
            state = self._spans["right"].of_state(evolved[-1]).real
            inverse = (vectors / np.where(spurious, np.inf, values) @ np.linalg.pinv(vectors)).real
        else:
            inverse = scipy.linalg.pinv(self._matrices["right"], atol=zero)
        state = state / (trace @ state)
        # From the right: a product of these matrices would square the Gram matrix's rounding.
        state = state - basis @ (inverse @ (basis.T @ (self._generators["right"] @ state)))
        residual = self._cross[1] @ state
        for pair in pairs:
            if abs(pair.value) > zero:
                change = np.vdot(pair.left, residual) / pair.value * pair.right
                state = state - (2 if pair.value.imag else 1) * change.real
        return state

    def mode_vectors(self, pair: _Pair, steady: np.ndarray | None) -> ModeVectors:
        left = pair.left + 0j
        if steady is not None:  # a left mode has no overlap with the steady state
            left -= np.vdot(self._cross[0] @ steady, left) * self._spans["left"].of_state(_IDENTITY).real
        value, sides = complex(pair.value), [self.terms("right", pair.right), self.terms("left", left)]
        if value.imag < 0:  # the listed mode lies in the adjoint sector
            value, sides = value.conjugate(), [tuple(map(_adjoint, side)) for side in sides]
        return ModeVectors(value, self.label, sides[0], sides[1], 1.0, self.norm("left", left))

    def terms(self, side: Side, vector: np.ndarray) -> tuple[Term, ...]:
        span = self._spans[side]
        return terms(span.states, span.images, span.coefficients(vector))

    def norm(self, side: Side, vector: np.ndarray) -> float:
        return float(np.sqrt(abs(np.vdot(vector, self._grams[side] @ vector))))


def _adjoint(term: Term) -> Term:
    re, im = term.coefficient
    return Term(state=term.state, image=term.image ^ _ADJOINT, coefficient=(re, -im))

"""The modes of the default recipe of format 2, which refined each by two-sided sweeps.

The sweeps of one mode share a number in their sector. A listed mode is the one whose last quotient
⟨l|𝓛|r⟩ / ⟨l|r⟩ is nearest to it, projected on its mirror parity. The same at the two truncations before gives
the estimates from which errors are taken.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import isclose, sqrt

from clik_hpc._result import Mode, Result
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import SIDES, Block, Ledger, ModeVectors, Side, StateId, Term, mode_state
from clik_hpc.migration.records import OldRound, OldSeries
from clik_hpc.mps.algorithms.contract import overlap
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks.gauges import physical
from clik_hpc.tasks.images import view
from clik_hpc.tasks.starts import identity_norm

# These are the numbers that the results were made with.
_WIDER = 1.2  # the least rise of χ that makes another truncation
_LAST_CUTOFF = 1e-13
_ESTIMATES = 3

Vector = tuple[Sequence[Term], Side]


@dataclass(frozen=True)
class _Step:
    """One mode after one sweep, or with no index the steady state after a stretch of evolution."""

    series: OldSeries
    index: int | None

    def state(self, side: Side) -> StateId:
        last = self.series.states[-1]
        return last if self.index is None else mode_state(last, self.index, side)


def vectors(
    problem: Problem, result: Result, rounds: Sequence[OldRound], ledger: Ledger
) -> list[list[ModeVectors]]:
    relaxed = [_Step(branch, None) for work in rounds for branch in work.branches if branch.steady]
    steady = relaxed or [_Step(sweeps, 0) for work in rounds for sweeps in work.sweeps if sweeps.steady]
    if not steady:
        return []
    by_number = defaultdict(list)
    for sweeps in (sweeps for work in rounds for sweeps in work.sweeps if not sweeps.steady):
        for index, guess in enumerate(sweeps.guesses):
            by_number[sweeps.sector, guess.mode].append(_Step(sweeps, index))
    reader = _Reader(problem, ledger)
    listed = []
    for mode in result.modes[1:]:
        distances = {key: reader.distance(steps[-1], mode) for key, steps in by_number.items()}
        own = [
            key
            for key, steps in by_number.items()
            if (key[0], reader.quotient(steps[-1])[1]) == (mode.sector, mode.mirror)
        ]
        if not own or (not mode.converged and isclose(mode.error, abs(mode.eigenvalue))):
            break  # a Ritz value of the search, which was never swept
        repeated = sum(distance <= 2 * mode.error for distance in distances.values()) > 1
        listed.append((mode, by_number[min(own, key=distances.__getitem__)], repeated))
    estimates = []
    for back in range(_ESTIMATES):
        first = reader.steady_state(steady, back)
        others = (reader.mode(mode, steps, back, first, repeated) for mode, steps, repeated in listed)
        estimates.append([first, *others])
    return estimates


class _Reader:
    def __init__(self, problem: Problem, ledger: Ledger) -> None:
        self._problem, self._ledger = problem, ledger

    def quotient(self, step: _Step) -> tuple[complex, int | None]:
        """⟨l|𝓛|r⟩ / ⟨l|r⟩ in the mirror sector that holds more of the mode, and that parity."""
        images = (0, 2) if self._problem.generator.mirror else (0,)
        block = Block(bras=(step.state("left"),), kets=(step.state("right"),), images=images)
        elements, parity = self._ledger.elements(block)[0, 0], None
        if len(images) > 1:
            parity = 1 if (elements[1, 0] * elements[0, 0].conjugate()).real >= 0 else -1
        product, generator = elements[0] + (parity or 0) * elements[-1]
        return complex(generator / product) if product else 0j, parity

    def distance(self, step: _Step, mode: Mode) -> float:
        value = self.quotient(step)[0]
        return abs(complex(value.real, abs(value.imag)) - mode.eigenvalue)

    def truncations(self, steps: Sequence[_Step]) -> list[_Step]:
        """The last step at each truncation, from the latest back to a lower χ or a coarser cutoff."""
        kept = [steps[-1]]
        for step, following in zip(steps[-2::-1], steps[:0:-1], strict=True):
            own, later = step.series, kept[-1].series
            wider = _WIDER * own.bond_dimension <= later.bond_dimension
            finer = following.series.cutoff < own.cutoff or own.cutoff <= _LAST_CUTOFF
            if wider or (finer and not all(self._ledger.info(s.states[-1]).saturated for s in (own, later))):
                kept.append(step)
        return kept

    def earlier(self, steps: Sequence[_Step], back: int) -> _Step:
        """That many truncations before the last, or that many steps if there is only one."""
        kept = self.truncations(steps)
        return (kept if len(kept) > 1 else steps[::-1])[: back + 1][-1]

    def steady_state(self, steps: Sequence[_Step], back: int) -> ModeVectors:
        """Hermitian and mirror symmetric, with trace 1."""
        step, error = self.earlier(steps, back), 0.0
        if len(steps) == 1:
            error = 1.0
        elif len(self.truncations(steps)) == 1:  # the estimates all lack what that one discards
            error = sqrt(self._ledger.info(step.series.states[-1]).discarded_weight)
        size, sector = identity_norm(self._problem), step.series.sector
        identity = (_term(("identity", 0), 0, size),)
        state, images = step.state("right"), self._problem.images(sector)
        trace = len(images) * self._product((identity, "left"), ([_term(state, 0, 1)], "right"))
        right = tuple(_term(state, k, 1 / (trace.conjugate() if k & 1 else trace)) for k in images)
        return ModeVectors(0j, sector, right, identity, self._norm((right, "right")), size, error=error)

    def mode(
        self, mode: Mode, steps: Sequence[_Step], back: int, steady: ModeVectors, repeated: bool
    ) -> ModeVectors:
        step = self.earlier(steps, back)
        value, parity = self.quotient(step)
        adjoint = int(value.imag < 0)  # the listed mode is then the adjoint one
        images = [(adjoint, 1), *([(adjoint + 2, parity)] if parity else [])]
        right, left = (tuple(_term(step.state(side), *image) for image in images) for side in SIDES)
        right = _scaled(right, 1 / self._norm((right, "right")))
        if mode.sector == steady.sector:  # a left mode has no overlap with the steady state
            left += _scaled(steady.left, -self._product((steady.right, "right"), (left, "left")))
        product = self._product((right, "right"), (left, "left"))
        left = _scaled(left, 1 / product) if product else ()
        eigenvalue = complex(value.real, abs(value.imag)) if back else mode.eigenvalue
        # A two-sided eigenvalue errs by the product of its vectors' errors.
        error = sqrt(min(mode.error / max(abs(mode.eigenvalue), 1e-100), 1))
        return ModeVectors(
            eigenvalue, mode.sector, right, left, 1.0, self._norm((left, "left")), repeated, error
        )

    def _product(self, bra: Vector, ket: Vector) -> complex:
        kets = self._built(*ket)
        return sum((a.conjugate() * b * overlap(x, y) for a, x in self._built(*bra) for b, y in kets), 0j)

    def _norm(self, vector: Vector) -> float:
        return sqrt(abs(self._product(vector, vector)))

    def _built(self, terms: Sequence[Term], side: Side) -> list[tuple[complex, MPS]]:
        states = {name: physical(self._ledger, name, side) for name in {term.state for term in terms}}
        return [(complex(*t.coefficient), view(self._problem, states[t.state], t.image)) for t in terms]


def _term(state: StateId, image: int, coefficient: complex) -> Term:
    return Term(state=state, image=image, coefficient=(coefficient.real, coefficient.imag))


def _scaled(terms: Sequence[Term], factor: complex) -> tuple[Term, ...]:
    return tuple(_term(term.state, term.image, complex(*term.coefficient) * factor) for term in terms)

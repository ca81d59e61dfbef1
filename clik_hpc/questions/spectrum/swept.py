"""What a round of sweeps shows of its modes.

One two-sided Rayleigh-Ritz problem, (W†𝓛V) y = λ (W†V) y, is solved over the swept modes, the slower ones
that were held off, and their symmetry partners: the adjoints, and the mirror images. It gives each eigenvalue
in double precision. Its vectors start the next sweep, rid of the conjugate mode and of the other parity.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import (
    SIDES,
    Block,
    Guess,
    Ledger,
    SampleInfo,
    Side,
    StateId,
    Sweeps,
    SweptMode,
    Term,
)
from clik_hpc.contract.work import mode_state as state_of
from clik_hpc.krylov.span import Span, terms
from clik_hpc.questions.common.scales import SINGLE

_PARALLEL = 0.999  # the cosine from which two modes count as one defective eigenvector
_IMPURITY = 0.05  # a part of a mode whose sides overlap less than this, beside its other part, is no mode


def folded(value: complex) -> complex:
    """Of an eigenvalue and its conjugate, the upper one."""
    return complex(value.real, abs(value.imag))


@dataclass(frozen=True, eq=False)
class Swept:
    """One mode after one sweep."""

    round: int
    series: Sweeps
    index: int
    info: SampleInfo
    value: complex
    """In a self-adjoint sector, the upper of two conjugates."""
    vectors: dict[Side, tuple[Term, ...]]
    condition: float
    """‖l‖‖r‖ / |⟨l|r⟩| in the gauge."""
    leak: float
    """Σ_k |⟨l|r_k⟩⟨l_k|r⟩| over the modes that were held off. It is 0 if those are exact."""
    parity: int | None
    defective: bool
    """Whether its right side is parallel to that of another mode of its series."""
    duplicate: bool
    """Whether it is no new mode, but a combination of others."""
    split: float
    """The frequency that was dropped, if it is one of two conjugates that are taken for a real pair."""

    @property
    def guess(self) -> Guess:
        return self.series.guesses[self.index]

    @property
    def seen(self) -> SweptMode:
        return self.info.modes[self.index]

    def is_wild(self, rough: float) -> bool:
        """Whether the quotient wanders too far to mean anything. Its own size is then no measure of that."""
        return self.seen.spread > 2 * rough * min(abs(self.value.real), abs(self.seen.shift[0]))

    def state(self, side: Side) -> StateId:
        return state_of(self.series.states[-1], self.index, side)

    def of_parity(self, parity: int | None, adjoint: bool = False) -> dict[Side, tuple[Term, ...]]:
        """In place of `vectors`: the swept sides or their adjoints, only rid of the other parity."""
        parts = ((0, 1), (2, parity)) if parity else ((0, 1),)
        return {
            side: tuple(Term(state=self.state(side), image=k + adjoint, coefficient=(c, 0)) for k, c in parts)
            for side in SIDES
        }


def sweep_blocks(problem: Problem, sweeps: Sweeps) -> list[Block]:
    """Left with right, the deflated modes last; and right with right, which shows an exceptional point."""
    node, images = sweeps.states[-1], problem.images(sweeps.sector)
    rights, lefts = (tuple(state_of(node, k, side) for k in range(len(sweeps.guesses))) for side in SIDES)
    known = [guess for guess in sweeps.deflated if not guess.right[0].image]
    bras, kets = (*lefts, *(g.left[0].state for g in known)), (*rights, *(g.right[0].state for g in known))
    between = Block(bras=bras, kets=kets, images=images)
    return [between] + [Block(bras=rights, kets=rights, images=images)] * (len(rights) > 1)


def read_sweeps(problem: Problem, number: int, sweeps: Sweeps, ledger: Ledger) -> list[Swept]:
    """The modes of one series of the round with that number, in the order of its guesses."""
    info, blocks = ledger.info(sweeps.states[-1]), sweep_blocks(problem, sweeps)
    (between, *alike), block = map(ledger.elements, blocks), blocks[0]
    count, overlaps, real = len(sweeps.guesses), between[:, :, :, 0].diagonal().T, 1 in block.images
    known = [guess for guess in sweeps.deflated if not guess.right[0].image]
    shifts = [complex(*mode.shift) for mode in info.modes] + [complex(*guess.eigenvalue) for guess in known]
    shifts = [*map(folded, shifts)] if real else shifts
    parities = [guess.parity for guess in (*sweeps.guesses, *known)]
    if problem.generator.mirror:
        parities[:count] = map(_parity, parities, overlaps[:count, 0], overlaps[:, block.images.index(2)])
    places = {guess.mode: k for k, guess in enumerate(known, start=count)}
    held_off = [(places[guess.mode], guess.right[0].image) for guess in sweeps.deflated]
    found = {}
    for parity in set(parities[:count]):
        chosen = [k for k, own in enumerate(parities) if own == parity]
        own = [k for k in chosen if k < count]
        span = Span(tuple(block.kets[k] for k in chosen), block.images, parity)
        noise = max(3 * info.modes[k].spread + SINGLE * abs(shifts[k].real) for k in own)
        values, splits, *columns = _ritz(span, between[np.ix_(chosen, chosen)], noise)
        # The earlier a mode was found, the better its claim. One that is left with none has slid to another.
        claims = _claims(values, {k: shifts[k] for k in chosen[len(own) :] + own})
        for k in own:
            value, place = claims[k]
            vectors: dict[Side, tuple[Term, ...]] = {}
            for side, states, matrix in zip(SIDES, (block.kets, block.bras), columns, strict=True):
                weights = span.coefficients(matrix[:, place or 0] * (place is not None))[: len(own)]
                combined = terms([states[m] for m in own], block.images, weights)
                vectors[side] = combined or (Term(state=states[k], coefficient=(1, 0)),)
            defective = any((np.abs(rights[k, :, 0, 0]) > _PARALLEL).sum() > 1 for rights in alike)
            condition = 1 / max(np.abs(overlaps[k, : 1 + real]).max(), 1e-100)
            duplicate = place is None and not defective
            leak = float(sum(abs(between[k, m, image, 0] * between[m, k, image, 0]) for m, image in held_off))
            split = 0.0 if place is None else float(splits[place])
            found[k] = Swept(
                number, sweeps, k, info, value, vectors, condition, leak, parity, defective, duplicate, split
            )
    return [found[k] for k in range(count)]


def _parity(before: int | None, overlap: complex, mirrored: complex) -> int:
    """Sweeps do not keep a mode's parity. If little of it is left, they have slid to a slower mode."""
    even, odd = abs(overlap + mirrored), abs(overlap - mirrored)
    return before if before and min(even, odd) >= _IMPURITY * max(even, odd) else 1 if even >= odd else -1


def _claims(values: np.ndarray, shifts: dict[int, complex]) -> dict[int, tuple[complex, int | None]]:
    """Each mode in turn takes the nearest value, and its place. With none left, it keeps its shift."""
    free, found = set(range(len(values))), {}
    for mode, shift in shifts.items():
        place = min(free, key=np.abs(values - shift).item, default=None)
        found[mode] = shift if place is None else complex(values[place]), place
        free -= {place}
    return found


def _ritz(span: Span, elements: np.ndarray, noise: float) -> tuple[np.ndarray, ...]:
    """The eigenvalues, of conjugates the upper; each `split`; the right and left coefficients as columns."""
    overlaps, generator = span.matrices(elements)

    def biorthonormal(rights: np.ndarray, lefts: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
        left, sizes, right = np.linalg.svd(lefts.conj().T @ overlaps @ rights)
        kept, scales = sizes >= least * sizes[0], np.sqrt(sizes + 1e-200)
        return (rights @ right.conj().T / scales)[:, kept], (lefts @ left / scales)[:, kept]

    parts = (np.eye(len(overlaps))[:, span.indices([state])] for state in span.states)
    rights, lefts = map(np.hstack, zip(*(biorthonormal(own, own, _IMPURITY) for own in parts), strict=True))
    rights, lefts = biorthonormal(rights, lefts, _IMPURITY**2)
    values, left, right = scipy.linalg.eig(lefts.conj().T @ generator @ rights, left=True)
    kept, splits = (values.imag >= 0) | (1 not in span.images), np.zeros(len(values))
    for k in np.flatnonzero(~kept & (-values.imag < noise))[: max(len(span.states) - kept.sum(), 0)]:
        # Truncation can split a repeated real eigenvalue into conjugates. Their two parts are its modes.
        left[:, k] *= np.vdot(left[:, k], right[:, k])
        for side in (right, left):
            side[:, k - 1], side[:, k] = side[:, k].real.copy(), side[:, k].imag.copy()
        splits[k - 1 : k + 1], values[k - 1 : k + 1], kept[k] = -values[k].imag, values[k].real, True
    return values[kept], splits[kept], rights @ right[:, kept], lefts @ left[:, kept]

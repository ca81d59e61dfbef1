"""All that one round's elements say about one sector."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from clik_hpc.contract.work import Block, Branch, Side, StateId, Term
from clik_hpc.krylov.span import Span, terms
from clik_hpc.recipes.auto.pairing import Pair, refine
from clik_hpc.recipes.auto.ritz import Space

STEADY, EXPLORER, DOUBT = "steady", "explore", "doubt"
IDENTITY: StateId = ("identity", 0)
CLOSE, MOST_CLOSE = 1.35, 4
"""Modes up to this much faster than the last wanted are followed too: truncation may have hastened them."""
SIDES: tuple[Side, Side] = ("right", "left")


@dataclass(frozen=True)
class Focus:
    """Which Ritz values to follow, and how finely to resolve the Gram matrix."""

    wanted: int
    guards: int
    noise: float
    floor: float
    """Rates below this count as zero."""
    target: complex | None = None
    near_target: int = 0

    def choose(self, values: np.ndarray, real: bool) -> np.ndarray:
        """A mask over `values`, which are slowest first. Copies and conjugates do not use up places."""
        upper = values.real + 1j * np.abs(values.imag) if real else values
        reach = np.maximum(1e-4 * np.abs(upper.real), self.floor)
        same = np.abs(upper[:, None] - upper) <= reach
        new = ~np.tril(same, -1).any(axis=1) & (np.abs(upper) > self.floor)
        rank = np.cumsum(new)
        edge = upper.real[rank <= self.wanted].min(initial=0)
        close = min(rank[upper.real > CLOSE * edge].max(initial=0), self.wanted + MOST_CLOSE)
        chosen = rank <= max(self.wanted, close) + self.guards
        if self.target is not None:
            distance = np.abs(upper.real + 1j * np.abs(upper.imag) - self.target)
            chosen[np.argsort(np.where(new, distance, np.inf))[: self.near_target + self.guards]] = True
        return same[:, chosen].any(axis=1)


@dataclass(frozen=True, eq=False)
class Channel:
    """One mirror sector."""

    parity: int | None
    spaces: dict[Side, Space]
    cross: np.ndarray
    """⟨left|right⟩ and ⟨left|𝓛|right⟩."""
    pairs: list[Pair]
    """Slowest first; of conjugates, the upper one."""

    def values(self, side: Side) -> np.ndarray:
        """One side's own Ritz values, as eigenvalues of 𝓛."""
        values = self.spaces[side].ritz[0]
        return values if side == "right" else values.conj()


def _led_by(side: Side, spaces: dict[Side, Space], cross: np.ndarray, focus: Focus) -> Channel:
    right, left, real = spaces["right"], spaces["left"], np.isrealobj(cross)
    chosen = focus.choose(spaces[side].ritz[0], real)
    if side == "right":
        pairs = refine(right, left, cross, chosen)
    else:
        pairs = [pair.exchanged() for pair in refine(left, right, cross.conj().transpose(0, 2, 1), chosen)]
    if real:
        upper = [pair for pair in pairs if pair.value.imag >= 0]
        values = {pair.value for pair in upper}
        pairs = upper + [
            p.conjugate() for p in pairs if p.value.imag < 0 and p.value.conjugate() not in values
        ]
    return Channel(right.span.parity, spaces, cross, sorted(pairs, key=lambda pair: -pair.value.real))


def _unrest(channels: list[Channel], focus: Focus) -> float:
    """How much the other side has to correct the slowest values of the side that leads."""
    pairs = sorted(
        (pair for channel in channels for pair in channel.pairs), key=lambda pair: -pair.value.real
    )
    shares = [
        pair.correction / (abs(pair.value.real) + 100 * focus.floor) + 10 * (pair.value.real > focus.floor)
        for pair in pairs[: focus.wanted]
    ]  # a growing mode is certainly spurious
    return float(np.log(np.array(shares) + 1e-9).mean()) if shares else np.inf


def lacking(blocks: Sequence[Block], elements: Sequence[np.ndarray]) -> frozenset[StateId]:
    """States to leave out, the emptiest first, so that all elements among the rest are there."""
    states, count = blocks[0].bras + blocks[1].bras, len(blocks[0].bras)
    right, left, cross = (np.isnan(values[:, :, 0, 0]) for values in elements)
    holes = np.block([[right, np.zeros((count, len(left)), bool)], [cross, left]])
    left_out = set()
    while holes.any():
        worst = int((holes.sum(axis=0) + holes.sum(axis=1)).argmax())
        holes[worst] = holes[:, worst] = False
        left_out.add(states[worst])
    return frozenset(left_out)


class Snapshot:
    """The modes in the spans of one round's branches, or of their first samples only."""

    def __init__(
        self,
        branches: Sequence[Branch],
        blocks: Sequence[Block],
        elements: Sequence[np.ndarray],
        focus: Focus,
        size: float,
        without: frozenset[StateId] = frozenset(),
    ) -> None:
        self.branches, self.images = branches, blocks[0].images
        self.states: dict[Side, tuple[StateId, ...]] = {"right": blocks[0].bras, "left": blocks[1].bras}
        self._focus, self._size, self._made_from = focus, size, (branches, blocks, elements)
        self._without = without
        led: dict[Side, list[Channel]] = {side: [] for side in SIDES}
        for parity in (1, -1) if 2 in self.images else (None,):
            spans = {side: Span(self.states[side], self.images, parity) for side in SIDES}
            right, left, cross = (spans["right"].matrices(np.nan_to_num(block)) for block in elements)
            left[1] = left[1].conj().T.copy()
            spaces = {}
            for side, (gram, generator), overlaps in zip(
                SIDES, (right, left), (cross[0], left[0]), strict=True
            ):
                has_trace = IDENTITY in self.states["left"] and parity != -1
                traces = overlaps[self.states["left"].index(IDENTITY)] if has_trace else None
                used = spans[side].indices([state for state in self.states[side] if state not in without])
                spaces[side] = Space.of(spans[side], gram, generator, traces, used, focus.noise)
            for side in SIDES:
                led[side].append(_led_by(side, spaces, cross, focus))
        self.lead = min(SIDES, key=lambda side: _unrest(led[side], focus))
        self.channels = led[self.lead]
        spanned = [sum(channel.spaces[side].basis.shape[1] for channel in self.channels) for side in SIDES]
        self.whole = min(spanned) + (IDENTITY in self.states["left"]) >= size
        """Whether both spaces are the whole sector, of dimension `size`: only rounding is then left."""

    @cached_property
    def evolved(self) -> list[Branch]:
        return [branch for branch in self.branches if branch.samples > 1]

    @cached_property
    def widest(self) -> Branch:
        """A branch on the round's rung; others may run below it."""
        return max(self.evolved, key=lambda branch: branch.bond_dimension)

    @property
    def time(self) -> float:
        return max(b.origin + (b.samples - 1) * b.interval for b in self.evolved)

    @cached_property
    def shortened(self) -> "Snapshot":
        """The same round stopped earlier, with one more guard and a coarser Gram matrix."""
        late = [b.states[-max(b.samples // 4, 1) :] for b in self.evolved if not self.whole]
        focus = self._focus
        other = Focus(
            focus.wanted, focus.guards + 1, 30 * focus.noise, focus.floor, focus.target, focus.near_target
        )
        return Snapshot(
            *self._made_from, other, self._size, frozenset(state for states in late for state in states)
        )

    def terms(self, side: Side, channel: Channel, vector: np.ndarray) -> tuple[Term, ...]:
        return terms(self.states[side], self.images, channel.spaces[side].span.coefficients(vector))

    @cached_property
    def steady(self) -> tuple[np.ndarray, np.ndarray]:
        """The steady state with overlap 1 with the stored identity: from the right space, then refined.

        Its eigenvalue is known, so it solves a linear system. The refinement makes its residual
        orthogonal to the slow left modes, along which a residual does most harm.
        """
        channel = self.channels[0]
        space, floor = channel.spaces["right"], 10 * self._focus.floor
        assert space.traceful is not None
        plain = space.traceful
        if space.basis.size:
            values, vectors = space.ritz
            slowest = max((pair.value.real for pair in channel.pairs), default=0)
            spurious = (values.real > 0.3 * slowest) & (self.lead == "left" and slowest < -floor)
            if spurious.any() and (evolved := self._last_steady_sample()) is not None:
                # Dividing by a spurious value near zero would spoil what the evolution has achieved.
                residual = space.basis.T @ space.generator @ evolved
                parts = np.linalg.lstsq(vectors, residual)[0] / np.where(spurious, np.inf, values)
                plain = evolved - space.basis @ (vectors @ parts).real
            else:
                residual = space.basis.T @ space.generator @ plain
                plain = plain - space.basis @ (scipy.linalg.pinv(space.matrix, atol=floor) @ residual)
        refined = plain + 0j
        for pair in channel.pairs:
            if pair.correction < 0.1 * abs(pair.value.real) and abs(pair.value) > floor:
                overlap, residual = pair.left.conj() @ channel.cross[0] @ pair.right, channel.cross[1] @ plain
                if pair.condition < 1e6:
                    change = np.vdot(pair.left, residual) / (pair.value * overlap) * pair.right
                    refined -= 2 * change.real if pair.value.imag else change
        return plain, refined.real

    def _last_steady_sample(self) -> np.ndarray | None:
        """Hermitian, symmetric, and scaled as `steady` is."""
        channel = self.channels[0]
        samples = [s for b in self.evolved if STEADY in b.name for s in b.states if s not in self._without]
        if not samples:
            return None
        vector = channel.spaces["right"].span.of_state(samples[-1]).real
        return vector / (channel.cross[0, self.states["left"].index(IDENTITY)] @ vector)

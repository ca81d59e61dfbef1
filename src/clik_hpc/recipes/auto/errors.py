"""How far each number of a sector's latest round may lie from the exact one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clik_hpc.contract.work import Ledger, Side
from clik_hpc.krylov.observables import Meter
from clik_hpc.recipes.auto.pairing import Pair
from clik_hpc.recipes.auto.snapshot import DOUBT, Channel, Snapshot

# The weights are set by benchmarks/calibration.py, and explained in docs/method.md.
_CORRECTION, _DRIFT, _RUNG = 0.2, 1.5, 1.0
_ROUNDING = 1e-15
# A doubt that both sides evolved this often, near the present χ, is a transient of a non-normal generator.
_TRIALS, _TRIAL_RANGE = 2, 3


@dataclass(frozen=True, eq=False)
class Changes:
    """How much one number, or each of many, changes with what limits it."""

    correction: Any
    """From one side to both."""
    drift: Any
    """Since a little earlier in the round."""
    rise: Any
    """Since the rung below."""
    step: Any
    """Since the round before."""
    pace: Any
    """The step before that."""

    @property
    def motion(self) -> Any:
        """The error that more time would remove: at least the rest of a geometric series of steps."""
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = np.minimum(np.nan_to_num(np.divide(self.step, self.pace)), 0.75)
        # A series that hardly falls would also show within the round.
        series = np.minimum(self.step * np.maximum(ratio / (1 - ratio), 0.3), self.step + 10 * self.drift)
        return np.maximum(_DRIFT * self.drift, series)

    @property
    def bias(self) -> Any:
        """What truncation may leave, by this round alone."""
        return _CORRECTION * self.correction

    @property
    def unrest(self) -> Any:
        return np.maximum(_DRIFT * self.drift, self.bias)

    @property
    def error(self) -> Any:
        return np.maximum(np.maximum(self.motion, self.bias), _RUNG * self.rise)


@dataclass(frozen=True, eq=False)
class Estimate:
    pair: Pair
    error: float
    changes: Changes
    sector: int
    snapshot: Snapshot
    channel: Channel

    @property
    def value(self) -> complex:
        """In the upper half plane."""
        return complex(self.pair.value.real, abs(self.pair.value.imag))


@dataclass(frozen=True, eq=False)
class Doubt:
    """A lasting Ritz value of the side that does not lead, which no mode accounts for."""

    value: complex
    side: Side
    vector: np.ndarray
    sector: int
    channel: Channel


def saturated(snapshot: Snapshot, ledger: Ledger) -> bool:
    """Whether χ, and not the cutoff, limited any branch on the rung."""
    top = snapshot.widest.bond_dimension
    return any(
        ledger.info(branch.states[-1]).saturated
        for branch in snapshot.evolved
        if branch.bond_dimension == top
    )


def lower_rung(history: Sequence[Snapshot], ledger: Ledger) -> Snapshot | None:
    """The latest round that truncated clearly more than the last."""
    now = history[-1].widest
    bound = saturated(history[-1], ledger)
    for snapshot in history[-2::-1]:
        then = snapshot.widest
        if 1.2 * then.bond_dimension <= now.bond_dimension or not bound:
            return snapshot
    return None


def nearest(snapshot: Snapshot | None, parity: int | None, value: complex) -> Pair | None:
    pairs = [pair for c in snapshot.channels if c.parity == parity for pair in c.pairs] if snapshot else []
    return min(pairs, key=lambda pair: abs(pair.value - value), default=None)


def estimates(history: Sequence[Snapshot], ledger: Ledger) -> list[Estimate]:
    latest, rung = history[-1], lower_rung(history, ledger)
    before = [history[-k] if len(history) >= k else None for k in (2, 3)]
    found = []
    for channel in latest.channels:
        scale = max(np.abs(space.generator).max() for space in channel.spaces.values())
        for pair in channel.pairs:
            value = pair.value
            drift, rise, step = (
                _distance(other, channel, value) for other in (latest.shortened, rung, before[0])
            )
            earlier = nearest(before[0], channel.parity, value)
            pace = _distance(before[1], channel, earlier.value) if earlier else np.inf
            sizes = np.linalg.norm(pair.right) * max(float(np.linalg.norm(pair.left)), 1)
            rounding = _ROUNDING * scale * min(pair.condition * sizes, 1e12) + 1e-13 * scale
            changes = _settled_if_whole(Changes(pair.correction, drift, rise, step, pace), latest)
            error = float(min(changes.error + rounding, 2 * abs(value) + scale * 1e-3))
            found.append(Estimate(pair, error, changes, latest.branches[0].sector, latest, channel))
    return found


def observables(
    history: Sequence[Snapshot], meter: Meter, ledger: Ledger
) -> tuple[np.ndarray, np.ndarray, Changes]:
    """Flat values, errors and changes, from the history of the steady state's sector."""

    def measure(snapshot: Snapshot | None, refined: bool = True) -> np.ndarray:
        if snapshot is None:
            return np.full(len(values), np.inf)
        return meter.values(snapshot.terms("right", snapshot.channels[0], snapshot.steady[refined]), ledger)

    def spread(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """One entry may agree by chance, so each answers for half of its observable's largest change."""
        change = np.abs(a - b)
        for where in meter.slices.values():
            change[where] = np.maximum(change[where], change[where].max() / 2)
        return change

    latest = history[-1]
    values = measure(latest)
    previous, earlier = (measure(history[-k] if len(history) >= k else None) for k in (2, 3))
    correction, drift = (
        spread(values, measure(latest, refined=False)),
        spread(values, measure(latest.shortened)),
    )
    rise, step = spread(values, measure(lower_rung(history, ledger))), spread(values, previous)
    pace = spread(previous, earlier) if len(history) > 2 else np.inf
    changes = _settled_if_whole(
        Changes(3 * correction, 1.5 * drift, 2 * rise, 1.5 * step, pace * 1.5), latest
    )
    size = np.abs(values).max(initial=0)
    floor = 1e-9 if latest.widest.time_step is None else 2 * latest.widest.cutoff
    return values, np.minimum(changes.error + floor * size + 1e-12, 1 + 2 * size), changes


def doubts(history: Sequence[Snapshot], ledger: Ledger, slower_than: float, slack: float) -> list[Doubt]:
    latest, rung = history[-1], lower_rung(history, ledger)
    recent = (s for s in history if _TRIAL_RANGE * s.widest.bond_dimension > latest.widest.bond_dimension)
    if latest.whole or sum(any(DOUBT in branch.name for branch in s.evolved) for s in recent) >= _TRIALS:
        return []
    found = []
    for k, channel in enumerate(latest.channels):
        side: Side = "left" if latest.lead == "right" else "right"
        space, real = channel.spaces[side], 1 in latest.images
        for value, vector in zip(channel.values(side), space.ritz[1].T, strict=True):
            if not slower_than + slack <= value.real <= slack or (real and value.imag < 0):
                continue
            if side == "right" and _resembles_steady_state(latest, channel, space.basis @ vector):
                continue
            change = [
                np.abs(other.channels[k].values(side) - value).min(initial=np.inf) if other else np.inf
                for other in (rung, latest.shortened)
            ]
            if _distance(latest, channel, value) > 3 * max(min(change[0], 10 * change[1]), slack):
                found.append(
                    Doubt(complex(value), side, space.basis @ vector, latest.branches[0].sector, channel)
                )
    return found


def _resembles_steady_state(snapshot: Snapshot, channel: Channel, vector: np.ndarray) -> bool:
    """Far from the identity, a tiny hot part can cancel the steady state's trace, and feign a slow mode."""
    space = channel.spaces["right"]
    if space.traceful is None:
        return False
    steady = snapshot.steady[0]
    return space.norm(steady) > 10 and abs(steady @ space.gram @ vector) > 0.9 * space.norm(steady)


def _settled_if_whole(changes: Changes, snapshot: Snapshot) -> Changes:
    """In the whole sector nothing depends on T or χ, and the two sides differ by rounding alone."""
    nothing = 0 * changes.correction
    return Changes(10 * changes.correction, nothing, nothing, nothing, nothing) if snapshot.whole else changes


def _distance(snapshot: Snapshot | None, channel: Channel, value: complex) -> float:
    pair = nearest(snapshot, channel.parity, value)
    return abs(pair.value - value) if pair else np.inf

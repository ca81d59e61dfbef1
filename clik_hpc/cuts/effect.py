"""How far each value would move if nothing were cut, from trials at higher cuts.

With the values Q₀ at the model's cuts, and Q₁, …, Q_k at those of k rises, the error is

    1.1 max_j |Q₀ − Q_j| + 3 |Q_k − Q_(k−1)|.

That covers all further rises if each moves the value by at most ¾ of what the one before did. So the rises go
on until they do, or could no longer matter, or cost too much.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial

import numpy as np

from clik_hpc._result import Observable
from clik_hpc.cuts.pieces import Piece, Study
from clik_hpc.cuts.system import Levels
from clik_hpc.cuts.trial import Trial
from clik_hpc.measures.entanglement import bound, read
from clik_hpc.models.algebra.chain import String, Strings
from clik_hpc.models.algebra.measures import Measure
from clik_hpc.models.algebra.sites import Word, adjoint_word
from clik_hpc.models.compile.networks import Network, summed, tensors_of

Entry = Strings | list[tuple[complex, Network]] | Measure
"""One value of an observable, on the fused sites: a sum of products, a sum of MPOs, or a measure."""
Distance = Callable[[Trial, Trial], np.ndarray]

_SEEN, _TAIL = 1.1, 3.0
"""The weights of the move that the trials show, and of their last move, which stands for all further ones."""
_SETTLING = _TAIL / (1 + _TAIL)
_NEGLIGIBLE = 0.005
"""Of the error that is allowed: after a smaller move, another rise is not worth its time."""
_APART = 2.0
"""The margin for cuts that were raised one at a time, or in pieces, and so could not add to each other."""
_OTHER_SHAPE = 2.0
"""A further margin for eigenvalues: a chain's mode may lie more on the fullest site than a piece's does."""
_MOST_PIECES = 4
"""Unlike pieces that are raised for one group of cuts, so that the cost does not grow with the chain."""
_EMPTY = 1e-6
"""The least root mean square of b or n that a change is compared with. A vacuum has only rounding."""
_UNLIKE = 10.0
"""A run whose top levels hold so many times the pieces' weight is not like them at all."""
_TINY = 1e-30
_LOWER: Word = (("b", False),)
_NUMBER: Word = (("n", False),)


class Effect:
    """The effect of the cuts `levels`. An infinite one means that it could not be shown to be small.

    Args:
        study: of the model.
        levels: its cuts.
        pieces: those to judge by, if not all of the study's.
        top: the weights that the run found in the top levels. Pieces are scaled to those.
        enough: a share of the allowed error. A move beyond it already decides, so no further rise follows.
    """

    def __init__(
        self,
        study: Study,
        levels: Levels,
        pieces: list[Piece] | None = None,
        top: Observable | None = None,
        enough: float = math.inf,
    ) -> None:
        self.study, self.levels, self._top, self._enough = study, levels, top, enough
        self.pieces = study.pieces(levels) if pieces is None else pieces
        self.is_whole = all(piece.is_whole for piece in self.pieces)
        self._margin = 1.0 if self.is_whole and len(self.pieces) == 1 else _APART
        self._words: dict[tuple[int, Word, float], tuple[float, float]] = {}
        self._states: dict[float, float] = {}

    @cached_property
    def out_of_reach(self) -> list[int]:
        """The bosons with a state in the mean field that is higher than any trial can go."""
        system, higher = self.study.system, self.study.higher(self.levels, self.levels)
        return [k for k in system.bosons if self.study.reach(k) > max(higher[k], self.levels[k])]

    @property
    def is_known(self) -> bool:
        return bool(self.pieces) and not self.out_of_reach

    def of_pieces(self, pieces: list[Piece]) -> "Effect":
        """That of only the cuts which these pieces raise, roughly: from one rise."""
        return Effect(self.study, self.levels, pieces, self._top, enough=-1)

    @property
    def has_several_steady_states(self) -> bool:
        """Whether the whole model has, both at its own cuts and at higher ones."""
        trial = self._base(self.pieces[0])
        return (
            self.is_whole and _second_smallest(trial) < 10 * trial.rounding and not self.changes_steady_states
        )

    @property
    def changes_steady_states(self) -> bool:
        """Whether the whole model has a second steady state at only one of its own cuts and higher ones."""
        return self.is_whole and any(
            _differ_in_steady_states(
                self._base(piece), self.study.trial(piece, self.study.higher(self.levels, piece.raised))
            )
            for piece in self.pieces
        )

    def _moved(self, piece: Piece, distance: Distance, allowed: float | np.ndarray) -> np.ndarray:
        own = last = self._base(piece)
        seen = before = move = np.zeros(())
        for count, (levels, is_quick) in enumerate(self.study.rises(piece, self.levels)):
            settles = count > 1 and np.all(np.maximum(_SETTLING * before, _NEGLIGIBLE * allowed) >= move)
            if count and not is_quick and (settles or np.all(seen <= _NEGLIGIBLE * allowed)):
                break
            trial = self.study.trial(piece, levels)
            before, move = move, distance(last, trial)
            seen, last = np.maximum(seen, distance(own, trial)), trial
            # After two rises, a miss is known well enough.
            if np.any(seen / allowed > (min(self._enough, 1) if count else self._enough)):
                break
        return self._margin * (_SEEN * seen + _TAIL * move)

    @cached_property
    def _fullest(self) -> list[Piece]:
        """The pieces to raise: for each group of cuts, the few whose top levels hold most, and their like."""
        if self.is_whole:
            return self.pieces
        kept: set[object] = set()
        for group in self.study.system.groups:
            loads = {
                piece.likeness: max(self._base(piece).load(piece.positions.index(k)) for k in own)
                for piece in self.pieces
                if (own := set(piece.raised).intersection(group.positions))
            }
            kept.update(sorted(loads, key=lambda likeness: -loads[likeness])[:_MOST_PIECES])
        return [piece for piece in self.pieces if piece.likeness in kept]

    @cached_property
    def _unlike(self) -> list[Piece]:
        """One of each kind among `_fullest`."""
        return (
            self.pieces if self.is_whole else list({each.likeness: each for each in self._fullest}.values())
        )

    def _base(self, piece: Piece) -> Trial:
        return self.study.trial(piece, self.levels)

    @cached_property
    def _weights(self) -> tuple[float, float, float]:
        """The largest weight in a boson's top level: in the pieces, and at least and at most in the run."""
        bosons = self.study.system.bosons
        own = [
            self._base(piece).reduced(k)[-1, -1].real
            for piece in self.pieces
            for k, position in enumerate(piece.positions)
            if position in bosons
        ]
        weight = max(own, default=0.0)
        if self._top is None or not own:
            return weight, weight, weight
        model = self.study.system.model
        assert model.top_levels is not None
        counted = [model.layout.positions[k] in bosons for (k,) in model.top_levels.indices]  # not hard-core
        values, errors = np.array(self._top.re)[counted], np.array(self._top.error)[counted]
        return weight, float((values - errors).max()), float((np.abs(values) + errors).max())

    @cached_property
    def _scale(self) -> float:
        """From the pieces to the chain. Only a piece that was given too many particles is scaled down."""
        weight, least, most = self._weights
        model = self.study.system.model
        if weight <= 0 or not model.particles:
            return min(max(least / weight, 1.0), 1 / _EMPTY) if weight > 0 else 1.0
        # A slow mode moves density, and so reaches the top level by the weight's derivative.
        crowding = max(sum(piece.totals.values()) / len(piece.positions) for piece in self.pieces)
        return most / weight * max(crowding * len(model.layout.sites) / model.particles, 1.0)

    @cached_property
    def _unexplained(self) -> float:
        """The cut changes [b, b†] by (M + 1) times the top level's weight: here, weight that no piece has."""
        weight, least, _ = self._weights
        return (max(self.levels.values()) + 1) * max(least - _UNLIKE * self._scale * weight, 0.0)

    def state(self, tolerance: float) -> float:
        """The relative change of the steady state, as single sites show it."""
        if not self.is_known:
            return math.inf
        if tolerance not in self._states:
            moves = [
                float(self._moved(piece, self._state_distance(piece), tolerance)) for piece in self._unlike
            ]
            self._states[tolerance] = (
                sum(moves) if self.is_whole else max(moves) * self._scale + self._unexplained
            )
        return self._states[tolerance]

    def _state_distance(self, piece: Piece) -> Distance:
        system = self.study.system

        def on_site(k: int, one: Trial, other: Trial) -> float:
            a, b = one.reduced(k), other.reduced(k)
            if piece.positions[k] not in system.bosons:
                return float(np.linalg.norm(a - b, "nuc"))
            size = max(len(a), len(b))
            moved = np.subtract(*(np.pad(each.diagonal(), (0, size - len(each))) for each in (a, b)))
            moments = (
                abs(one.expect(((k, word),)) - other.expect(((k, word),))) / max(_rms(one, k, word), _EMPTY)
                for word in (_LOWER, _NUMBER)
            )
            return max(np.abs(moved).sum(), *moments)

        def distance(one: Trial, other: Trial) -> np.ndarray:
            if piece.is_whole and _differ_in_steady_states(one, other):
                return np.array(1.0)
            physical = [k for k, position in enumerate(piece.positions) if not system.is_hierarchy(position)]
            return np.array(max(on_site(k, one, other) for k in physical))

        return distance

    def reduced_state(self, position: int, tolerance: float) -> float:
        """The largest change of an entry of one site's density matrix."""
        if not self.is_known:
            return math.inf

        def moved(piece: Piece) -> float:
            def distance(one: Trial, other: Trial) -> np.ndarray:
                a, b = (trial.reduced(piece.positions.index(position)) for trial in (one, other))
                return np.abs(a[: len(b), : len(b)] - b[: len(a), : len(a)]).max()

            return float(self._moved(piece, distance, tolerance)) * (1 if self.is_whole else self._scale)

        own = sum(moved(piece) for piece in self.pieces if position in piece.positions)
        return max(own, self.state(tolerance))

    def observable(self, entries: Sequence[Entry], tolerance: float) -> np.ndarray:
        if not self.is_known:
            return np.full(len(entries), math.inf)
        if not self.is_whole:
            return np.array([self._in_pieces(entry, tolerance) for entry in entries])
        values = cache(partial(_values, entries))

        def distance(one: Trial, other: Trial) -> np.ndarray:
            if _differ_in_steady_states(one, other):
                return np.full(len(entries), math.inf)
            return np.abs(values(one) - values(other))

        return sum((self._moved(piece, distance, tolerance) for piece in self.pieces), np.zeros(len(entries)))

    def _in_pieces(self, entry: Entry, tolerance: float) -> float:
        """A product's error is that of each factor, times the root mean squares of the others."""
        if isinstance(entry, Measure):
            return self._of_measure(entry, tolerance)
        if isinstance(entry, list):
            return sum(abs(value) * self._of_network(network, tolerance) for value, network in entry)
        total = 0.0
        for string, value in entry.items():
            sizes, errors = np.array([self._word(*factor, tolerance) for factor in string]).reshape(-1, 2).T
            total += abs(value) * sum(e * np.delete(sizes + errors, k).prod() for k, e in enumerate(errors))
        return total

    def _of_network(self, network: Network, tolerance: float) -> float:
        """Σ Π (size + error) − Σ Π size, as the slope of the first, which a tiny imaginary step gives."""

        def weight(position: int, word: Word) -> complex:
            size, error = self._word(position, word, tolerance) if word else (1, 0)
            return complex(size + error, _TINY * error)

        return summed(network, weight, moduli=True).imag / _TINY

    def _of_measure(self, measure: Measure, tolerance: float) -> float:
        """From the change of each site's state. Only a negativity follows the coherences at first order."""
        if measure.kind == "negativity":
            return sum(self.reduced_state(position, tolerance) for position in measure.sites)
        return blurred(measure, self.state(tolerance))

    def _word(self, position: int, word: Word, tolerance: float) -> tuple[float, float]:
        """The root mean square of a word on one site, and its error."""
        if (position, word, tolerance) not in self._words:
            system, own = self.study.system, 0.0
            if position in system.bosons and (piece := self._holders.get(position)):
                string: String = ((piece.positions.index(position), word),)
                size = _rms(self._base(piece), *string[0])

                def distance(one: Trial, other: Trial) -> np.ndarray:
                    return np.abs(one.expect(string) - other.expect(string))

                if piece in self._fullest:
                    own = float(self._moved(piece, distance, tolerance)) * self._scale
            else:
                size = float(np.linalg.norm(system.site(position, self.levels).ket.matrix(word), 2))
            self._words[position, word, tolerance] = size, max(own, size * self.state(tolerance))
        return self._words[position, word, tolerance]

    @cached_property
    def _holders(self) -> dict[int, Piece]:
        return {position: piece for piece in self.pieces for position in piece.raised}

    def slowest(self, count: int) -> np.ndarray:
        """The eigenvalues that a run would probably report, as far as the trials can tell."""
        found = [_distinct(self._base(piece), count) for piece in self.pieces]
        return min(
            found, key=lambda values: -values[0].real if len(values) else math.inf, default=np.zeros(0)
        )

    def modes(self, values: np.ndarray, count: int, tolerance: float) -> np.ndarray:
        """For these eigenvalues of the model, of which the first `count` are its slowest."""
        if not self.is_known or not len(values):
            return np.full(len(values), math.inf)
        if self.is_whole:
            allowed = allowance(values, tolerance)
            distance = _mode_distance(values, count, allowed)
            return sum(
                (self._moved(piece, distance, allowed) for piece in self.pieces), np.zeros(len(values))
            )
        errors = np.zeros(len(values))
        for piece in self._unlike:
            # A chain has a band for each mode of a site, so a piece needs one more of its own at most.
            own = _distinct(self._base(piece), min(count, len(piece.positions)) + 1)
            allowed = allowance(own, tolerance)
            moved = self._moved(piece, _mode_distance(own, len(own), allowed), allowed)
            by_rate = (moved / allowance(own, 1.0)).max(initial=0) * np.abs(values.real)
            # A fixed total makes a long chain's modes slow, and their changes small in proportion.
            shift = (
                (moved / np.abs(own)).max(initial=0) * np.abs(values)
                if piece.totals
                else moved.max(initial=0)
            )
            errors = np.maximum(errors, np.maximum(by_rate, shift))
        return _OTHER_SHAPE * errors * self._scale + self._unexplained * np.abs(values)


def allowance(values: np.ndarray, tolerance: float) -> np.ndarray:
    """The error that each eigenvalue may have. An undamped mode has only its frequency to set the scale."""
    rates, moduli = np.abs(values.real), np.abs(values)
    return tolerance * np.maximum(np.where(rates > 1e-13 * moduli, rates, moduli), 1e-200)


def blurred(measure: Measure, change: float) -> float:
    """What a relative change of each site's state does to a measure. A bond feels the two sites beside it."""
    count = 2 if measure.kind == "operator_entanglement" else len(measure.sites)
    return bound(measure, 1.0, min(count * change, 2.0))


def _values(entries: Sequence[Entry], trial: Trial) -> np.ndarray:
    """In a trial of the whole model."""
    density = cache(lambda: trial.density)

    def form(position: int, word: Word) -> np.ndarray:
        return trial.sites[position].ket.matrix(word).T.ravel()

    def value(entry: Entry) -> complex:
        if isinstance(entry, Measure):
            return read(entry, density()).value
        if isinstance(entry, list):
            return density().expect([(own, tensors_of(network, form)) for own, network in entry])
        return sum(own * trial.expect(string) for string, own in entry.items())

    return np.array([*map(value, entries)], complex)


def _rms(trial: Trial, site: int, word: Word) -> float:
    return math.sqrt(abs(trial.expect(((site, adjoint_word(word) + word),))))


def _distinct(trial: Trial, count: int) -> np.ndarray:
    """The slowest eigenvalues that are not 0, each once."""
    found: list[complex] = []
    for value in trial.slowest(count):
        if np.abs(np.array([0, *found]) - value).min() > max(10 * trial.rounding, 1e-7 * abs(value)):
            found.append(value)
    return np.array(found[:count], dtype=complex)


def _second_smallest(trial: Trial) -> float:
    """The least modulus of an eigenvalue but the steady state's."""
    return float(np.abs(trial.slowest(1)).min(initial=math.inf))


def _differ_in_steady_states(one: Trial, other: Trial) -> bool:
    """Whether one has a second eigenvalue at 0, as far as rounding tells, and the other clearly has none."""
    least, most = sorted(map(_second_smallest, (one, other)))
    rounding = max(one.rounding, other.rounding)
    return least < 10 * rounding and most > 1e4 * rounding


def _mode_distance(values: np.ndarray, count: int, allowed: np.ndarray) -> Distance:
    """How far each eigenvalue moves, or how far a slower one of either trial is from all of the other's."""

    def distance(one: Trial, other: Trial) -> np.ndarray:
        def apart(value: complex, trial: Trial, within: float) -> float:
            return abs(trial.nearest(value, count, within) - value)

        moves = []
        for k, (value, within) in enumerate(zip(values, allowed, strict=True)):
            own = one.nearest(value, count, within)
            slower = [z for z in other.slowest(count)[: 2 * count + 2] if z.real > own.real and k < count]
            moves.append(max([apart(own, other, within), *(apart(z, one, within) for z in slower)]))
        return np.maximum(np.array(moves) - max(one.rounding, other.rounding), 0)

    return distance

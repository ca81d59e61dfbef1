"""What is solved at higher cuts: the whole model if it is small enough, and else short pieces of it.

The sites around a piece are held in their mean field. Where a total is fixed they are left out instead, and
the piece gets its share of the total.
"""

import itertools
import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce

import numpy as np

from clik_hpc.cuts.mean_field import MeanField, Surroundings
from clik_hpc.cuts.system import Levels, System, Terms
from clik_hpc.cuts.trial import Trial
from clik_hpc.models.language import limits
from clik_hpc.models.model import Model
from clik_hpc.models.physics.layout import FusedSite
from clik_hpc.models.physics.numbers import PARTICLES, QuantumNumber, Totals, recounted

WHOLE_WORK = 1.2e9
"""The most for the factors of one trial of the whole model: about five seconds."""
_LIGHT_WORK = 2e8
"""The most for a trial that only sharpens an estimate, or has a cheaper way beside it: about a second."""
PIECE_WORK = 5e7
"""The same for a piece, of which a chain has many: a few tenths of a second."""
_QUICK_WORK, _QUICK_ENTRIES = 8e5, 8100
"""A tenth of a second, in which a single boson can have 90 levels."""
_FAR_WORK = 4e6
"""A second, in which two bosons with a fixed difference can have 158 levels."""
_DENSE_SIDE = 3
"""The factors of a dense matrix take as long as those of a grid with so many cross-sections."""
_MOST_RISES = 5
_MOST_ENTRIES = 500_000
"""Of ρ in a trial, with those of all its sectors."""
_WIDTHS = 4
"""A coherent state has next to no weight so many standard deviations above its mean."""
_MOST_APART = 4
"""Groups of cuts that are raised one at a time in a model that is too large to raise them together."""
_LIKE = 20
"""Pieces whose terms agree to about one part in so many share their trials."""
_REMEMBERED, _FACTORISED = 2000, 6
"""Trials whose answers are kept for after the run, and those that also keep their large matrices."""


@dataclass(frozen=True, eq=False)
class Piece:
    """Some fused sites, whose terms name them by their place in `positions`."""

    positions: tuple[int, ...]
    raised: tuple[int, ...]
    """The positions whose cuts the trials move."""
    terms: Terms
    totals: Totals
    is_whole: bool

    @cached_property
    def likeness(self) -> tuple[object, ...]:
        """Equal for pieces that differ by less than an estimate can tell."""
        rounded = {
            product: (round(_LIKE * math.log(abs(value))), np.round(_LIKE * value / abs(value)))
            for product, value in self.terms.items()
            if value
        }
        return frozenset(rounded.items()), tuple(self.totals.items())


@lru_cache(maxsize=2)
def _study_of_origin(model: Model) -> "Study":
    return Study(model)


def study_of(model: Model) -> "Study":
    """One serves the model at all its cuts, and is kept from the choice of those until after the run."""
    return _study_of_origin(model.origin)


class Study:
    """The pieces of one model, and their trials."""

    def __init__(self, model: Model) -> None:
        self.system = system = System(model)
        self._totals = model.symmetry.totals
        self._field = None if self._totals or model.is_dense else MeanField(system)
        self.occupation = self._field.occupation if self._field else {}
        """The highest mean occupation at which the mean field lets each cut boson stay."""
        self._trials: dict[object, Trial] = {}
        self._like: dict[object, Terms] = {}

    def reach(self, position: int) -> int:
        """The lowest cut that holds the boson's brightest state."""
        n = self.occupation.get(position, 0)
        return round(n + _WIDTHS * math.sqrt(n))

    def higher(self, levels: Levels, raised: Collection[int]) -> Levels:
        """The cuts of the next trial: up by a quarter, by two levels for terms such as b², and to the reach.

        A cut that cannot be raised is lowered instead, which has the larger effect.
        """
        moved = dict(levels)
        for position in raised:
            level, highest = levels[position], self.system.highest(position)
            step = max(2 if self.system.is_hierarchy(position) else self.system.least_rise, level // 4)
            if position in self.system.rigid or level + 2 > highest:
                moved[position] = max(level - 2, 1)
            else:
                moved[position] = min(max(level + step, self.reach(position)), highest)
        return moved

    def rises(self, piece: Piece, levels: Levels) -> Iterator[tuple[Levels, bool]]:
        """The cuts of one trial after another, as far as the work allows, and whether each is always wanted.

        Where one boson can be raised very far in no time, that is the second: it sees what the mean field
        may have missed.
        """
        last = self.higher(levels, piece.raised)
        yield last, True
        if any(last[k] < levels[k] for k in piece.raised):
            return
        for count in range(_MOST_RISES - 1):
            higher = self.higher(last, piece.raised)
            far = self._far(piece, last) if not count else 0
            far_ones = [k for k in piece.raised if k in self.system.bosons and far > higher[k]]
            higher |= dict.fromkeys(far_ones, far)
            most = _LIGHT_WORK if piece.is_whole else PIECE_WORK
            if (
                any(higher[k] < last[k] for k in piece.raised)
                or self.work(piece.positions, higher, piece.totals) > most
            ):
                return
            yield (last := higher), bool(far_ones)

    def _far(self, piece: Piece, levels: Levels) -> int:
        if self.system.is_weighted:  # there is no mean field, so this trial alone can find a bright state

            def is_heavy(cut: int) -> bool:
                far = levels | {k: max(cut, levels[k]) for k in self.system.bosons}
                return self.work(piece.positions, far, piece.totals) > _FAR_WORK

            return bisect(range(limits.SITE_DIMENSION), False, key=is_heavy) - 1
        if not piece.is_whole or piece.totals or list(piece.raised) != self.system.bosons[:1]:
            return 0

        def is_slow(cut: int) -> bool:
            far = levels | {piece.raised[0]: cut}
            entries = math.prod(side for k in piece.positions for side in self.system.axes(k, far))
            return entries > _QUICK_ENTRIES or self.work(piece.positions, far, {}) > _QUICK_WORK

        return bisect(range(limits.SITE_DIMENSION), False, key=is_slow) - 1

    def trial(self, piece: Piece, levels: Levels) -> Trial:
        sites = [self.system.site(position, levels) for position in piece.positions]
        kinds = [self.system.sites[position] for position in piece.positions]
        key = piece.likeness, tuple(kinds), tuple(levels.get(position) for position in piece.positions)
        terms = self._like.setdefault(piece.likeness, piece.terms)
        if key not in self._trials:
            dense = self.system.dense_pairs(levels) if self.system.model.is_dense else []
            self._trials[key] = Trial(sites, terms, self._on(sites, piece.totals), dense)
        self._trials[key] = self._trials.pop(key)  # the last that was used
        for older in itertools.islice(reversed(self._trials.values()), _FACTORISED, _FACTORISED + 1):
            older.release()
        if len(self._trials) > _REMEMBERED:
            del self._trials[next(iter(self._trials))]
        return self._trials[key]

    def _on(self, sites: list[FusedSite], totals: Totals) -> Totals:
        if not self.system.is_weighted:
            return totals
        return recounted(totals, self.system.model.sites, [site.bra for site in sites])

    def work(self, positions: Collection[int], levels: Levels, totals: Totals) -> float:
        """About the operations that sparse factors take: the cube of the grid's smallest cross-section."""
        axes = sorted(side for position in positions for side in self.system.axes(position, levels))
        if sum(map(math.log, axes)) > (2 if totals else 1) * math.log(_MOST_ENTRIES):
            return math.inf
        if totals:
            sites = [self.system.site(position, levels) for position in positions]
            copies = math.prod(site.ket.dimension for site in sites if site.bra is not site.ket)
            held = self._on(sites, totals)
            kept = reduce(np.logical_and, (_has(n, total, sites) for n, total in held.items()))
            size = float(kept.sum() ** 2 * copies)
            # Unequal weights often leave one long ladder of states, as n[0] − n[1] does.
            longest = max(min(kept.sum(), axes[-1]), 1) if self.system.is_weighted else 1
            return min(size**3 / 100, (size / longest) ** 3)
        if self.system.model.is_dense:
            return (math.prod(axes) / _DENSE_SIDE) ** 3
        if not self.system.far_linked.isdisjoint(positions):  # no cross-section divides such a boson
            others = set(positions) - self.system.far_linked
            longest = max([_DENSE_SIDE, *(side for k in others for side in self.system.axes(k, levels))])
            return (math.prod(axes) / longest) ** 3
        sectors = axes.pop() if self.system.model.symmetry.weak and len(axes) > 2 else 1
        longest, second = axes[-1], axes[-2] if len(axes) > 1 else 1
        return sectors * math.prod(axes[:-1]) ** 3 * longest / second

    def pieces(self, levels: Levels) -> list[Piece]:
        """Together they raise every cut. Empty if some cut is too high for that, even on the fewest sites."""
        system, everything = self.system, tuple(range(len(self.system.sites)))
        groups = [group.positions for group in system.groups]
        together, apart = [tuple(levels)], [groups] * (len(groups) <= _MOST_APART)
        # A choice makes many trials, so it prefers light ones to sharp ones.
        budgets = [_LIGHT_WORK] * any(group.is_open for group in system.groups) + [WHOLE_WORK]
        if system.is_weighted:  # to raise one cut alone, or to lower one, may leave the states as they are
            higher = self.higher(levels, levels)
            rise = all(higher[k] >= levels[k] + system.least_rise for k in system.bosons)
            fits = rise and self.work(everything, higher, self._totals) <= WHOLE_WORK
            return [Piece(everything, tuple(levels), system.terms, self._totals, True)] if fits else []
        for most, ways in itertools.product(budgets, (together, *apart)):
            if all(self.work(everything, self.higher(levels, own), self._totals) <= most for own in ways):
                return [Piece(everything, own, system.terms, self._totals, True) for own in ways]
        if system.model.is_dense:  # its jumps have no part on a few sites
            return []
        pieces: list[Piece] = []
        higher, left = self.higher(levels, levels), dict.fromkeys(sorted(levels))
        while left:
            focus = next(iter(left))
            positions = self._grown(focus, levels, higher)
            if positions is None:
                return []
            pieces.append(self._piece(positions, focus, levels))
            left = {position: None for position in left if position not in positions}
        return pieces

    def _grown(self, focus: int, levels: Levels, higher: Levels) -> tuple[int, ...] | None:
        """The site with those that are most strongly coupled to it, as far as the work allows."""
        positions = [focus]

        def work(chosen: list[int]) -> float:
            return self.work(chosen, higher, self._share(chosen, levels))

        if self.system.is_hierarchy(focus):  # alone it would do nothing
            positions.append(next(self._neighbours(positions)))
        while self._totals and not self._has_room(positions, levels):
            if (other := next(self._neighbours(positions), None)) is None:
                break
            positions.append(other)
        if work(positions) > WHOLE_WORK:
            return None
        while other_sites := [k for k in self._neighbours(positions) if work([*positions, k]) <= PIECE_WORK]:
            positions.append(other_sites[0])
        return tuple(sorted(positions))

    def _neighbours(self, positions: list[int]) -> Iterator[int]:
        """First the hierarchies that damp these sites, and then by the strength of their coupling."""
        strength: dict[int, float] = defaultdict(float)
        for position in positions:
            for product in self.system.touching[position]:
                for other, _ in product:
                    strength[other] += abs(self.system.terms[product])
        others = [k for k in strength if k not in positions]
        return iter(sorted(others, key=lambda k: (not self.system.is_hierarchy(k), -strength[k], -k)))

    def _has_room(self, positions: list[int], levels: Levels) -> bool:
        """Whether the piece holds its share of the particles at the model's own cuts, and they can move."""
        kets = [self.system.site(k, levels).ket for k in positions if not self.system.is_hierarchy(k)]
        return all(total < number.highest(kets) for number, total in self._share(positions, levels).items())

    def _share(self, positions: Collection[int], levels: Levels) -> Totals:
        """Of each total. A piece gets more bosons than one site may hold, or it would not feel the cut."""
        model = self.system.model
        kets = [self.system.site(position, levels).ket for position in positions]
        every = [self.system.site(position, levels).ket for position in model.layout.positions]
        shares = {}
        for number, total in self._totals.items():
            cuts = [levels[k] + 1 for k in positions if k in self.system.bosons and number == PARTICLES]
            share = math.ceil(total * number.highest(kets) / number.highest(every))
            shares[number] = min(max([share, *cuts]), total)
        return shares

    def _piece(self, positions: tuple[int, ...], focus: int, levels: Levels) -> Piece:
        around = self._field.surroundings(focus) if self._field else None
        terms = self.system.restricted(positions, around.trace if around else lambda position, label: 0)
        if around and not any(all(map(any, zip(*dict(product).values(), strict=True))) for product in terms):
            terms = self._with_open_ends(terms, positions, around)
        place = {position: k for k, position in enumerate(positions)}
        terms = {tuple((place[k], label) for k, label in product): value for product, value in terms.items()}
        raised = tuple(position for position in positions if position in levels)
        return Piece(positions, raised, terms, self._share(positions, levels), False)

    def _with_open_ends(self, terms: Terms, positions: tuple[int, ...], around: Surroundings) -> Terms:
        """A piece with no jump of its own is damped by the rest of the chain.

        So each boson gets the jump √Γ (b − α), where Γ is its strongest coupling to a site outside.
        """
        system, damped = self.system, defaultdict(complex, terms)
        lower, upper = (("b", False),), (("b", True),)
        for k in set(positions) & set(system.bosons):
            leaving = (own for own in system.touching[k] if any(other not in positions for other, _ in own))
            rate, alpha = max((abs(system.terms[own]) for own in leaving), default=0), around.amplitude(k)
            damped[((k, (lower, lower)),)] += rate
            for word, value in ((upper + lower, -0.5), (upper, alpha / 2), (lower, -alpha.conjugate() / 2)):
                damped[((k, (word, ())),)] += rate * value
                damped[((k, ((), word)),)] += rate * np.conj(value)
        return dict(damped)


def raising_only(pieces: list[Piece], positions: Collection[int]) -> list[Piece]:
    """The pieces that raise any of these cuts, made to raise no other."""
    own = [replace(piece, raised=tuple(k for k in piece.raised if k in positions)) for piece in pieces]
    return [piece for piece in own if piece.raised]


def _has(number: QuantumNumber, total: int, sites: list[FusedSite]) -> np.ndarray:
    return np.ravel(reduce(np.add.outer, (number.counts(site.bra) for site in sites))) == total

"""A swept mode, and the error of its eigenvalue.

With λ_n the value after the last sweep, λ_b that on a coarser rung, and f(q) = q / (1 − q),

    truncation = 2 f(w_n / w_b) |λ_n − λ_b|,    kept between 4 κ s Σ |⟨δl|δr⟩| and 2 κ s w
    iteration  = max(f(q) |λ_n − λ_n−1|, spread · σ) + κ (ρ_r ρ_l − 3 s² w) / d + κ P Σ_k |⟨l|r_k⟩⟨l_k|r⟩|
    rounding   = ε κ (L s + |λ|)

Here δl and δr are what truncation discards, q is the ratio of the last two changes, and σ the spread of the
quotient along the sweep. What truncation does not explain of the residuals ρ may lie along a close mode, at a
distance d, and counts while it persists. The penalty P on slower modes k bends this one as far as those are
inexact.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from clik_hpc.contract.settings import Solver
from clik_hpc.mps.solvers.eigensolver import SETTINGS
from clik_hpc.questions.common.ladder import Error, Ladder, discarded, explained_residual, rest_of_series
from clik_hpc.questions.common.scales import ROUNDING, SINGLE
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.questions.spectrum.swept import Swept, folded

ZERO = 100
"""Times the rounding. With an error that small, a rate that is not told from 0 never will be."""


class Candidate:
    """The sweeps on one mode. `scale` and `size` are those of 𝓛 on one site and on the chain."""

    def __init__(
        self, sweeps: Sequence[Swept], scale: float, size: float, solver: Solver, tuning: Tuning
    ) -> None:
        self.ladder, self.scale, self.size = Ladder(sweeps, solver, tuning), scale, size
        self._solver, self._tuning = solver, tuning
        self.latest = self.ladder.last
        self.sector, self.guess = self.latest.series.sector, sweeps[0].guess
        self.number, self.value = self.guess.mode, folded(self.latest.value)
        self.rounding = ROUNDING * self.latest.condition * (size + abs(self.value))
        self.foretold = self.guess.exact and (self.guess.defective or self.guess.eigenvalue[0] == 0)
        """Whether its eigenvalue is known better than sweeps can confirm. They only give a rough vector."""
        if self.foretold:
            self.value, self.rounding = folded(complex(*self.guess.eigenvalue)), ZERO * ROUNDING * size
        self.rate = abs(self.value.real)

    @cached_property
    def terms(self) -> Error:
        tuning, last, below = self._tuning, self.latest, self.ladder.below
        if self.foretold:
            return Error(0, 0, self.rounding, 0, 0)
        bound = last.condition * self.scale * discarded(last) * last.seen.balance
        lost = tuning.lost_overlap * last.condition * self.scale * last.seen.lost_overlap
        least = float(np.clip(lost, tuning.least_truncation * bound, bound))
        truncation = bound
        if below:
            change = max(abs(folded(below.value) - self.value), below.series.check * below.seen.spread)
            truncation = min(rest_of_series(discarded(last) / discarded(below), tuning) * change, bound)
        truncation = max(tuning.margin * float(truncation), least)
        return Error(truncation, self._iteration(), self.rounding, bound, least)

    def _iteration(self) -> float:
        tuning, last, before = self._tuning, self.latest, self.ladder.before
        values = [complex(*self.guess.eigenvalue), *(swept.value for swept in self.ladder.climbed)]
        changes = np.abs(np.diff([*map(folded, values[-3:])])) + 1e-300
        ratio = changes[-1] / changes[0]
        if before is not last:
            ratio = min(ratio, last.seen.spread / (before.seen.spread + 1e-300))
        moving = rest_of_series(ratio, tuning) * changes[-1]
        return float(max(moving, tuning.spread * last.seen.spread) + self.mixing + self.bent + last.split)

    @property
    def bent(self) -> float:
        """What the penalty on inexact slower modes does to λ. Only sweeps on those lower it."""
        return self.latest.condition * SETTINGS.deflation * self.rate * self.latest.leak

    @cached_property
    def mixing(self) -> float:
        """A mode at a distance d fades by about exp(−4 d / damping) in a sweep, as the residuals show."""
        last, tuning = self.latest, self._tuning
        *earlier, product = (float(np.prod(swept.seen.residuals)) for swept in self.ladder.climbed[-3:])
        fall = min(np.sqrt(product / (min(earlier, default=0) + 1e-300)), 1) + 1e-100
        explained = len(last.series.guesses) * explained_residual(last, self.scale)  # w is a cluster's mean
        left = fall * last.condition * max(product - explained, 0)
        rate = max(self.rate, SINGLE * self.size)
        # A κ that no gauge cures means a nearly parallel mode that is closer still, as in a cascade.
        distance = (
            -np.log(fall) / 4 * last.series.damping * rate * min(tuning.well_conditioned / last.condition, 1)
        )
        shift = left / max(distance, np.sqrt(left), 1e-300)
        if len(self.ladder.climbed) > 2 * tuning.repeats:
            # Sweeps that settle this slowly may be anywhere in a pseudospectrum, where only κ ρ is a bound.
            shift = max(shift, np.sqrt(last.condition * left / fall))
        return float(min(shift, tuning.close * rate))

    @cached_property
    def error(self) -> float:
        """Of a mode that the sweeps have not caught yet, no more is known than where they have been."""
        if self.rough:
            return self.terms.total
        visited = [complex(*self.guess.eigenvalue), *(swept.value for swept in self.ladder.climbed)]
        reach = max(abs(folded(value) - self.value) for value in visited)
        return max(min(self.terms.total, 2 * self.rate + 1e-3 * self.size), reach + self.rounding)

    @property
    def rough(self) -> bool:
        """Whether it is probably good enough to be projected out. No coarser rung is needed for that.

        After a single sweep, that sweep must have confirmed the Ritz value closely.
        """
        terms = self.terms
        shown = terms.truncation / self._tuning.margin if self.ladder.below else 0
        likely = terms.iteration + max(shown, terms.least)
        if len(self.ladder.climbed) == 1 and not self.foretold:
            return likely <= self._tuning.rough / 3 * self.rate
        return likely <= max(self._tuning.rough * self.rate, SINGLE * self.size)

    @property
    def first_rough(self) -> Swept:
        """The sweep after which it first was; else the latest."""
        sweeps = self.ladder.climbed
        earlier = (
            Candidate(sweeps[: k + 1], self.scale, self.size, self._solver, self._tuning)
            for k in range(len(sweeps))
        )
        return next((each for each in earlier if each.rough), self).latest

    @property
    def undamped(self) -> bool:
        return self.rate <= self.error <= ZERO * self.rounding

    @property
    def lost(self) -> bool:
        """Whether it wanders among close modes, or has found a known one. It needs a better Ritz vector."""
        astray = self.guess.hint is not None and len(self.ladder.climbed) >= self._tuning.most_settling
        if astray and self.first_rough is self.latest and not self.rough:
            return True
        # A rival that wanders among fast modes is left to the search, which must then discard less.
        faster = self.value.real < (1 - self._tuning.close) * self.guess.eigenvalue[0]
        brief = self.guess.rival and faster and not self.rough
        window = self._tuning.repeats * (1 if brief else 2)
        spreads = [swept.seen.spread for swept in self.ladder.climbed[-window:]]
        floor = max(self._tuning.rough**2 * self.rate, 0 if brief else self.terms.bound, SINGLE * self.size)
        return self.latest.duplicate or (
            len(spreads) == window and min(spreads[-2:]) > max(floor, min(spreads[:-2]) / 2)
        )

"""The swept modes with their errors, and the distinct eigenvalues among them, slowest first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clik_hpc.contract.work import Gauge
from clik_hpc.recipes.default import errors
from clik_hpc.recipes.default.history import SectorHistory, Swept, folded

ROUGH = 0.15
"""The relative error from which a mode is good enough to be projected out of the search."""
_ORDERING = 2  # errors: converged values have lain up to that far from the truth
_ZERO = 100  # times the rounding: with this error, a rate that is not told from 0 never will be
_PATIENCE, _WANDERING = 5, 0.02  # sweeps that did not halve a spread of this share of the rate
SINGLE = 1e-7  # of 𝓛's size: single precision, in which the search cannot tell a rate from 0


@dataclass(frozen=True, eq=False)
class Estimate:
    """A swept mode and its error."""

    number: int
    sector: SectorHistory
    sweeps: list[Swept]

    @property
    def latest(self) -> Swept:
        return self.sweeps[-1]

    @property
    def value(self) -> complex:
        return folded(self.latest.value)

    @property
    def rounding(self) -> float:
        return errors.rounding(self.latest.condition, self.sector.size + abs(self.value))

    @cached_property
    def error(self) -> float:
        """Of a mode that the sweeps have not caught yet, no more is known than where they have been."""
        found = errors.eigenvalue_error(
            self.sweeps, [folded(s.value) for s in self.sweeps], self.sector.scale
        )
        if found > max(ROUGH * abs(self.value.real), SINGLE * self.sector.size):
            first = self.sweeps[0].series.guesses[self.sweeps[0].index].eigenvalue
            visited = [complex(*first), *(swept.value for swept in self.sweeps)]
            reach = max(abs(folded(value) - self.value) for value in visited)
            found = max(min(found, 2 * abs(self.value.real) + 1e-3 * self.sector.size), reach)
        return found + self.rounding

    @property
    def margin(self) -> float:
        """By which its rate must differ from another for the two to be ordered."""
        return _ORDERING * self.error

    def faster_than(self, real_part: float) -> bool:
        return self.value.real + self.margin < real_part

    def deflatable(self, gauge: Gauge) -> bool:
        """Whether work in that gauge can project it out, or put a penalty on it."""
        return self.rough and self.latest.series.gauge == gauge

    @property
    def undamped(self) -> bool:
        return abs(self.value.real) <= self.error <= _ZERO * self.rounding

    @property
    def stationary(self) -> bool:
        return self.undamped and abs(self.value) <= 2 * self.error

    @property
    def lost(self) -> bool:
        """Whether the quotient wanders among close modes, for a better Ritz vector to be waited for."""
        spreads = [swept.seen.spread for swept in self.sweeps[-_PATIENCE:]]
        floor = max(
            _WANDERING * abs(self.value.real), errors.truncation_bound(self.latest, self.sector.scale)
        )
        floor = max(floor, SINGLE * self.sector.size)
        return len(self.sweeps) > _PATIENCE and min(spreads[-2:]) > max(floor, min(spreads[:-2]) / 2)

    @property
    def rough(self) -> bool:
        return self.error <= max(ROUGH * abs(self.value.real), SINGLE * self.sector.size)

    @property
    def first_rough(self) -> Swept:
        """The sweep after which it first was; else the latest."""
        earlier = (replace(self, sweeps=self.sweeps[: k + 1]) for k in range(len(self.sweeps)))
        return next((each for each in earlier if each.rough), self).latest


@dataclass(frozen=True, eq=False)
class DistinctValue:
    """Estimates of what is one eigenvalue within their errors; the best comes first."""

    members: tuple[Estimate, ...]

    @property
    def best(self) -> Estimate:
        return self.members[0]

    @cached_property
    def exceptional(self) -> bool:
        return len(self.members) > 1 and any(member.latest.defective for member in self.members)

    @cached_property
    def value(self) -> complex:
        """The mean of a split defective eigenvalue is well conditioned."""
        value = complex(np.mean([m.value for m in self.members])) if self.exceptional else self.best.value
        return complex(value.real) if value.imag <= min(self.best.error, 0.01 * abs(value.real)) else value

    @cached_property
    def error(self) -> float:
        return max(member.error + abs(member.value - self.value) for member in self.members)


def distinct(estimates: Sequence[Estimate], tolerance: float) -> list[DistinctValue]:
    """Slowest first, and by rising frequency where rates tie."""
    ties: list[list[DistinctValue]] = []
    for each in sorted(_merged(estimates, tolerance), key=lambda each: -each.value.real):
        first = ties[-1][0] if ties else each
        reach = min(each.error + first.error, _resolution(first.best, tolerance / 10))
        if ties and first.value.real - each.value.real <= reach:
            ties[-1].append(each)
        else:
            ties.append([each])
    return [each for tie in ties for each in sorted(tie, key=lambda each: each.value.imag)]


def _merged(estimates: Sequence[Estimate], tolerance: float) -> list[DistinctValue]:
    groups: list[list[Estimate]] = []
    for estimate in sorted(estimates, key=lambda estimate: estimate.error):
        for group in groups:
            best = group[0]
            reach = min(1.5 * (estimate.error + best.error), _resolution(best, tolerance))
            if abs(estimate.value - best.value) <= reach:
                group.append(estimate)
                break
        else:
            groups.append([estimate])
    return [DistinctValue(tuple(group)) for group in groups]


def _resolution(estimate: Estimate, tolerance: float) -> float:
    return tolerance * abs(estimate.value.real) + 2 * _ZERO * estimate.rounding

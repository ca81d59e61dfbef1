"""The slow modes of the right space, with errors from nested times and from the left space."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clik_hpc.contract.settings import Solver
from clik_hpc.recipes.paper.space import Ritz, Space

EARLIER = (0.85, 0.7)
"""The nested times, as fractions of T."""
_RESOLUTION = 1e-7  # of the rate: the square root of the Gram matrix's deflation threshold
_CONFIRMED = 0.25  # of |λ|
_SAFETY = 2
_OFFSET_WEIGHT = 5  # truncation moves λ₂ several times as far as λ₁
_PARALLEL = 0.999


@dataclass(frozen=True)
class Tracked:
    value: complex
    index: int
    """Its place among the right space's latest Ritz values."""
    drift: float
    """The part of the error that a longer time should remove."""
    error: float
    repeated: bool = False
    exceptional: bool = False


class Spectrum:
    def __init__(
        self, right: Space, left: Space, solver: Solver, rate: float, upper: bool, size: float
    ) -> None:
        """`upper`: whether the contours favour Im λ > 0. `size`: the sector's dimension."""
        self._right, self._solver, self._upper = right, solver, upper
        self.floor = _RESOLUTION * rate
        self.hidden = 3 * self.floor
        """A rate below this cannot be told from 0."""
        self.latest = right.at(right.time)
        self.complete = len(self.latest.values) == size
        """Whether the right space is the whole sector."""
        self.earlier = [] if self.complete else [right.at(part * right.time) for part in EARLIER]
        self._left = [left.at(right.time)] if len(left.states) > 1 and not self.complete else []
        self.steady = self.latest.nearest(0)
        self.offset = max(ritz.distance(0) for ritz in [self.latest, *self.earlier[:1]])
        """|λ₁|, which must be 0; of two times, as it may pass through 0 by chance."""

    @cached_property
    def _tracked(self) -> list[Tracked]:
        """Every value but the steady state's, and of a conjugate pair the favoured one; slowest first."""
        values, found = self.latest.values, []
        for index in np.argsort(-values.real).tolist():
            value = complex(values[index])
            partner = values[self.latest.nearest(value.conjugate())]
            paired = partner.imag * value.imag < 0 and 2 * abs(value.imag) > self._blur(value, np.inf)
            if index == self.steady or (paired and (value.imag < 0) == self._upper):
                continue
            drift = max(self._distances(self.earlier, value), default=0)
            mismatch = sum(self._distances(self._left, value))
            error = _SAFETY * (drift + mismatch) + _OFFSET_WEIGHT * self.offset + self.floor
            found.append(Tracked(value, index, _SAFETY * drift, error + float(self.latest.noise[index])))
        return found

    @staticmethod
    def _distances(others: list[Ritz], value: complex) -> list[float]:
        return [other.distance(value) for other in others]

    def _is_steady(self, mode: Tracked) -> bool:
        return abs(mode.value) <= self.hidden

    def _is_confirmed(self, mode: Tracked) -> bool:
        """A one-sided projection has spurious values, which neither stay put nor show on the other side."""
        seen = min(self._distances(self.earlier + self._left, mode.value), default=0)
        return seen <= _CONFIRMED * abs(mode.value)

    def _is_credible(self, mode: Tracked) -> bool:
        return self._is_confirmed(mode) and mode.value.real <= self.hidden

    @property
    def growing(self) -> list[complex]:
        """Values that are left out as spurious, though they stay put."""
        return [m.value for m in self._tracked if m.value.real > self.hidden and self._is_confirmed(m)]

    @property
    def further_steady(self) -> list[int]:
        return [mode.index for mode in self._tracked if self._is_steady(mode)]

    @cached_property
    def modes(self) -> list[Tracked]:
        """The credible values after the steady states, each once; until there is one, all that decay."""
        moving = [mode for mode in self._tracked if not self._is_steady(mode)]
        distinct: list[Tracked] = []
        for mode in [*filter(self._is_credible, moving)] or [m for m in moving if m.value.real < 0]:
            same = next((k for k, other in enumerate(distinct) if self._coincide(other, mode)), None)
            if same is None:
                distinct.append(mode)
            else:
                distinct[same] = self._merged(distinct[same], mode)
        return distinct

    def _coincide(self, a: Tracked, b: Tracked) -> bool:
        return abs(folded(a.value) - folded(b.value)) <= self._blur(a.value, a.error + b.error)

    def _blur(self, value: complex, error: float) -> float:
        """Closer values are one: a repeated or defective eigenvalue, split by the errors."""
        return min(error, self.allowed(value)) + 10 * self.floor

    def _merged(self, a: Tracked, b: Tracked) -> Tracked:
        best, (x, y) = min(a, b, key=lambda mode: mode.error), self.latest.vectors[:, [a.index, b.index]].T
        parallel = bool(abs(x.conj() @ self._right.gram @ y) > _PARALLEL)
        error = best.error + abs(folded(a.value) - folded(b.value))
        return replace(best, error=error, repeated=True, exceptional=a.exceptional or parallel)

    def allowed(self, value: complex) -> float:
        """The error that the tolerance allows; for an undamped mode, what can be resolved."""
        return 30 * self.floor if self.is_undamped(value) else self._solver.tolerance * abs(value.real)

    def is_undamped(self, value: complex) -> bool:
        return abs(value.real) <= self.hidden

    def is_converged(self, mode: Tracked) -> bool:
        """Within the tolerance; and, if listed as one of the slowest, sure of its place among them."""
        ranked = mode in self.modes[: self._solver.modes]
        return self._is_sharp(mode) and not (ranked and mode.value.real <= self._slowest_doubt)

    def _is_sharp(self, mode: Tracked) -> bool:
        return mode.error <= self.allowed(mode.value) and self._is_credible(mode)

    @cached_property
    def _slowest_doubt(self) -> float:
        """The largest real part that a value which is not yet sharp may turn out to have."""
        sharp = [*filter(self._is_sharp, self.modes)]
        reaches = (
            other.value.real + min(other.error / 2, _CONFIRMED * abs(other.value.real))
            for other in self._tracked
            if not (self._is_steady(other) or any(self._coincide(mode, other) for mode in sharp))
        )
        return max(reaches, default=-np.inf)

    @cached_property
    def listed(self) -> list[Tracked]:
        """The modes that the job asks for: the slowest, then those near its target."""
        wanted, rest = self.modes[: self._solver.modes], self.modes
        if self._solver.target:
            target = folded(complex(*self._solver.target))
            near = sorted(rest, key=lambda mode: abs(folded(mode.value) - target))[
                : self._solver.target_modes
            ]
            wanted += [mode for mode in rest if mode in near and mode not in wanted]
        return wanted


def folded(value: complex) -> complex:
    return complex(value.real, abs(value.imag))

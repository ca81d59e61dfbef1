"""The steady state after its sweeps or its evolution, and the errors of its observables.

With x_n an observable after the last step, x_b that on a coarser rung, and f(q) = q / (1 − q),

    error = max(f(q) |x_n − x_n−1|, f(w_n / w_b) |x_n − x_b|) + ε ‖O‖.

A single value can settle by chance, so ε holds for every observable alike. It is a share of the same two
terms for the worst density matrix of two neighbouring sites, and three more:

    the sum rules   max |Tr(O 𝓛ρ)| / √(gap · s), over operators O of norm 1 on two sites. They vanish
                    exactly in the steady state, and see what lies outside the bonds' bases. An operator on
                    one site may be the slowest mode itself, so its sum rule is divided by the gap
    a stall         what the local solver leaves of the residual, over the gap
    rounding        of the products, over the gap
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Branch, Ledger, SampleInfo, StateId, Sweeps, mode_state
from clik_hpc.mps.algorithms.marginals import Marginals, marginals
from clik_hpc.questions.common.ladder import Error, Ladder, discarded, explained_residual, rest_of_series
from clik_hpc.questions.common.scales import ROUNDING, scale_of
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.tasks.gauges import physical
from clik_hpc.tasks.images import view

_UNRESOLVED = 3e-3  # the share of the residual that the local solver leaves, in which a slow mode can stall
_STALLED = 5 * _UNRESOLVED
_SINGLE = 0.15  # of a product's rounding, which is alike in every sweep until a finer cutoff ends it
_RECENT = 0.25  # of an evolution's time: an exponential changes in it by 3 to 5 times what is left
_EVERY_LEVEL = 0.1  # of the populations that size an operator: an error need not avoid the empty levels


@dataclass(frozen=True, eq=False)
class Step:
    """The steady state after one sweep, or one stretch of evolution."""

    round: int
    series: Sweeps | Branch
    info: SampleInfo
    problem: Problem
    ledger: Ledger

    @property
    def state(self) -> StateId:
        node = self.series.states[-1]
        return mode_state(node, 0, "right") if isinstance(self.series, Sweeps) else node

    @cached_property
    def local(self) -> Marginals:
        """With the pairs made Hermitian and mirror symmetric, as the state is when it is measured."""
        generator = self.problem.generator
        state = view(self.problem, physical(self.ledger, self.state, "right"), 0)
        pairs, residuals, drift = marginals(state, generator.mpo, generator.trace)
        daggers = [*generator.dagger, np.zeros(1, int)]
        pairs = [(x + x[np.ix_(daggers[j], daggers[j + 1])].conj()) / 2 for j, x in enumerate(pairs)]
        if generator.mirror:
            pairs = [(x + y.T) / 2 for x, y in zip(pairs, pairs[::-1], strict=True)]
        return Marginals(pairs, residuals, drift)

    def distance(self, other: "Step") -> float:
        return max(
            float(np.linalg.norm(x - y)) for x, y in zip(self.local.pairs, other.local.pairs, strict=True)
        )


class Estimate:
    """From the steps of one kind. `gap` is that of the steady state's sector, as far as it is known."""

    def __init__(
        self, steps: Sequence[Step], condition: float, gap: float, solver: Solver, tuning: Tuning
    ) -> None:
        self.ladder, self.condition, self.gap, self._tuning = (
            Ladder(steps, solver, tuning),
            condition,
            gap,
            tuning,
        )
        self.last, self._problem = self.ladder.last, steps[0].problem
        self._scale = scale_of(self._problem, self.last.series.sector)

    @cached_property
    def earlier(self) -> tuple[tuple[Step, float], tuple[Step, float]]:
        """The steps that show the errors of iteration and of truncation, each with its factor f."""
        last, below = self.last, self.ladder.below or self.last
        # A change beyond what truncation can do, even summed over the time 1 / gap, was iteration's.
        most = self.condition * np.sqrt(discarded(last)) * max(self._scale / self.gap, 1)
        truncation = rest_of_series(discarded(last) / discarded(below), self._tuning)
        truncation = min(truncation, float(most / (last.distance(below) + 1e-100)))
        return self._evolving() if isinstance(last.series, Branch) else self._sweeping(), (below, truncation)

    def _sweeping(self) -> tuple[Step, float]:
        last, before, earliest = self.last, self.ladder.before, self.ladder.climbed[-3:][0]
        ratio = last.distance(before) / (before.distance(earliest) + 1e-300)
        fall = last.info.modes[0].residuals[0] / (before.info.modes[0].residuals[0] + 1e-300)
        return before, rest_of_series(max(ratio, min(fall, 1) ** 2), self._tuning)

    def _evolving(self) -> tuple[Step, float]:
        """Transients can outlast 1 / gap by far, and pass through turning points."""
        steps, now = self.ladder.steps, self.last.info.time
        times = [step.info.time for step in steps]
        recent = steps[max(int(np.searchsorted(times, (1 - _RECENT) * now, "right")) - 1, 0) :]
        growth = np.clip(np.expm1(min(self.gap * (now - recent[0].info.time), 1)), 1e-3, 1)
        return max(recent, key=self.last.distance), float(1 / growth)

    @cached_property
    def terms(self) -> Error:
        """Of ε."""
        last, local, scale = self.last, self._tuning.local, self._scale
        iteration, truncation = (local * factor * last.distance(step) for step, factor in self.earlier)
        bound = self.condition * np.sqrt(discarded(last))
        least = local * max(
            max(last.local.residuals) / np.sqrt(min(self.gap, scale) * scale), last.local.drift / self.gap
        )
        rounding = ROUNDING * self.condition * len(self._problem.generator) * max(scale / self.gap, 2)
        if len(self.ladder.climbed) < 2:
            iteration = 1.0
        truncation = truncation if self.ladder.below else bound
        for seen in last.info.modes:
            # A sweep that runs out of Krylov vectors leaves more of a far slower mode.
            stiffness = np.clip(np.sqrt(_UNRESOLVED * scale / self.gap), 1, 1 / _UNRESOLVED)
            left, residual = _STALLED * stiffness / self.gap, seen.residuals[0]
            explained = min(residual, np.sqrt(explained_residual(last, scale)))
            iteration += left * (residual - explained)
            least += left * explained + _SINGLE * seen.rounding / self.gap
        return Error(
            float(truncation + least), float(iteration), rounding, float(bound + least), float(least)
        )

    @property
    def populations(self) -> tuple[tuple[float, ...], ...]:
        """(p_ket + p_bra) / 2 for each fused level of each site."""
        trace, pairs = self._problem.generator.trace, self.last.local.pairs
        sites = [pair @ unit for pair, unit in zip(pairs, [*trace[1:], np.ones(1)], strict=False)]
        found = []
        for site, unit in zip([*sites, trace[-2:][0] @ pairs[-1]], trace, strict=False):
            p = np.abs(site[unit != 0])
            p = (1 - _EVERY_LEVEL) * p / p.sum() + _EVERY_LEVEL / len(p)
            both = np.add.outer(p, p).ravel() / 2 if len(p) == isqrt(len(unit)) > 1 else np.ones(len(unit))
            found.append(tuple(np.round(both, 4).tolist()))
        return tuple(found)

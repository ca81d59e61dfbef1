"""The ladder of truncations that a mode or the steady state climbs, and its error as a record of terms.

    error = truncation + iteration + rounding

The iteration error extrapolates the changes from sweep to sweep. The truncation error extrapolates the change
from a coarser rung, to a discarded weight of 0. That rung is the one before, or a *check*: one cheap sweep of
the settled state at a smaller χ. So χ never rises only to serve the error bar. The next step always spends on
the largest term.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, log, sqrt
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Branch, SampleInfo, Sweeps
from clik_hpc.questions.common.scales import least_bond_dimension
from clik_hpc.questions.common.tuning import Tuning

LAST_CUTOFF = 1e-13


@dataclass(frozen=True)
class Error:
    truncation: float
    iteration: float
    rounding: float
    bound: float
    """The most that truncation can have done. It stands in for `truncation` until a coarser rung is known."""
    least: float
    """The least that `truncation` can be at this χ."""

    @property
    def total(self) -> float:
        return self.truncation + self.iteration + self.rounding


class Rung(NamedTuple):
    """The truncation of the next step, and why it is taken."""

    bond_dimension: int
    cutoff: float
    reason: str = "start"

    @property
    def check(self) -> bool:
        return self.reason == "check"


class Step(Protocol):
    @property
    def series(self) -> Sweeps | Branch: ...

    @property
    def info(self) -> SampleInfo: ...


S = TypeVar("S", bound=Step)


def ceiling(solver: Solver) -> int:
    return solver.bond_dimension or solver.max_bond_dimension


def ceiling_note(solver: Solver, tuning: Tuning) -> str:
    key, top = "bond_dimension" if solver.bond_dimension else "max_bond_dimension", ceiling(solver)
    wider = round(top * tuning.rise)
    return f"Truncation at χ = {top} limits the accuracy: raise solver.{key}, to {wider} or more."


def time_limit(solver: Solver, time: float) -> str | None:
    if solver.max_time is None or time < solver.max_time * (1 - 1e-9):
        return None
    return f"The evolution reached max_time = {solver.max_time:g}: raise solver.max_time."


def first_rung(problem: Problem, solver: Solver, tuning: Tuning, least: float = 0) -> Rung:
    """A whole number of rises below the ceiling, near the least χ that the chain and `least` need."""
    top, needed = ceiling(solver), max(least_bond_dimension(problem, tuning), least)
    rises = max(round(log(top / needed, tuning.rise)), 0)
    return Rung(round(top / tuning.rise**rises), tuning.first_cutoff)


def rest_of_series(ratio: float, tuning: Tuning) -> float:
    """q / (1 − q): what is left of a geometric series, over its last term."""
    return float(np.clip(ratio / max(1 - ratio, 1e-9), *tuning.series))


def discarded(step: Step) -> float:
    return step.info.discarded_weight + step.series.cutoff**2


def explained_residual(step: Step, scale: float) -> float:
    """The most of a squared residual that truncation leaves: 3 s² w, where a sixth of that is usual."""
    return 3 * scale**2 * discarded(step)


class Ladder(Generic[S]):
    """The steps of one mode or of the steady state, in the order in which they were made."""

    def __init__(self, steps: Sequence[S], solver: Solver, tuning: Tuning) -> None:
        self.steps, self._solver, self._tuning = steps, solver, tuning
        self.climbed = [step for step in steps if not getattr(step.series, "check", False)]
        """Without the checks."""
        self.last, self.before = self.climbed[-1], self.climbed[-2:][0]

    @cached_property
    def below(self) -> S | None:
        """The latest step on the finest rung that is coarser than the last one's."""
        last = self.last.series

        def coarser(step: S) -> bool:
            narrower = sqrt(self._tuning.rise) * step.series.bond_dimension <= last.bond_dimension
            # Where χ does not bind, only a coarser cutoff shows what this one takes.
            return narrower if self.last.info.saturated else step.series.cutoff > last.cutoff

        return max(filter(coarser, self.steps[::-1]), key=lambda s: s.series.bond_dimension, default=None)

    @property
    def repeats(self) -> int:
        """The steps made at the last χ."""
        return sum(step.series.bond_dimension == self.last.series.bond_dimension for step in self.climbed)

    @property
    def short_of_fixed(self) -> bool:
        """Whether the job asks for a larger χ than the last step had, and the state could use it."""
        return self.last.info.saturated and self.last.series.bond_dimension < (
            self._solver.bond_dimension or 0
        )

    def sharp_cutoff(self, condition: float) -> float:
        return max(self._tuning.sharp * self._solver.tolerance / condition, LAST_CUTOFF)

    def is_sharp(self, condition: float) -> bool:
        return self.last.info.saturated or self.last.series.cutoff <= 2 * self.sharp_cutoff(condition)

    def next_rung(self, error: Error, allowed: float, condition: float) -> Rung | str:
        """The step that lowers the largest term of the error; or a note, if no step is left that could."""
        tuning, top, last = self._tuning, ceiling(self._solver), self.last.series
        chi, repeats = min(last.bond_dimension, top), self.repeats
        cutoff = max(min(last.cutoff, self.sharp_cutoff(condition)), last.cutoff / 100)
        finest = sum(step.series.cutoff <= LAST_CUTOFF for step in self.climbed)
        if len(self.climbed) >= tuning.most_sweeps or (
            finest > tuning.repeats and error.iteration < error.rounding
        ):
            return (
                f"{len(self.climbed)} sweeps did not settle sector {last.sector}: the spectrum is dense "
                "there, or the tolerance is below what rounding allows. Raise solver.tolerance, or ask for "
                "fewer modes."
            )
        if not self.last.info.saturated:
            finer = (
                error.truncation > max(error.iteration / 10, allowed / 10) or error.rounding > allowed / 10
            )
            return Rung(chi, max(min(cutoff, last.cutoff / 10**finer), LAST_CUTOFF), "cutoff")
        if error.total <= allowed and repeats < 2 and not self.short_of_fixed:
            return Rung(chi, cutoff, "iteration")  # one sweep at a χ may have been lucky
        if error.iteration > error.bound and repeats < 3 * tuning.repeats and error.total > allowed:
            return Rung(chi, cutoff, "iteration")
        if error.least < allowed < error.total or (chi == top and not self.below):
            # After half a rise, a check at a smaller χ than the rung below would never take its place.
            narrower = max(round(chi / tuning.rise), self.below.series.bond_dimension if self.below else 1)
            checked = any(s.series.bond_dimension == narrower for s in self.steps if s not in self.climbed)
            if error.iteration > (error.truncation if checked else allowed / 2) and repeats < tuning.repeats:
                return Rung(chi, cutoff, "iteration")
            if not checked and (error.iteration < allowed or chi == top):
                return Rung(narrower, cutoff, "check")
        if chi < top:
            # Half a rise at least divides w by `rise`, and costs half as much as a whole one.
            near = self.below and error.truncation < tuning.rise * allowed and not self.short_of_fixed
            risen = ceil(sqrt(tuning.rise) * chi) if near else round(tuning.rise * chi)
            return Rung(top if sqrt(tuning.rise) * risen > top else risen, cutoff, "truncation")
        return (
            Rung(chi, cutoff, "iteration") if repeats < tuning.repeats else ceiling_note(self._solver, tuning)
        )


def regulator(condition: float, tuning: Tuning) -> float:
    """The penalty on the size of a local correction. With less, spurious modes upset a converged state."""
    return 0.5 * float(np.clip(tuning.well_conditioned / condition, 0.1, 1))


def first_depth(scale: float, rate: float, tuning: Tuning) -> int:
    return round(np.clip(tuning.depth * scale / (rate + 1e-100), *tuning.depths[:2]))


def next_depth(before: Step, last: Step, rate: float, tuning: Tuning) -> int:
    """More Krylov vectors, if the last sweep used all of them on many sites, and gained little.

    They rise twice as fast while the quotient wanders by a good part of the mode's `rate`.
    """
    assert isinstance(last.series, Sweeps)
    earlier, seen = before.info.modes[0], last.info.modes[0]
    slow = (seen.spread or seen.residuals[0]) > tuning.stalled * (earlier.spread or earlier.residuals[0])
    limiting = seen.unsolved > tuning.stalled and ((slow and before is not last) or not last.info.saturated)
    wild = seen.spread > 2 * tuning.rough * rate
    return min(round(tuning.rise ** (limiting * (1 + wild)) * last.series.arnoldi_vectors), tuning.depths[2])

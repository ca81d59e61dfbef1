"""Values that sweeps approach while χ rises and the cutoff falls: their errors, and the next sweep.

A rung is one χ and one cutoff. With d the last change from sweep to sweep on one rung, D the change from the
rung before, and f(q) = q / (1 − q) the rest of a geometric series,

    error = f(q_d) |d| + f(q_D) |D|.

q_d is the ratio of the last two d, if they point the same way, and q_D the root of the ratio of the discarded
weights. One value can settle by chance, so each also answers for a share of the largest error, and of the D
before.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any, Generic, TypeVar

import numpy as np

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import SampleInfo
from clik_hpc.questions.common.ladder import LAST_CUTOFF, ceiling, ceiling_note, first_rung
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.tasks.valued import OneSweep, values_in

_OF_SWEEPS = (1.5, 30)  # the range of f(q_d): a slow mode may hold far more than one sweep has moved
_OF_RUNGS = (1, 10)  # the range of f(q_D)
_SHARED = 0.3  # of the largest error, for every entry
_EARLIER = 0.05  # of the D before, which is seldom twenty times the next
_LEAST = 0.3  # of the largest value times the discarded weight. Errors of second order reach 0.2 of that
_FIRST_CUTOFF = 1e-4
_FINER = (10, 3)  # of the cutoff from rung to rung, if it sets the truncation, and if χ does
_DRIFTING = 0.5  # the q_d from which the local problems must be solved better
_ROUNDING = 1e-13  # of the largest value

Kind = TypeVar("Kind", bound=OneSweep)


@dataclass(frozen=True)
class Step(Generic[Kind]):
    series: Kind
    info: SampleInfo

    @cached_property
    def values(self) -> np.ndarray:
        return values_in(self.info)

    @property
    def rung(self) -> tuple[int, float]:
        return self.series.bond_dimension, self.series.cutoff

    @property
    def discarded(self) -> float:
        return self.info.discarded_weight + self.series.cutoff**2


def first_sweep(problem: Problem, solver: Solver, tuning: Tuning) -> dict[str, Any]:
    """The fields of `OneSweep` for a start. A rung above it fits under the ceiling."""
    chi = min(first_rung(problem, solver, tuning).bond_dimension, round(ceiling(solver) / tuning.rise))
    return {
        "bond_dimension": max(chi, 2),
        "cutoff": _FIRST_CUTOFF,
        "arnoldi_vectors": tuning.depths[0],
        "seed": solver.seed,
        "reason": "start",
    }


class Climb(Generic[Kind]):
    """The sweeps so far for one array of values, in their order."""

    def __init__(self, steps: Sequence[Step[Kind]], solver: Solver, tuning: Tuning) -> None:
        self.steps, self.last, self._solver, self._tuning = steps, steps[-1], solver, tuning
        self.rungs = [list(own) for _, own in groupby(steps, key=lambda step: step.rung)]
        self.values = self.last.values

    @cached_property
    def _changes(self) -> list[tuple[int, np.ndarray]]:
        """Each d, with the number of its sweep."""
        pairs = enumerate(pairwise(self.steps))
        return [(k, new.values - old.values) for k, (old, new) in pairs if old.rung == new.rung]

    @cached_property
    def ratio(self) -> float:
        """q_d, for one sweep."""
        if len(self._changes) < 2:
            return 0.0
        (then, earlier), (now, latest) = self._changes[-2:]
        along = np.vdot(earlier, latest).real / (np.vdot(earlier, earlier).real + 1e-300)
        return max(along, 0.0) ** (1 / (now - then))

    @cached_property
    def iteration(self) -> np.ndarray:
        if not self._changes:
            return np.full(self.values.shape, np.inf)
        return _rest(self.ratio, _OF_SWEEPS) * np.abs(self._changes[-1][1])

    @cached_property
    def truncation(self) -> np.ndarray:
        ends = [rung[-1] for rung in self.rungs[-3:]]
        if len(ends) < 2:
            return np.full(self.values.shape, np.inf)
        *earlier, change = (np.abs(new.values - old.values) for old, new in pairwise(ends))
        rest = _rest(np.sqrt(ends[-1].discarded / ends[-2].discarded), _OF_RUNGS)
        least = _LEAST * ends[-1].discarded * np.abs(self.values).max()
        return np.maximum(np.maximum(rest * change, least), _EARLIER * earlier[0] if earlier else 0)

    @cached_property
    def errors(self) -> np.ndarray:
        """Infinite until there are two rungs."""
        own = self.iteration + self.truncation
        return np.maximum(own, _SHARED * own.max()) + _ROUNDING * np.abs(self.values).max()

    @property
    def is_drifting(self) -> bool:
        return self.ratio > _DRIFTING and len(self.rungs[-1]) > 1

    def following(self, allowed: float) -> dict[str, Any] | str | None:
        """The fields of `OneSweep` for the next sweep; a note if none could help; None if none is needed."""
        tuning, last, repeats = self._tuning, self.last, len(self.rungs[-1])
        (chi, cutoff), top, saturated = last.rung, ceiling(self._solver), last.info.saturated
        if self.errors.max() <= allowed and not (saturated and chi < (self._solver.bond_dimension or 0)):
            return None
        iteration, truncation = self.iteration.max(), self.truncation.max()
        is_settled = iteration <= max(allowed / 4, truncation / 2 if truncation < np.inf else 0)
        # Where χ binds, what is left after a few sweeps is the noise of truncation, unless it drifts.
        patience = tuning.repeats * (3 if self.is_drifting or not saturated else 1)
        if len(self.steps) >= tuning.most_sweeps or cutoff <= LAST_CUTOFF:
            return (
                f"{len(self.steps)} sweeps did not settle it: a mode is too slow, or the tolerance is below "
                "what rounding allows. Raise solver.tolerance."
            )
        if repeats < 2 or (repeats < patience and not is_settled):
            return self.again("iteration")
        if saturated and chi >= top:
            return ceiling_note(self._solver, tuning)
        risen = round(tuning.rise * chi) if saturated or tuning.rise * last.info.bond_dimension > chi else chi
        chi = top if np.sqrt(tuning.rise) * risen > top else risen
        return self.again("truncation") | {"bond_dimension": chi, "cutoff": cutoff / _FINER[saturated]}

    def again(self, reason: str) -> dict[str, Any]:
        """The fields for a further sweep on the last rung: with more Krylov vectors, if those limit it."""
        tuning, series, info = self._tuning, self.last.series, self.last.info
        limiting = info.found["unsolved"] > tuning.stalled and (self.is_drifting or not info.saturated)
        return {
            "bond_dimension": min(series.bond_dimension, ceiling(self._solver)),
            "cutoff": series.cutoff,
            "arnoldi_vectors": min(round(tuning.rise**limiting * series.arnoldi_vectors), tuning.depths[2]),
            "seed": series.seed,
            "start": series.state,
            "reason": reason,
        }


def _rest(ratio: float, bounds: tuple[float, float]) -> float:
    return float(np.clip(ratio / max(1 - ratio, 1e-9), *bounds))

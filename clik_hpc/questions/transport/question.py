"""The controller of the absorbing sweeps: at each χ they go on while they gain, and then χ rises."""

from collections.abc import Sequence
from functools import cached_property
from math import log

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Branch, Work
from clik_hpc.krylov.observables import Meter
from clik_hpc.questions.common.constants import constants
from clik_hpc.questions.common.ladder import Rung, ceiling, ceiling_note
from clik_hpc.questions.common.plan import Plan
from clik_hpc.questions.common.steady import Steady
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.questions.transport.drive import Drive
from clik_hpc.questions.transport.estimate import Estimate, Step
from clik_hpc.tasks.settle import Settling

_FIRST = 12  # χ. It holds a free chain, and below it a sweep's time is all overhead
_SETTLED = 0.4  # of all that a rung has changed: a smaller error of iteration is left to the next rung
_FALLING = 0.7  # the most that a sweep leaves of the residual or of the change, while it gains
_POLISHED = 0.02  # of the tolerance: a fall of the residual after which only a second χ can say more
_MOST_SWEEPS = 30  # at one χ
_WIDE, _WANDERING, _PATIENCE = 100, (0.01, 0.3), 18
"""Beyond that χ, a state with a residual in that range gets so many sweeps. Under a strong bias it wanders
for a dozen before it settles, at any χ that can hold it, and each rise would triple their cost."""
_ROUNDED = 1e-13  # a residual that no larger χ lowers
_FAINT_WIDEST = 40  # the χ up to which faint values are made accurate beside their own size, unasked


def first_bond_dimension(solver: Solver, tuning: Tuning) -> int:
    """A whole number of rises below the ceiling, and at least one."""
    top = ceiling(solver)
    return round(top / tuning.rise ** max(round(log(top / _FIRST, tuning.rise)), 1))


class Transport:
    """What is known of the steady state after these steps."""

    def __init__(
        self,
        problem: Problem,
        drive: Drive,
        steps: Sequence[Step],
        meter: Meter,
        solver: Solver,
        tuning: Tuning,
    ) -> None:
        self._problem, self._drive, self._meter = problem, drive, meter
        self._solver, self._tuning, self._label = solver, tuning, problem.generator.sectors[0].label
        self.steps = [step for step in steps if not step.series.twin]
        self._twins = [step for step in steps if step.series.twin]
        """The same sweeps from another start."""

    @cached_property
    def estimate(self) -> Estimate:
        return Estimate(self.steps, self._drive, self._twins)

    @cached_property
    def steady(self) -> Steady:
        estimate = self.estimate
        earlier = [(step.state, factor) for step, factor in estimate.earlier]
        last, ledger = estimate.last.state, estimate.last.ledger
        return Steady(self._problem, self._meter, ledger, last, earlier, estimate.errors_of)

    @property
    def identity(self) -> Branch:
        """The left steady state."""
        return constants(self._problem, self._label, ())[0]

    def _meets(self, wanted: Solver) -> bool:
        if not self.estimate.worst <= max(wanted.tolerance, wanted.relative_tolerance or 0):
            return False
        if not self._problem.observables:
            return True
        (values, errors), meter = self.steady.measured, self._meter
        within = bool((errors <= meter.aims(values, errors, wanted)).all())
        return within and meter.derived_excess(self.steady.estimates, errors, wanted) <= 1

    @cached_property
    def accurate(self) -> bool:
        return len(self.estimate.rung) > 1 and self._meets(self._solver)

    @property
    def _finished(self) -> bool:
        """Under a faint drive any value meets an absolute tolerance, and what is wanted is a ratio."""
        solver, last = self._solver, self.estimate.last
        if not self.accurate or (
            last.info.saturated and last.series.bond_dimension < (solver.bond_dimension or 0)
        ):
            return False
        if not self._drive.faint or solver.relative_tolerance or last.residual < _ROUNDED:
            return True
        at_limit = last.series.bond_dimension >= min(_FAINT_WIDEST, ceiling(solver)) and not self._is_gaining
        return at_limit or self._meets(solver.model_copy(update={"relative_tolerance": solver.tolerance}))

    @cached_property
    def _is_gaining(self) -> bool:
        """Whether another sweep at this χ is worth more than a rise."""
        estimate, rung = self.estimate, self.estimate.rung
        if len(rung) < 3 or len(rung) >= _MOST_SWEEPS:
            return len(rung) < 3
        last, changes = estimate.last, estimate.changes
        if last.series.bond_dimension > _WIDE and len(rung) < _PATIENCE:
            least = min(step.residual for step in rung[-3:])
            if _WANDERING[0] < least < _WANDERING[1]:
                return True
        tolerance = self._solver.relative_tolerance or self._solver.tolerance
        if not estimate.below and last.residual < _POLISHED * tolerance * rung[0].residual:
            return False
        if _ROUNDED < last.residual < _FALLING * min(step.residual for step in rung[:-1]):
            return True
        if self._twins and self._memory(-1) > changes[0]:
            return self._memory(-1) < _FALLING * self._memory(-2)
        since = estimate.distance(last, [*estimate.below, rung[0]][0])
        is_heading = changes[0] < _FALLING * changes[1] or estimate.is_drifting
        return is_heading and estimate.iteration[1] * changes[0] > _SETTLED * since

    def _memory(self, number: int) -> float:
        """The distance from the twin after that sweep."""
        return self.estimate.distance(self.steps[number], self._twins[number])

    @property
    def _remembers(self) -> bool:
        """Whether the twin stays far away, though neither sweeps nor two rises of χ move the state much."""
        estimate = self.estimate
        if not self._twins or len(estimate.below) < 2:
            return False
        earliest = estimate.below[-1]
        moved, before = estimate.distance(estimate.last, earliest), self._memory(self.steps.index(earliest))
        return self._memory(-1) > max(moved, _FALLING * before)

    def _next_rung(self) -> Rung | str:
        """Or a note, at a limit."""
        solver, tuning, top = self._solver, self._tuning, ceiling(self._solver)
        if not self.steps:
            return Rung(first_bond_dimension(solver, tuning), 0)
        last = self.estimate.last
        chi = last.series.bond_dimension
        is_whole = last.residual < _ROUNDED or not last.info.saturated
        if chi <= top and self._is_gaining:
            return Rung(chi, 0, "iteration")
        if self._remembers:
            return (
                "Sweeps from two starts stay apart, so the state of the bulk is not known. A mode is too "
                "slow for them, as in a localised chain."
            )
        if self.estimate.is_known and len(self.estimate.rung) > 2 and is_whole:
            return (
                "Rounding limits the accuracy of the steady state: a value, or the current along the chain, "
                "is too small for the tolerance. Raise the tolerance, or leave that value out."
            )
        if chi >= top:
            return ceiling_note(solver, tuning)
        risen = round(tuning.rise * chi)
        return Rung(top if tuning.rise**0.5 * risen > top else risen, 0, "truncation")

    def plan(self, number: int) -> Plan:
        """`number` is that of the round."""
        if self.steps and self._finished:
            return Plan()
        if isinstance(rung := self._next_rung(), str):
            return Plan(limits=[] if self.accurate else [rung])
        sweeps: list[Work] = [
            Settling(
                name=f"{number}.s{self._label}.{'twin' if twin else 'settle'}",
                reason=rung.reason,
                sector=self._label,
                samples=1,
                bond_dimension=rung.bond_dimension,
                start=steps[-1].state if steps else None,
                twin=bool(twin),
                faint=self._drive.faint,
            )
            for twin, steps in enumerate([self.steps, self._twins][: 1 + self._drive.needs_twin])
        ]
        return Plan(branches=[] if self.steps else [self.identity], others=sweeps)

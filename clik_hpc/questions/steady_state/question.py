"""The steady state's controller: sweeps that solve 𝓛ρ = 0 at a fixed trace, or else an evolution."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from clik_hpc._result import Observable
from clik_hpc.contract.gauge import Gauge
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Branch, Guess, Ledger, ModeVectors, Round, Sweeps, Term
from clik_hpc.krylov.observables import Meter
from clik_hpc.questions.common import gauge as gauges
from clik_hpc.questions.common.constants import constants
from clik_hpc.questions.common.ladder import Error, Rung, first_depth, first_rung, next_depth, regulator
from clik_hpc.questions.common.plan import Plan
from clik_hpc.questions.common.products import Products
from clik_hpc.questions.common.scales import scale_of
from clik_hpc.questions.common.steady import Steady
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.questions.steady_state import relax
from clik_hpc.questions.steady_state.estimate import Estimate, Step
from clik_hpc.tasks import starts
from clik_hpc.tasks.gauges import physical, regauged

FIRST_SWEEPS = 2
"""One short implicit time step, which widens the bonds, and one that comes near. That sets the gauge."""
_SHIFT = 0.1  # of the gap. It keeps the local problem regular; a larger one would let spurious modes grow
_SUMMED = 0.1  # of s / gap: a slow mode sums up the rounding of single precision, which a finer cutoff ends
_LOST = 5e-3  # the discarded weight from which sweeps have not found the steady state
_UNDECLARED = 2  # times ε: about the error of the worst observable of two sites, if none is declared


@dataclass
class History:
    """The steady state's steps so far. It reads the rounds one by one."""

    problem: Problem
    tuning: Tuning
    sweeps: list[Step] = field(default_factory=list)
    stretches: list[Step] = field(default_factory=list)
    base: Gauge = ()
    """Once the first sweeps are done, the gauge that the spectrum starts from."""
    gauge: Gauge = ()
    """The one that its own sweeps go on in."""
    rounds: int = 0

    @cached_property
    def meter(self) -> Meter:
        return Meter(self.problem)

    def read(self, work: Round, ledger: Ledger) -> None:
        every: list[Sweeps | Branch] = [*work.sweeps, *work.branches]
        for series in every:
            if series.steady:
                step = Step(self.rounds, series, ledger.info(series.states[-1]), self.problem, ledger)
                (self.stretches if isinstance(series, Branch) else self.sweeps).append(step)
                if isinstance(series, Sweeps) and len(self.sweeps) >= FIRST_SWEEPS and not series.check:
                    self._adapt_gauge(step, ledger)
        self.rounds += 1

    def _adapt_gauge(self, step: Step, ledger: Ledger) -> None:
        """It is balanced against the trace, its left side. Else long chains have spurious growing modes."""
        problem, tuning, first = self.problem, self.tuning, len(self.sweeps) == FIRST_SWEEPS
        gauge = step.series.gauge
        if first:
            gauge = gauges.in_eigenbases(problem, physical(ledger, step.state, "right"))
        if first or step.info.modes[0].condition > tuning.most_condition[1]:
            state = regauged(ledger.state(step.state), "right", step.series.gauge, gauge)
            trace = starts.identity(problem.in_gauge(gauge))
            if first:
                self.base = gauges.between(problem, gauge, state, trace, 0, tuning)
            gauge = gauges.between(problem, gauge, state, trace, first * tuning.gauge_strength, tuning)
        self.gauge = gauge


class SteadyState:
    """What is known of it after some rounds. `gap` is that of its sector, as far as it is known."""

    def __init__(self, history: History, gap: float, solver: Solver, ledger: Ledger) -> None:
        self.history, self.gap, self._solver, self._ledger = history, gap, solver, ledger
        self._problem, self._tuning = history.problem, history.tuning
        self._label = self._problem.generator.sectors[0].label
        steps = history.stretches or history.sweeps[1:] or history.sweeps
        condition = history.sweeps[-1].info.modes[0].condition if steps else 1
        self.estimate = Estimate(steps, condition, gap, solver, self._tuning) if steps else None

    @cached_property
    def found(self) -> Steady:
        assert self.estimate
        error, populations = min(self.estimate.terms.total, 1.0), self.estimate.populations
        errors_of = ModeVectors(0j, self._label, (), (), 0, 0, local_error=error, populations=populations)
        earlier = [(step.state, factor) for step, factor in self.estimate.earlier]
        last, meter = self.estimate.last.state, self.history.meter
        return Steady(self._problem, meter, self._ledger, last, earlier, errors_of)

    def vectors(self, products: Products) -> list[ModeVectors]:
        return self.found.vectors(self.identity, products)

    @cached_property
    def error(self) -> Error:
        """The terms of ε, scaled so that they add up to the largest error of an observable."""
        assert self.estimate
        terms = self.estimate.terms
        worst = (
            max(self.found.measured[1].max(), terms.total)
            if self._problem.observables
            else _UNDECLARED * terms.total
        )
        factor = worst / terms.total if terms.total < 1 else 1
        return Error(*(factor * part for part in vars(terms).values()))

    @cached_property
    def allowed(self) -> float:
        """The `error` at which each observable has the error that it may have."""
        assert self.estimate
        solver, total = self._solver, self.estimate.terms.total
        if not (self._problem.observables and (solver.relative_tolerance or self._problem.derived)):
            return solver.tolerance
        errors, aims = self.found.measured[1], self.history.meter.aims(*self.found.measured, solver)
        excess = max((errors / aims).max(), total / max(solver.tolerance, solver.relative_tolerance or 0))
        excess = max(excess, self.history.meter.derived_excess(self.found.estimates, errors, solver))
        return float(max(errors.max(), total) / excess)

    @property
    def accurate(self) -> bool:
        if (
            not self.estimate
            or len(self.history.sweeps) <= FIRST_SWEEPS
            or len(self.estimate.ladder.climbed) < 2
        ):
            return False
        return self.estimate.last.info.discarded_weight <= _LOST and self.error.total <= self.allowed

    @property
    def finished(self) -> bool:
        return bool(self.accurate and self.estimate and not self.estimate.ladder.short_of_fixed)

    @property
    def observables(self) -> dict[str, Observable]:
        return self.history.meter.records(*self.found.measured, self.accurate)

    @property
    def identity(self) -> Branch:
        """The left steady state, in the first gauge."""
        return constants(self._problem, self._label, gauges.first_gauge(self._problem))[0]

    def plan(self, plan: Plan, widest: float) -> None:
        """Unless `widest` is infinite, nobody asked for it, and it goes on only up to that χ."""
        problem, solver, tuning, estimate = self._problem, self._solver, self._tuning, self.estimate
        if estimate is None or len(self.history.sweeps) <= FIRST_SWEEPS:
            plan.branches += [] if estimate else [self.identity]
            plan.sweeps.append(self._sweep(first_rung(problem, solver, tuning)))
            return
        if self.finished:
            return
        evolved = estimate if self.history.stretches else None
        if evolves := bool(evolved) or self._sweeps_failed:
            rung = relax.next_rung(problem, evolved, self.allowed, solver, tuning)
        else:
            sensitivity = max(estimate.condition, _SUMMED * scale_of(problem, self._label) / self.gap)
            rung = estimate.ladder.next_rung(self.error, self.allowed, sensitivity)
        if isinstance(rung, str):
            plan.limits += [rung] * (widest == np.inf)
        elif evolves and widest == np.inf:
            name, gauge = (
                f"{self.history.rounds + 1}.s{self._label}.right.steady",
                gauges.first_gauge(problem),
            )
            plan.branches.append(relax.stretch(problem, name, evolved, rung, self.gap, gauge, solver, tuning))
        elif not evolves and (rung.bond_dimension <= widest or not estimate.last.info.saturated):
            plan.sweeps.append(self._sweep(rung))

    @property
    def _sweeps_failed(self) -> bool:
        """They discard too much; or several in a row, with enough Krylov vectors, left a large residual."""
        assert self.estimate
        sweeps, count = self.history.sweeps, self._tuning.repeats + 1
        residuals = [step.info.modes[0].residuals[0] for step in sweeps[1:]]
        large = max(self.gap, _LOST * scale_of(self._problem, self._label))
        stalled = min(residuals[-count:]) > max(min(residuals[:-count], default=np.inf) / 2, large)
        deep = getattr(sweeps[-1].series, "arnoldi_vectors", 0) > 2 * self._tuning.depths[1]
        solved = deep or sweeps[-1].info.modes[0].unsolved < self._tuning.stalled
        return (stalled and solved) or self.estimate.last.info.discarded_weight > _LOST

    def _sweep(self, rung: Rung) -> Sweeps:
        problem, tuning, estimate = self._problem, self._tuning, self.estimate
        scale = scale_of(problem, self._label)
        guess, depth = Guess(eigenvalue=(scale * len(problem.generator) / 2, 0)), tuning.depths[0]
        if estimate:
            start = (Term(state=estimate.last.state, coefficient=(1, 0)),)
            guess = Guess(eigenvalue=(_SHIFT * self.gap, 0), right=start)
        if estimate and len(self.history.sweeps) > FIRST_SWEEPS:  # by then the search has shown the gap
            deeper = next_depth(estimate.ladder.before, estimate.last, self.gap, tuning)
            depth = max(first_depth(scale, self.gap, tuning), deeper)
        return Sweeps(
            name=f"{self.history.rounds + 1}.s{self._label}.steady",
            reason=rung.reason,
            sector=self._label,
            samples=1,
            bond_dimension=rung.bond_dimension,
            check=rung.check,
            cutoff=rung.cutoff,
            arnoldi_vectors=depth,
            guesses=(guess,),
            steady=True,
            follow=False,
            damping=tuning.damping[0] / _SHIFT,
            regulator=regulator(estimate.condition if estimate else 1, tuning),
            gauge=self.history.gauge or gauges.first_gauge(problem),
            seed=self._solver.seed,
        )

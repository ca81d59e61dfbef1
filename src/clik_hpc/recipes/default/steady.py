"""The steady state: sweeps that solve 𝓛ρ = 0 on each site, at a fixed trace.

Sweeps cannot find it in some chains that are damped only at their ends. There it is evolved in time instead,
in stretches that take the place of the sweeps in its error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clik_hpc._result import Observable
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Branch, Gauge, Guess, Ledger, Start, Sweeps, Term
from clik_hpc.krylov.observables import Meter
from clik_hpc.models.generator import Measured
from clik_hpc.recipes.default import errors, find, gauge, refine, schedule
from clik_hpc.recipes.default.convergence import Convergence
from clik_hpc.recipes.default.history import Relaxed, Swept
from clik_hpc.recipes.default.schedule import Level


@dataclass(frozen=True)
class Relaxing:
    shift: float = 0.1
    """Of the gap. It keeps the local problem regular; a larger one would let spurious modes grow."""
    depth: tuple[int, int] = (24, 80)
    """The range of the first count of Arnoldi vectors."""
    first_sweeps: int = 3
    """At the first χ: one that widens the bonds, and two that come near."""
    lost: float = 5e-3
    """The discarded weight from which sweeps have not found the steady state;"""
    stalled: int = 4
    """nor have they if so many in a row did not halve a large residual."""
    decay_times: float = 1.5
    """A stretch of evolution, after which a fifth of the distance is left."""
    cutoff_share: float = 0.01
    """A stretch's cutoff, over the root of the discarded weight. A fixed one would leave an unseen bias."""
    most_stretches: int = 40


SETTINGS = Relaxing()


class SteadyEstimate:
    """After some rounds."""

    def __init__(self, problem: Problem, state: Convergence, meter: Meter, ledger: Ledger) -> None:
        self._problem, self._solver, self._history, self._ledger = (
            problem,
            state.solver,
            state.history,
            ledger,
        )
        self._sector = state.history.sector(problem.generator.sectors[0].label)
        self.identity, self.meter = find.constants(problem, self._sector.label, ())[0], meter
        self.steps: Sequence[Swept | Relaxed] = state.history.relaxations or state.history.steady
        self.started = len(state.history.steady) >= SETTINGS.first_sweeps
        self.unique = not state.stationary and not problem.generator.conserved
        values = [e.value for e in state.of_sector(self._sector) if not e.stationary]
        values += [ritz.value for ritz in self._sector.unswept[:1]]
        rate = min((abs(value.real) for value in values), default=problem.generator.rate)
        self.gap = max(rate, errors.rounding(1, self._sector.size))
        """Of its own sector, as far as it is known."""

    def terms(self, step: Swept | Relaxed) -> tuple[Term, ...]:
        """Hermitian and mirror symmetric, up to its trace."""
        images = self._problem.images(self._sector.label)
        return tuple(Term(state=step.state("right"), image=number, coefficient=(1, 0)) for number in images)

    @cached_property
    def _values(self) -> list[np.ndarray]:
        return [self.meter.values(self.terms(step), self._ledger) for step in self.steps]

    @cached_property
    def measured(self) -> tuple[np.ndarray, np.ndarray]:
        """The observables' values and errors."""
        found = errors.observable_errors(self.steps, self._values, self.gap, self._sector.scale)
        size = np.abs(self._values[-1]).max()
        for where in self.meter.slices.values():  # one entry may agree by chance
            found[where] = np.maximum(found[where], found[where].max() / 2)
        found += errors.rounding(
            self._history.steady[-1].condition, len(self._problem.generator) * (1 + size)
        )
        return self._values[-1], np.minimum(found, 1 + 2 * size)

    @property
    def accurate(self) -> bool:
        return self.started and self._within_tolerance(self.measured[1])

    def _within_tolerance(self, error: np.ndarray) -> bool:
        found = self.steps[-1].info.discarded_weight <= SETTINGS.lost
        return found and errors.accurate(self.steps, float(error.max()), self._solver.tolerance)

    @property
    def observables(self) -> dict[str, Observable]:
        """None is converged before all are: a single value can settle by chance."""
        return self.meter.records(*self.measured, lambda _: self.accurate)

    @property
    def finished(self) -> bool:
        return self.accurate and not refine.short_of_fixed(self._solver, self.steps[-1])

    @cached_property
    def limit(self) -> str | None:
        """What ends its refinement, if that can go no further."""
        if not self._evolves:
            return refine.limit(self._solver, self._history.steady) if self.steps else None
        if self._history.relaxations and (note := find.time_limit(self._solver, self.steps[-1].info.time)):
            return note
        if len(self._history.relaxations) >= SETTINGS.most_stretches:
            time = self.steps[-1].info.time
            return f"The steady state was not reached by T = {time:.3g}: the gap is too small."
        level = self._stretch_level()
        return refine.truncation_limit(self._solver, self.steps, level) if self._history.relaxations else None

    @cached_property
    def _evolves(self) -> bool:
        sweeps = self._history.steady
        if self._history.relaxations or not self.started:
            return bool(self._history.relaxations)
        residuals = [swept.seen.residuals[0] for swept in sweeps[1:]]
        earlier, recent = residuals[: -SETTINGS.stalled], residuals[-SETTINGS.stalled :]
        stalled = min(recent) > max(min(earlier, default=np.inf) / 2, self.gap)
        return stalled or sweeps[-1].info.discarded_weight > SETTINGS.lost

    def next_series(self) -> Sweeps | Branch:
        if self._evolves:
            return self._stretch()
        problem, sweeps, scale = self._problem, self._history.steady, self._sector.scale
        level, depth = (
            schedule.first_level(problem, self._solver),
            round(np.clip(scale / self.gap, *SETTINGS.depth)),
        )
        if not sweeps:  # one short implicit time step
            return self._sweep(level, depth, self._sector.size / 2, (), gauge.first_gauge(problem))
        last, state = sweeps[-1], sweeps[-1].state("right")
        level = schedule.next_level(last, self._solver) if self.started else level
        if self._creeps:
            level = replace(level, bond_dimension=min(level.bond_dimension, last.series.bond_dimension))
        used = gauge.improved(
            problem, last.series.gauge, [(state, self.identity.states[0])], self._ledger, 0, last.condition
        )
        depth, start = max(depth, refine.depth_after(sweeps)), (Term(state=state, coefficient=(1, 0)),)
        return self._sweep(level, depth, SETTINGS.shift * self.gap, start, used)

    @property
    def _creeps(self) -> bool:
        """Whether the last sweep changed it by more than the tolerance, and than truncation can explain."""
        sweeps = self._history.steady
        repeats = sum(swept.series.bond_dimension == sweeps[-1].series.bond_dimension for swept in sweeps)
        bound = max(swept.condition * np.sqrt(swept.info.discarded_weight) for swept in sweeps[-2:])
        change = np.abs(self._values[-1] - self._values[-2:][0]).max()
        return repeats <= refine.SETTINGS.creeping_repeats and change > max(bound, self._solver.tolerance)

    def _sweep(self, level: Level, depth: int, shift: float, start: tuple[Term, ...], used: Gauge) -> Sweeps:
        return Sweeps(
            name=f"{self._history.rounds + 1}.s{self._sector.label}.steady",
            sector=self._sector.label,
            samples=1,
            bond_dimension=level.bond_dimension,
            cutoff=level.cutoff,
            arnoldi_vectors=depth,
            guesses=(Guess(eigenvalue=(shift, 0), right=start),),
            steady=True,
            follow=False,
            damping=refine.SETTINGS.damping / SETTINGS.shift,
            regulator=refine.regulator(
                max((swept.condition for swept in self._history.steady[-1:]), default=1)
            ),
            gauge=used,
            seed=self._solver.seed,
        )

    def _stretch_level(self) -> Level:
        """χ rises once the state has nearly relaxed, or changes by no more than truncation could explain.

        It stays once E_χ is within the tolerance, since only time is lacking then.
        """
        solver, done = self._solver, self._history.relaxations
        if not done:
            first = schedule.first_level(self._problem, solver)
            return replace(first, bond_dimension=schedule.wider(first.bond_dimension, solver))
        last, change = done[-1], np.abs(self._values[-1] - self._values[-2:][0]).max()
        amplitude, cutoff = np.sqrt(last.info.discarded_weight), last.series.cutoff
        needed = SETTINGS.cutoff_share * amplitude if last.info.saturated else 0
        finer = np.clip(needed, cutoff / schedule.FINER, cutoff)
        level = Level(last.series.bond_dimension, max(float(finer), schedule.LAST_CUTOFF))
        relaxed = errors.relaxation_error(done, self._values, self.gap).max() <= 3 * solver.tolerance
        wide_enough = self._within_tolerance(errors.extrapolated(done, self._values, errors.OBSERVABLE))
        binds = last.info.saturated and (not wide_enough or refine.short_of_fixed(solver, last))
        if len(done) > 1 and binds and (relaxed or change <= amplitude):
            return replace(level, bond_dimension=schedule.wider(level.bond_dimension, solver))
        return level

    def _stretch(self) -> Branch:
        problem, solver, used = self._problem, self._solver, gauge.first_gauge(self._problem)
        start, origin, level = Start(kind="identity"), 0.0, self._stretch_level()
        for last in self._history.relaxations[-1:]:
            start = Start(kind="combination", terms=(Term(state=last.state("right"), coefficient=(1, 0)),))
            origin = last.info.time
        step = solver.time_step or schedule.safe_step(problem.in_gauge(used), self._sector.label)
        left = (solver.max_time or np.inf) - origin
        duration = min(SETTINGS.decay_times / self.gap, find.SETTINGS.most_steps * step, left)
        intervals = max(round(duration / step / find.SETTINGS.steps_a_sample), 1)
        return Branch(
            name=f"{self._history.rounds + 1}.s{self._sector.label}.right.steady",
            side="right",
            sector=self._sector.label,
            start=start,
            samples=intervals + 1,
            interval=duration / intervals,
            time_step=solver.time_step or find.SETTINGS.longer_steps * step,
            first_step=step,
            adaptive=solver.time_step is None,
            bond_dimension=level.bond_dimension,
            cutoff=level.cutoff,
            origin=origin,
            seed=solver.seed,
            gauge=used,
            steady=True,
        )


def meter_of(problem: Problem) -> Meter:
    """Where no observable is asked for, each site's mean level, from 0 to 1, shows the accuracy."""
    ramps = [
        trace * (np.cumsum(trace != 0) - 1) / np.count_nonzero(trace) for trace in problem.generator.trace
    ]
    levels = {"": Measured((len(ramps),), [[(1, {j: ramp})] for j, ramp in enumerate(ramps)])}
    return Meter(problem if problem.observables else replace(problem, observables=levels))

"""Which runs an evolution needs next: wider bonds or shorter steps, whichever makes the larger error."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from clik_hpc._converged import aimed_error
from clik_hpc._result import Record
from clik_hpc.contract.question import Effort, Inquiry, Reply
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Round
from clik_hpc.measures.in_time import places
from clik_hpc.models.evolving import Evolving
from clik_hpc.models.generator import Derived
from clik_hpc.models.language.envelopes import Course
from clik_hpc.mps.algorithms.norms import local_scale, without_frequency
from clik_hpc.mps.tensors.sector import dimension, full_rank
from clik_hpc.questions.evolution.curves import as_record, rounding_errors, split
from clik_hpc.questions.evolution.derived import derived_curve
from clik_hpc.questions.evolution.errors import UNSEEN, Terms, error_terms, norms
from clik_hpc.questions.evolution.runs import Run, Runs, Track
from clik_hpc.tasks.propagate import Propagation
from clik_hpc.tasks.steps import REACH, coarse_steps

SMALL, LARGEST_SPARSE = 70_000, 500_000
"""Entries of ρ. Up to the first (eight spins) sparse matrices are used at once, and up to the second in the
place of a χ above `_WIDE`."""
_WIDE = 80
_FIRST_WIDTH, _WIDER = 32, math.sqrt(2)
_FIRST_CUTOFF, _FINER = 1e-3, 2.5
"""The widest run's cutoff over the tolerance, and its fall from one χ to the next."""
_LEAST_CUTOFF, _MOST_HALVINGS = 1e-14, 10
_FOR_CUTS = 0.6
"""The share of the tolerance that the runs aim for where there is a cut, whose effect they must resolve."""
_MOST_SAMPLES, _STEPS_A_SAMPLE = 16, 4
"""Stored states in a run, however many the times; and the coarse steps between two, at least."""
_SPARSE_SAMPLE = 2e6
"""Entries of ρ times coarse steps, between two stored states: some seconds."""


class Rung(NamedTuple):
    bond_dimension: int
    cutoff: float


class Level(Record):
    """The runs that are compared. With no rungs, it is one with sparse matrices."""

    rungs: tuple[Rung, ...] = ()
    scales: tuple[float, ...] = ()
    halvings: int = 0


def _rungs(width: int, cutoff: float) -> tuple[Rung, ...]:
    return tuple(Rung(max(round(width / _WIDER**k), 1), cutoff * _FINER**k) for k in (2, 1, 0))


class Sizes:
    """What the choice of runs needs to know of a model."""

    def __init__(self, system: Evolving, solver: Solver) -> None:
        self._system, self._solver = system, solver
        self._mpos, self._charge = system.in_sector(keep_totals=True)
        self.entries = dimension(self._mpos[0], self._charge)
        self.rank = round(min(full_rank(self._mpos[0], self._charge), 1e9))
        self.limit = solver.bond_dimension or solver.max_bond_dimension

    def is_sparse(self, largest: float) -> bool:
        """A single site has no bond to truncate, at any size."""
        is_free = self._solver.time_step is None and self.rank <= self.limit
        return len(self._mpos[0]) == 1 or (is_free and self.entries <= largest)

    @cached_property
    def scales(self) -> tuple[float, ...]:
        """`solver.time_step` takes the place of the first, so that the widest run starts with such steps."""
        mpos = [without_frequency(self._mpos[0], self._charge)[0], *self._mpos[1:]]
        scales = [local_scale(mpo, self._charge) for mpo in mpos]
        scales[0] = REACH / (2 * self._solver.time_step) if self._solver.time_step else scales[0]
        return tuple(float(f"{scale:.2g}") for scale in scales)

    def steps(self, start: float, end: float) -> np.ndarray:
        course = Course(self._system.envelopes, start, end)
        return coarse_steps(course, self.scales, [start, end], len(self._mpos[0]))


def effort(system: Evolving, times: Sequence[float], solver: Solver, variants: int) -> Effort:
    """A guess: χ has to double once, and all runs together take twice as long as the last."""
    sizes = Sizes(system, solver)
    steps = (1 + sizes.scales[0] * times[-1] / REACH) * (2 if system.envelopes else 1)
    if sizes.is_sparse(SMALL):
        return Effort(sizes.rank, variants * steps * min(sizes.entries / SMALL, 1), variants, variants)
    width = solver.bond_dimension or min(2 * _FIRST_WIDTH, sizes.limit)
    stored = min(math.ceil(steps / _STEPS_A_SAMPLE), _MOST_SAMPLES)
    return Effort(width, 2 * (1 + variants) * steps, 3 + variants, (2 + variants) * stored)


class Ladder:
    def __init__(
        self, inquiry: Inquiry, times: Sequence[float], derived: Mapping[str, Derived] | None = None
    ) -> None:
        self._derived = derived or {}
        self._inquiry, self._times, self._solver = inquiry, times, inquiry.solver
        self._systems: Mapping[str, Evolving] = inquiry.problem.asked[inquiry.key]
        self._sizes = {variant: Sizes(system, self._solver) for variant, system in self._systems.items()}
        self._own, self._observables = self._sizes[""], self._systems[""].observables
        self._runs = Runs(inquiry)
        self._levels = list(
            dict.fromkeys(Level.model_validate(each.level) for each in self._runs.series[::-1])
        )
        """Those that were planned, the latest first."""

    def plan(self) -> Round | None:
        level: Level | None = self._levels[0] if self._levels else None
        if level is None or not (self._is_done(level) or self._is_allowed(level)):
            level = self._first_level()
        while level is not None and self._is_done(level):
            level = self._next_level(level)
        if level is None:
            return None
        runs = [run for run in self._runs_of(level) if self._runs.lacking(run, self._times)[2]]
        return Round(others=tuple(self._series(level, run, number) for number, run in enumerate(runs)))

    def reply(self) -> Reply | None:
        level = next(filter(self._is_done, self._levels), None)
        if level is None:
            return None
        *_, best = self._tracks(level)
        values, errors = np.nan_to_num(best.values), self._errors(level)
        changes = {
            place: split(self._observables, change)
            for place, change in self._cut_changes(level).items()
            if np.isfinite(change).all()
        }
        return Reply(
            as_record(self._observables, self._times, values, errors),
            self._notes(level),
            max(info.bond_dimension for info in best.infos),
            changes,
        )

    def _runs_of(self, level: Level) -> list[Run]:
        """Those of `error_terms`, or the sparse one; and then the best of them at each higher cut."""
        if not level.rungs:
            return [Run(variant, sizes.rank, None) for variant, sizes in self._sizes.items()]
        runs = [Run("", *rung, level.scales, level.halvings) for rung in level.rungs]
        higher = [runs[-1]._replace(variant=place) for place in self._systems if place]
        return [runs[0]._replace(halvings=level.halvings - 1), *runs, *higher]

    def _is_done(self, level: Level) -> bool:
        return not any(self._runs.lacking(run, self._times)[2] for run in self._runs_of(level))

    def _is_allowed(self, level: Level) -> bool:
        """By today's settings."""
        if not level.rungs:
            return self._is_sparse(LARGEST_SPARSE)
        return level.scales == self._own.scales and level.rungs[-1].bond_dimension <= self._own.limit

    def _is_sparse(self, largest: float) -> bool:
        return self._own.is_sparse(largest) and all(
            own.is_sparse(LARGEST_SPARSE) for own in self._sizes.values()
        )

    def _first_level(self) -> Level:
        if self._is_sparse(SMALL):
            return Level()
        solver, steps = self._solver, 4 * len(self._own.steps(0, self._times[-1]))
        tolerance = solver.relative_tolerance or solver.tolerance
        cutoff = max(tolerance * min(_FIRST_CUTOFF, 0.1 / (UNSEEN * steps)), _LEAST_CUTOFF)
        width = solver.bond_dimension or min(_FIRST_WIDTH, self._own.limit)
        return Level(rungs=_rungs(width, cutoff), scales=self._own.scales, halvings=1)

    def _next_level(self, level: Level) -> Level | None:
        """It works on the worst value; at the limit of χ, on the first that misses the tolerance."""
        if not level.rungs or self._has_low_cut(level):
            return None
        terms, (width, cutoff) = self._terms(level), level.rungs[-1]
        aims = self._aims(level) * (_FOR_CUTS if len(self._systems) > 1 else 1)
        if not (misses := terms.total > aims).any():
            return None
        has_room = width < self._own.limit
        worst = np.unravel_index(np.argmax(terms.total / aims if has_room else misses), misses.shape)
        truncation, steps, unseen = (own[worst] / aims[worst[1]] for own in vars(terms).values())
        is_bound = any(track.infos[worst[0]].saturated for track in self._tracks(level))
        can_halve = level.halvings < _MOST_HALVINGS
        shorter = level.model_copy(update={"halvings": level.halvings + 1})
        if steps >= max(truncation, unseen) and can_halve and self._has_halving_helped(level, worst):
            return shorter if has_room or truncation < 1 or not is_bound else None
        fall = max(_FINER if is_bound else _FINER**2, min(4 * unseen, 1e3))
        finer = max(cutoff / fall, _LEAST_CUTOFF)
        wider = Rung(min(round(width * _WIDER), self._own.limit), finer)
        if is_bound and wider.bond_dimension > _WIDE and self._is_sparse(LARGEST_SPARSE):
            return Level()
        if has_room and (is_bound or finer < cutoff):
            lower = level.rungs[1:] if wider.bond_dimension > 1.3 * width else level.rungs[:-1]
            return level.model_copy(update={"rungs": (*lower, wider)})
        if finer < cutoff and (unseen > truncation + steps or not is_bound):
            return level.model_copy(update={"rungs": _rungs(width, finer)})
        return None

    def _has_halving_helped(self, level: Level, worst: tuple[np.intp, ...]) -> bool:
        """Otherwise the change with the steps may be the narrowest run's noise, which wider bonds lower."""
        longer = level.model_copy(update={"halvings": level.halvings - 1})
        if longer.halvings < 1 or not self._is_done(longer):
            return True
        before, now = self._terms(longer), self._terms(level)
        return now.steps[worst] <= 0.6 * before.steps[worst] or now.steps[worst] > 3 * now.truncation[worst]

    def _has_low_cut(self, level: Level) -> bool:
        """Whether an open cut is so low that finer runs would be wasted on it."""
        allowed = 4 * np.maximum(self._errors(level), self._spread(self._aims(level)[None]))
        changes = self._cut_changes(level)
        return any(
            self._inquiry.model.cut_keys[place] and (own > allowed).any() for place, own in changes.items()
        )

    def _track(self, run: Run) -> Track:
        return self._runs.track(
            run, self._times, sum(math.prod(own.shape) for own in self._observables.values())
        )

    def _tracks(self, level: Level) -> list[Track]:
        return [self._track(run) for run in self._runs_of(level) if not run.variant]

    def _terms(self, level: Level) -> Terms:
        return error_terms(self._observables, self._times, self._tracks(level), level.rungs[-1].cutoff)

    def _errors(self, level: Level) -> np.ndarray:
        """For each time and entry. Where a run has blown up, nothing is known."""
        if level.rungs:
            total = self._terms(level).total
            return self._spread(
                np.where(np.isfinite(total), total, 2 * np.maximum(norms(self._observables), 1))
            )
        (track,) = self._tracks(level)
        distances = np.array([info.found["error"] for info in track.infos])
        return rounding_errors(self._observables, track.values, distances)

    def _spread(self, columns: np.ndarray) -> np.ndarray:
        """From a column for each observable to one for each entry."""
        return np.repeat(columns, [math.prod(own.shape) for own in self._observables.values()], axis=1)

    def _aims(self, level: Level) -> np.ndarray:
        values, errors = np.nan_to_num(self._tracks(level)[-1].values), self._errors(level)
        own = places(self._observables).values()
        aims = np.array([aimed_error(values[:, each], errors[:, each], self._solver) for each in own])
        if (excess := self._derived_excess(values, errors)) > 1:
            return np.minimum(aims, [errors[:, each].max() / excess for each in own])
        return aims

    def _derived_excess(self, values: np.ndarray, errors: np.ndarray) -> float:
        """The largest error of a derived value over its aim."""
        curves, ratios = (
            as_record(self._observables, self._times, values, errors).observables if self._derived else {},
            [0.0],
        )
        for derived in self._derived.values():
            curve, lacking = derived_curve(derived, curves)
            own = np.array(curve.error)[~np.isin(curve.points, lacking)]
            ratios.append(own.max(initial=0) / aimed_error(curve, own, self._solver))
        return max(ratios)

    def _cut_changes(self, level: Level) -> dict[str, np.ndarray]:
        """The largest so far, since a change can vanish by chance."""
        best, higher = self._tracks(level)[-1], (run for run in self._runs_of(level) if run.variant)
        return {
            run.variant: np.maximum.accumulate(np.abs(self._track(run).values - best.values))
            for run in higher
        }

    def _notes(self, level: Level) -> list[str]:
        if not level.rungs or (self._terms(level).total <= self._aims(level)).all():
            return []
        width = level.rungs[-1].bond_dimension
        if width >= self._own.limit and any(track.infos[-1].saturated for track in self._tracks(level)):
            key = "bond_dimension" if self._solver.bond_dimension else "max_bond_dimension"
            return [f"The evolution needs a χ above {width}: raise solver.{key}, or ask for earlier times."]
        return []

    def _series(self, level: Level, run: Run, number: int) -> Propagation:
        start, origin, times = self._runs.lacking(run, self._times)
        if level.rungs:
            edges = self._own.steps(start, times[-1])
            count = min(math.ceil((len(edges) - 1) / _STEPS_A_SAMPLE), _MOST_SAMPLES)
        else:
            turns = math.hypot(*self._own.scales) * (times[-1] - start) / REACH
            count = min(math.ceil(turns * self._sizes[run.variant].entries / _SPARSE_SAMPLE), _MOST_SAMPLES)
            edges = np.linspace(start, times[-1], max(count, 1) + 1)
        ends = edges[np.linspace(0, len(edges) - 1, max(count, 1) + 1).round().astype(int)[1:]]
        return Propagation(
            name=f"{self._inquiry.key}-{len(self._inquiry.rounds)}-{number}",
            sector=0,
            samples=len(ends),
            question=self._inquiry.key,
            origin=origin,
            ends=tuple(ends.tolist()),
            times=tuple(times),
            coarse_steps=len(edges),
            level=level.model_dump(mode="json"),
            **run._asdict(),
        )

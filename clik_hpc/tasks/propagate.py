"""ρ(t) from a given state, and its observables: by TDVP, or with sparse matrices where those fit.

A driven step from t to t + h is Magnus's of fourth order, without commutators. If the line g₀ + g₁ s, with s
from −1 to 1, fits an envelope best, it is two constant half steps with g₀ − ⅔ g₁ and then g₀ + ⅔ g₁.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import SampleInfo, Samples, StateId, Task, Work
from clik_hpc.exact.integrate import Integrator
from clik_hpc.measures.chain import ChainDensity, Forms
from clik_hpc.measures.in_time import ListedMeter, flat_values, levels_of
from clik_hpc.models.evolving import Evolving
from clik_hpc.models.language.envelopes import Course
from clik_hpc.mps.algorithms.amplitudes import Amplitudes
from clik_hpc.mps.algorithms.canonical import ProtectedState, Truncation
from clik_hpc.mps.algorithms.explicit import SectorBasis
from clik_hpc.mps.algorithms.norms import without_frequency
from clik_hpc.mps.algorithms.trace_gauge import TraceGauge
from clik_hpc.mps.algorithms.weighted_sum import WeightedSum
from clik_hpc.mps.solvers.tdvp import TDVP
from clik_hpc.mps.tensors.build import projected
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks.steps import coarse_steps

_LOCAL = 3
"""Sites. For observables on more, the gauge is weakened so that it hides them no more than these."""
_DENSE, _EVEN = 4, 4.0
"""With more times than this for each coarse step, the steps ignore them, and a spline gives their values.
That needs steps whose lengths differ by less than the second."""


class Propagation(Work):
    """One run over a stretch of time. A sample is the state at one of `ends`, with the values up to there."""

    kind: str = "propagate"
    question: str
    variant: str
    """Of the question's models: the place of the cut that is raised in it, or nothing."""
    origin: StateId | None
    """The sample that it goes on from, if not from the state at t = 0."""
    ends: tuple[float, ...]
    times: tuple[float, ...]
    cutoff: float | None
    """None: with sparse matrices, exact up to rounding."""
    scales: tuple[float, ...] = ()
    halvings: int = 0
    """Of the coarse steps that the scales give."""
    coarse_steps: int = 1
    level: dict[str, Any]
    """The set of runs that it was planned for."""

    @property
    def inputs(self) -> list[StateId]:
        return [self.origin] if self.origin else []

    @property
    def activity(self) -> str:
        return "propagate"

    @property
    def products(self) -> float:
        return 30 * self.coarse_steps * 2**self.halvings / self.samples

    @property
    def end_time(self) -> float:
        return self.ends[-1]

    def task(self, problem: Problem, stored: Samples, tick: Callable[[], None]) -> Task:
        kind = _Sparse if self.cutoff is None else Truncated
        return kind(problem.asked[self.question][self.variant], self, stored, tick)


class _Windows:
    """What both ways share."""

    def __init__(
        self, system: Evolving, series: Propagation, stored: Samples, tick: Callable[[], None]
    ) -> None:
        self._system, self._series, self._stored, self._tick = system, series, stored, tick

    def start(self) -> tuple[MPS, SampleInfo]:
        if origin := self._series.origin:
            return self.advance(self._stored.state(origin), self._stored.info(origin), 0)
        state = self._first_state()
        info = SampleInfo(
            time=0, bond_dimension=1, discarded_weight=0, log_norm=0, saturated=False, seconds=0
        )
        return self.advance(state, info, 0)

    def advance(self, state: MPS, last: SampleInfo, number: int) -> tuple[MPS, SampleInfo]:
        end, times = self._series.ends[number], np.array(self._series.times)
        times = times[((times > last.time) | (number == 0)) & (times <= end)]
        state, values, changes = self._evolve(state, last, times, end)
        found = changes.pop("found") | {"times": times[: len(values)].tolist()}
        found |= {"re": np.real(values).tolist(), "im": np.imag(values).tolist()}
        return state, last.model_copy(
            update={**changes, "time": end, "bond_dimension": state.bond_dimension, "found": found}
        )

    def _first_state(self) -> MPS:
        raise NotImplementedError

    def _evolve(
        self, state: MPS, last: SampleInfo, times: np.ndarray, end: float
    ) -> tuple[MPS, np.ndarray, dict[str, Any]]:
        """The state at `end`, a row of values for each of the times, and what changes in the record."""
        raise NotImplementedError


class _Sparse(_Windows):
    @cached_property
    def _sector(self) -> tuple[list[MPO], tuple[int, ...]]:
        return self._system.in_sector(keep_totals=True)

    @cached_property
    def _basis(self) -> SectorBasis:
        return SectorBasis(self._sector[0][0], self._sector[1])

    @cached_property
    def _matrices(self) -> list[Any]:
        return [self._basis.matrix(mpo) for mpo in self._sector[0]]

    @cached_property
    def _meter(self) -> ListedMeter:
        return ListedMeter(self._system.observables, self._system.trace, self._basis.levels)

    def _first_state(self) -> MPS:
        return projected(self._sector[0][0], self._system.start, self._sector[1])

    def _evolve(
        self, state: MPS, last: SampleInfo, times: np.ndarray, end: float
    ) -> tuple[MPS, np.ndarray, dict[str, Any]]:
        integrator = Integrator(self._matrices, Course(self._system.envelopes, last.time, end), self._tick)
        vector, values, error = Amplitudes(self._basis.levels)(state), [], 0.0
        for vector, error in integrator.states(vector, last.time, np.union1d(times, [end])):  # noqa: B020, B007
            values.append(self._meter(vector))
        # An operator has no more non-zero singular values than entries, so ‖δρ‖₁ ≤ √rank ‖δρ‖₂.
        error = last.found.get("error", 0) + error * min(len(vector), levels_of(self._system.trace)) ** 0.5
        return self._basis.state(vector[:, None]), np.array(values[: len(times)]), {"found": {"error": error}}


class Truncated(_Windows):
    @cached_property
    def _gauge(self) -> TraceGauge:
        observables, length = self._system.observables.values(), len(self._system.trace)
        reaches = [len(factors) for each in observables for entry in each.entries for _, factors in entry]
        reaches += [
            length if own.kind == "operator_entanglement" else len(own.sites)
            for each in observables
            for own in each.measures
        ]
        return TraceGauge(self._system.trace, _LOCAL / max([_LOCAL, *reaches]))

    @cached_property
    def _sector(self) -> tuple[list[MPO], tuple[int, ...]]:
        """Its charges are all 0, so a frequency that only counts them changes no phase."""
        (constant, *driven), charge = self._system.in_sector(keep_totals=False)
        return [self._gauge.of_mpo(mpo) for mpo in (without_frequency(constant, charge)[0], *driven)], charge

    @cached_property
    def _sum(self) -> WeightedSum:
        return WeightedSum(self._sector[0])

    @cached_property
    def _forms(self) -> Forms:
        entries = (entry for each in self._system.observables.values() for entry in each.entries)
        return Forms(self._system.trace, [[(1, {})], *entries])

    def _first_state(self) -> MPS:
        return projected(self._sector[0][0], self._gauge.of_arrays(self._system.start), self._sector[1])

    def _evolve(
        self, state: MPS, last: SampleInfo, times: np.ndarray, end: float
    ) -> tuple[MPS, np.ndarray, dict[str, Any]]:
        """Steps that are too long can blow up. The run then has no more values."""
        failed = state, np.zeros((0, 0)), {"found": {"failed": True}}
        if last.found.get("failed"):
            return failed
        try:
            with np.errstate(all="ignore"):
                state, values, changes = self._window(state, last, times, end)
        except (FloatingPointError, ValueError):
            return failed
        return (state, values, changes) if np.isfinite(values).all() else failed

    def _window(
        self, state: MPS, last: SampleInfo, times: np.ndarray, end: float
    ) -> tuple[MPS, np.ndarray, dict[str, Any]]:
        series, course = self._series, Course(self._system.envelopes, last.time, end)
        coarse = coarse_steps(course, series.scales, np.unique([last.time, end]).tolist(), len(state))
        lengths = np.diff(coarse)
        is_dense = 0 < _DENSE * len(lengths) < len(times)
        is_splined = is_dense and not len(course.kinks) and lengths.max() < _EVEN * lengths.min()
        if not is_splined:
            coarse = coarse_steps(
                course, series.scales, np.union1d([last.time, end], times).tolist(), len(state)
            )
        pieces = (np.linspace(a, b, 2**series.halvings + 1)[1:] for a, b in pairwise(coarse))
        edges = np.concatenate([coarse[:1], *pieces])
        is_read = np.isin(edges, times) | is_splined
        engine, values = self._engine(state, course, edges), []
        for number, time in enumerate(edges):
            for half, (mpo, step) in enumerate(self._constant_steps(course, edges[max(number - 1, 0)], time)):
                self._tick()
                if mpo:
                    engine.use(mpo)
                is_first = (edges[number - 1], half) == (0, 0)  # a product state's bonds must widen first
                (engine.first_step if is_first else engine.step)(step)
            if is_read[number]:
                values.append(self._values(engine.state(), last.log_norm + engine.log_norm))
        changes = {
            "log_norm": float(last.log_norm + engine.log_norm),
            "discarded_weight": float(engine.discarded_weight),
            "saturated": bool(last.saturated or engine.saturated),
            "found": {
                "steps": last.found.get("steps", 0) + (len(edges) - 1) * (2 if course.envelopes else 1)
            },
        }
        found = np.array(values)
        if is_splined and np.isfinite(found).all():
            found = make_interp_spline(edges, found, min(len(edges) - 1, 5))(times)
        return engine.state(), found, changes

    def _engine(self, state: MPS, course: Course, edges: np.ndarray) -> TDVP:
        """Its first generator only sets the precision."""
        series, mpo = self._series, self._sector[0][0]
        assert series.cutoff
        if course.envelopes:
            mpo = self._sum(np.ones(len(course.envelopes)))
        truncation, seed = (
            Truncation(series.bond_dimension, series.cutoff),
            [len(edges), series.bond_dimension],
        )
        tolerance = min(10 * series.cutoff, 1e-4)
        return TDVP(mpo, state, truncation, tolerance=tolerance, protected=self._protected(), seed=seed)

    def _protected(self) -> ProtectedState | None:
        """A left state whose overlap truncation must leave as it is."""
        return None

    def _constant_steps(self, course: Course, start: float, end: float) -> Iterator[tuple[MPO | None, float]]:
        """Each with its generator, if that is not the one before."""
        if end > start and course.envelopes:
            mean, slope = course.fit(start, end, 1)[0].T
            yield from ((self._sum(mean + share * slope), (end - start) / 2) for share in (-2 / 3, 2 / 3))
        elif end > start:
            yield None, end - start

    def _values(self, state: MPS, log_norm: float) -> np.ndarray:
        """Truncation anywhere on the chain changes the trace. Dividing by it leaves only the error nearby."""
        system, physical = self._system, self._gauge.physical(state)
        forms = self._forms(physical)
        linear = forms[1:] / forms[0] if system.is_density else forms[1:] * np.exp(log_norm)
        return flat_values(system.observables, linear, ChainDensity(physical, system.trace))

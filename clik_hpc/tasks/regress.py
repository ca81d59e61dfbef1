"""The quantum regression theorem: B ρ C evolves as a state does, in the gauge of the steady state ρ."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clik_hpc.contract.gauge import unpacked
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Samples, StateId, Task
from clik_hpc.models.correlator import Correlator
from clik_hpc.models.evolving import Evolving
from clik_hpc.mps.algorithms.canonical import ProtectedState
from clik_hpc.mps.algorithms.gauge import gauged
from clik_hpc.mps.algorithms.norms import without_frequency
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks import starts
from clik_hpc.tasks.gauges import regauged
from clik_hpc.tasks.propagate import Propagation, Truncated
from clik_hpc.tasks.source import probe
from clik_hpc.tasks.valued import values_in

_MOST_PROTECTED = 1 / 3  # of χ: a wider left state would leave the evolved one too little room


@dataclass(frozen=True, eq=False)
class Regressing(Evolving):
    """The generator in the sector of one part of B ρ C. Its start is a stored state."""

    charge: tuple[int, ...] = ()

    @staticmethod
    def of_part(problem: Problem, correlator: Correlator, part: int) -> "Regressing":
        generator, observables = problem.generator, {"": replace(correlator.measured, naming={})}
        charge = correlator.parts[part].charge
        return Regressing([generator.mpo], [], [*generator.trace], (), observables, [], False, charge)

    def in_sector(self, *, keep_totals: bool) -> tuple[list[MPO], tuple[int, ...]]:
        return self.mpos, self.charge


class Regression(Propagation):
    """Its values lack the phase of the sector's own frequency, and are divided by `scale`."""

    kind: str = "regress"
    part: int
    source: StateId
    scale: float

    @property
    def inputs(self) -> list[StateId]:
        return [*super().inputs, self.source]

    def task(self, problem: Problem, stored: Samples, tick: Callable[[], None]) -> Task:
        return _Regressed(problem, self, stored, tick)


class _Regressed(Truncated):
    def __init__(
        self, problem: Problem, series: Regression, stored: Samples, tick: Callable[[], None]
    ) -> None:
        correlator: Correlator = problem.asked[series.question]["correlator"]
        super().__init__(Regressing.of_part(problem, correlator, series.part), series, stored, tick)
        self._problem, self._part, self._own = problem, correlator.parts[series.part], series
        self._source = stored.info(series.source)

    @cached_property
    def _sector(self) -> tuple[list[MPO], tuple[int, ...]]:
        """The frequency is that of the plain generator, as its reader knows it."""
        mpo, gauge = without_frequency(self._problem.generator.mpo, self._part.charge)[0], self._source.gauge
        return [gauged(mpo, unpacked(gauge, ())) if gauge else mpo], self._part.charge

    def _first_state(self) -> MPS:
        return self._stored.state(self._own.source).scaled(values_in(self._source)[0] / self._own.scale)

    def _protected(self) -> ProtectedState | None:
        """The trace, which keeps ⟨A⟩ Tr B ρ C for all times; in any other sector, the A."""
        problem, gauge = self._problem, self._source.gauge
        has_trace = self._part.charge == problem.generator.sectors[0].charge
        left = starts.identity(problem.in_gauge(gauge)) if has_trace else probe(problem, self._part, gauge)
        fits = left and left.bond_dimension <= _MOST_PROTECTED * self._own.bond_dimension
        return ProtectedState(left) if left and fits else None

    def _values(self, state: MPS, log_norm: float) -> np.ndarray:
        return self._forms(regauged(state, "right", self._source.gauge, ()))[1:] * np.exp(log_norm)

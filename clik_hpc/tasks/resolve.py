"""One sweep towards Tr[A (iω − 𝓛)⁻¹ (B − ⟨B⟩) ρ], at one frequency and in one sector."""

from collections.abc import Callable
from typing import Literal

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import SIDES, Samples, StateId
from clik_hpc.measures.chain import Forms
from clik_hpc.models.correlator import Correlator
from clik_hpc.mps.algorithms.canonical import ProtectedState
from clik_hpc.mps.algorithms.norms import without_frequency
from clik_hpc.mps.solvers.linear import Resolvent, Scaled
from clik_hpc.tasks import starts
from clik_hpc.tasks.gauges import regauged
from clik_hpc.tasks.source import probe
from clik_hpc.tasks.valued import OneSweep, Sample, values_in


class Resolve(OneSweep):
    """Its states are those of `Resolvent`, and its values have an entry for each A."""

    kind: Literal["resolve"] = "resolve"
    part: int
    frequency: float
    source: StateId

    @property
    def inputs(self) -> list[StateId]:
        return [*super().inputs, self.source]

    @property
    def activity(self) -> str:
        return "resolve"

    def made(self, problem: Problem, stored: Samples, tick: Callable[[], None]) -> Sample:
        correlator: Correlator = problem.asked[self.key]["correlator"]
        part, gauged, record = (
            correlator.parts[self.part],
            problem.in_gauge(self.gauge),
            stored.info(self.source),
        )
        source = stored.state(self.source)
        sources = source, probe(problem, part, self.gauge) or source
        (mpo, constant), (adjoint, _) = (without_frequency(gauged.operator(s), part.charge) for s in SIDES)
        guesses = [Scaled(each, 0.0) for each in sources]
        if self.start:  # whose steady state may have had another gauge
            old = stored.info(self.start).gauge
            guesses = [
                Scaled(regauged(state, side, old, self.gauge), norm)
                for (state, norm), side in zip(self.resumed(stored), SIDES, strict=False)
            ]
        has_trace = part.charge == problem.generator.sectors[0].charge
        trace = ProtectedState(starts.identity(gauged)) if has_trace else None
        z = 1j * self.frequency - constant
        solver = Resolvent([mpo, adjoint], z, sources, guesses, self.control(tick), trace)
        node = solver.there_and_back()
        forms = Forms(problem.generator.trace, correlator.measured.entries)
        values = forms(regauged(solver.solution(0), "right", self.gauge, ()))
        return self.sample(node, solver, values * values_in(record)[0])

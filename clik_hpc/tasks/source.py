"""B ρ C in one sector: what a two-time correlation evolves, and what a spectrum solves for."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Literal

import numpy as np

from clik_hpc.contract.gauge import Gauge, unpacked
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import Samples, StateId, Term, node_of
from clik_hpc.models.correlator import Part
from clik_hpc.mps.algorithms.apply import applied
from clik_hpc.mps.algorithms.canonical import Truncation, truncate
from clik_hpc.mps.algorithms.combination import combination
from clik_hpc.mps.algorithms.contract import overlap
from clik_hpc.mps.algorithms.gauge import gauged
from clik_hpc.mps.tensors.build import product_state
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks import starts
from clik_hpc.tasks.combine import fit
from clik_hpc.tasks.gauges import regauged
from clik_hpc.tasks.valued import Sample, Single, sample


class Source(Single):
    """The state has norm 1 in its gauge. Its record's one value is the norm that it had, which may be 0."""

    kind: Literal["source"] = "source"
    part: int
    steady: tuple[Term, ...]
    steady_error: float
    """The error of a local observable of size 1 in that steady state."""
    centred: bool
    """Whether Tr(B ρ C) ρ is taken away."""
    cutoff: float
    gauge: Gauge

    @property
    def inputs(self) -> list[StateId]:
        return sorted({node_of(term.state) for term in self.steady})

    @property
    def activity(self) -> str:
        return "source"

    def made(self, problem: Problem, stored: Samples, tick: Callable[[], None]) -> Sample:
        part: Part = problem.asked[self.key]["correlator"].parts[self.part]
        problem, truncation = problem.in_gauge(self.gauge), Truncation(self.bond_dimension, self.cutoff)
        steady, unit = fit(problem, self.steady, stored, "right", truncation)[0], starts.identity(problem)
        steady = steady.scaled(1 / (starts.identity_norm(problem) * overlap(unit, steady)))
        operator = gauged(part.source, unpacked(self.gauge, ())) if self.gauge else part.source
        state, whole = applied(operator, steady), Truncation(10**6, self.cutoff)
        try:
            state, log_norm = truncate(state, whole)
            if self.centred and part.charge == steady.charge:
                mean = overlap(unit, state) / overlap(unit, steady)
                state, log_share = combination([(1, state), (-mean, steady)], whole)
                log_norm += log_share
        except ValueError:  # nothing is left, as when a dark state is asked to emit
            state, log_norm = steady, -math.inf
        return sample(state, np.exp([log_norm]), self.gauge)


@lru_cache(maxsize=8)
def probe(problem: Problem, part: Part, gauge: Gauge) -> MPS | None:
    """The combination of the A†, as a left state of norm 1; None if every A vanishes in the sector."""
    generator = problem.generator
    unit = product_state(generator.mpo, generator.trace, generator.sectors[0].charge)
    try:
        return truncate(regauged(applied(part.probe, unit), "left", (), gauge), Truncation(10**6))[0]
    except ValueError:
        return None

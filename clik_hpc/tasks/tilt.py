"""One two-sided sweep towards the leading mode of the tilted generator 𝓛(s)."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Literal

import numpy as np

from clik_hpc.contract.gauge import unpacked
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import SIDES, Samples
from clik_hpc.models.counted import Counted
from clik_hpc.mps.algorithms.canonical import Truncation, truncate
from clik_hpc.mps.algorithms.contract import element
from clik_hpc.mps.algorithms.gauge import gauged
from clik_hpc.mps.algorithms.norms import without_frequency
from clik_hpc.mps.solvers.eigensolver import Eigensolver
from clik_hpc.mps.tensors.mpo import MPO
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.mps.tensors.sums import plus_constant
from clik_hpc.tasks import starts
from clik_hpc.tasks.gauges import regauged
from clik_hpc.tasks.seeds import configurations
from clik_hpc.tasks.valued import OneSweep, Sample, sample

Origin = Literal["steady", "identity", "quiet"]
"""Where a branch of θ(s) starts: in the steady state, the identity, or the least damped configuration."""


class Tilt(OneSweep):
    """It stores both sides of the mode, and records θ and the `rates` of each weight's jumps in it."""

    kind: Literal["tilt"] = "tilt"
    field: float
    origin: Origin

    @property
    def activity(self) -> str:
        return "tilt"

    def made(self, problem: Problem, stored: Samples, tick: Callable[[], None]) -> Sample:
        counted: Counted = problem.asked[self.key]["counted"]
        own, control = tilted(problem, self.key, self.field).in_gauge(self.gauge), self.control(tick)
        sides, mpo = self._sides(own, stored), own.generator.mpo
        # The eigensolver takes its scales from the decay rate, so the mode is moved to where it has one.
        moved = plus_constant(mpo, -_quotient(mpo, *sides).real - self.rate)
        solver = Eigensolver(
            [moved, moved.adjoint()],
            sides,
            [complex(-self.rate)],
            control.truncation,
            control.most_products,
            trace=None,
            seed=control.seed,
            tick=tick,
        )
        node = solver.there_and_back()
        sides, track = [node.member(0), node.member(1)], solver.tracks[0]
        gauge = unpacked(self.gauge, [len(trace) for trace in own.generator.trace])
        rates = [
            math.exp(self.field * weight) * _quotient(gauged(jumps, gauge), *sides).real
            for weight, jumps in zip(counted.weights, counted.jumps, strict=True)
        ]
        return sample(
            node,
            np.array([_quotient(mpo, *sides)]),
            self.gauge,
            solver.discarded_weight,
            saturated=solver.saturated,
            unsolved=float(np.mean(track.unsolved or [False])),
            condition=float(np.median(track.conditions or [1])),
            rates=rates,
        )

    def _sides(self, problem: Problem, stored: Samples) -> list[MPS]:
        """At norm 1. Each start is positive, and so holds some of the leading mode."""
        if self.start:
            node, old = stored.state(self.start), stored.info(self.start).gauge
            return [
                truncate(regauged(node.member(k), side, old, self.gauge), Truncation(10**6))[0]
                for k, side in enumerate(SIDES)
            ]
        if self.origin == "quiet":
            return configurations(problem, problem.generator.sectors[0].label)[:1] * 2
        unit = starts.identity(problem)
        return [self.steady_state(problem, stored) if self.origin == "steady" else unit, unit]


@lru_cache(maxsize=4)
def tilted(problem: Problem, key: str, field: float) -> Problem:
    """With 𝓛(s) as its generator. A uniform frequency is left out: it is 0 in the steady state's sector."""
    generator, counted = problem.generator, problem.asked[key]["counted"]
    mpo = counted.tilted(without_frequency(generator.mpo, generator.sectors[0].charge)[0], field)
    return Problem(replace(generator, mpo=mpo, mirror=counted.mirror, conserved=()))


def _quotient(mpo: MPO, right: MPS, left: MPS) -> complex:
    overlap, value = element(left, mpo, right)
    return value / overlap if overlap else 0j

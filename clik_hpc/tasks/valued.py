"""Work of one sample whose purpose is a few values, which its record holds."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from clik_hpc.contract.gauge import Gauge
from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import SampleInfo, Samples, StateId, Task, Term, Work, node_of
from clik_hpc.mps.algorithms.canonical import Truncation
from clik_hpc.mps.solvers.linear import Control, LinearSweeps, Scaled
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks.combine import fit

Sample = tuple[MPS, SampleInfo]


class Single(Work):
    """A series of one sample, for the question with this `key` in `Problem.asked`."""

    key: str
    sector: int = 0
    samples: int = 1

    def made(self, problem: Problem, stored: Samples, tick: Callable[[], None]) -> Sample:
        raise NotImplementedError

    def task(self, problem: Problem, stored: Samples, tick: Callable[[], None]) -> Task:
        return _Once(lambda: self.made(problem, stored, tick))

    @property
    def state(self) -> StateId:
        return self.name, 0

    @property
    def products(self) -> float:
        return 1


@dataclass(frozen=True)
class _Once:
    make: Callable[[], Sample]

    def start(self) -> Sample:
        return self.make()

    def advance(self, state: MPS, last: SampleInfo, number: int) -> Sample:
        raise ValueError("this series has one sample")


class OneSweep(Single):
    """One pass there and back over right and left states, which are stored in turn on an open bond."""

    cutoff: float
    arnoldi_vectors: int
    rate: float
    """The decay rate that the local problems are solved for."""
    gauge: Gauge = ()
    seed: int = 0
    start: StateId | None = None
    """The sweep that it goes on from."""
    steady: tuple[Term, ...] = ()
    """The steady state, for a first sweep that begins with it."""

    @property
    def inputs(self) -> list[StateId]:
        return sorted({node_of(term.state) for term in self.steady} | ({self.start} if self.start else set()))

    @property
    def products(self) -> float:
        return 4 * self.arnoldi_vectors

    def control(self, tick: Callable[[], None]) -> Control:
        seed = [self.seed, zlib.crc32(self.name.encode())]
        return Control(
            Truncation(self.bond_dimension, self.cutoff), self.arnoldi_vectors, self.rate, seed, tick
        )

    def steady_state(self, problem: Problem, stored: Samples) -> MPS:
        """At norm 1, in the gauge of `problem`."""
        return fit(problem, self.steady, stored, "right", Truncation(self.bond_dimension, self.cutoff))[0]

    def resumed(self, stored: Samples) -> list[Scaled]:
        assert self.start
        node, norms = stored.state(self.start), stored.info(self.start).found["norms"]
        return [Scaled(node.member(k), norm) for k, norm in enumerate(norms)]

    def sample(self, node: MPS, solver: LinearSweeps, values: np.ndarray) -> Sample:
        found = {"norms": solver.norms.tolist(), "rate": solver.rate, "unsolved": solver.unsolved}
        return sample(node, values, self.gauge, solver.discarded_weight, saturated=solver.saturated, **found)


def sample(
    state: MPS,
    values: np.ndarray,
    gauge: Gauge = (),
    discarded_weight: float = 0.0,
    *,
    saturated: bool = False,
    **found: Any,
) -> Sample:
    return state, SampleInfo(
        time=0,
        bond_dimension=max(int(bond[1].sum()) for bond in state.bonds[:-1]),
        discarded_weight=discarded_weight,
        log_norm=0,
        saturated=saturated,
        seconds=0,
        gauge=gauge,
        found={"re": values.real.tolist(), "im": values.imag.tolist(), **found},
    )


def values_in(info: SampleInfo) -> np.ndarray:
    return np.array(info.found["re"]) + 1j * np.array(info.found["im"])

"""A model, its observables and the user's starting states: all that any piece of work needs."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from clik_hpc.contract.gauge import Gauge, unpacked
from clik_hpc.contract.hint import Hint
from clik_hpc.contract.work import Side
from clik_hpc.models.generator import Derived, Generator, Measured, Sector
from clik_hpc.mps.tensors.mpo import MPO

if TYPE_CHECKING:
    from clik_hpc.mps.tensors.state import MPS


@dataclass(frozen=True, eq=False)
class Problem:
    generator: Generator
    observables: dict[str, Measured] = field(default_factory=dict)
    given: "tuple[MPS, ...]" = ()
    asked: dict[str, dict[str, Any]] = field(default_factory=dict)
    """What each further question has posed for its tasks, by its key."""
    derived: dict[str, Derived] = field(default_factory=dict, kw_only=True)
    hints: tuple[Hint, ...] = field(default=(), kw_only=True)
    """Of a point that follows another: one for each mode, slowest first."""

    @cached_property
    def _adjoint(self) -> MPO:
        return self.generator.mpo.adjoint()

    @property
    def gauge(self) -> Gauge:
        return ()

    def in_gauge(self, gauge: Gauge) -> "Problem":
        """The same with the generator G𝓛G⁻¹, and the trace and the conserved operators times G⁻¹."""
        return _in_gauge(self, gauge) if gauge else self

    def operator(self, side: Side) -> MPO:
        return self.generator.mpo if side == "right" else self._adjoint

    def sector(self, label: int) -> Sector:
        return next(sector for sector in self.generator.sectors if sector.label == label)

    def images(self, label: int) -> tuple[int, ...]:
        """The images, numbered as in `Term`, that map a sector to itself."""
        adjoint = (0, 1) if self.sector(label).self_adjoint else (0,)
        return (*adjoint, *(number + 2 for number in adjoint if self.generator.mirror))


@dataclass(frozen=True, eq=False)
class _Gauged(Problem):
    """It has no observables: those are measured outside the gauge."""

    own_gauge: Gauge = ()

    @property
    def gauge(self) -> Gauge:
        return self.own_gauge


@lru_cache(maxsize=8)
def _in_gauge(problem: Problem, gauge: Gauge) -> Problem:
    from clik_hpc.mps.algorithms.gauge import gauged  # the compiled engine, which checking a job does without

    generator, sites = problem.generator, unpacked(gauge, ())

    def as_left(vectors: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
        return tuple(site.on_vector(vector, -1) for vector, site in zip(vectors, sites, strict=True))

    changed = replace(
        generator,
        mpo=gauged(generator.mpo, sites),
        trace=tuple(t * np.exp(-site.logarithms) for t, site in zip(generator.trace, sites, strict=True)),
        conserved=tuple(map(as_left, generator.conserved)),
    )
    return _Gauged(changed, {}, problem.given, problem.asked, own_gauge=gauge)

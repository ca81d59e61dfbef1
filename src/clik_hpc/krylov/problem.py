"""A model, its observables and the user's starting states: all that any piece of work needs."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from clik_hpc.krylov.work import Side
from clik_hpc.models.generator import Generator, Measured, Sector
from clik_hpc.mps.mpo import MPO

if TYPE_CHECKING:
    from clik_hpc.mps.state import MPS


@dataclass(frozen=True, eq=False)
class Problem:
    generator: Generator
    observables: dict[str, Measured] = field(default_factory=dict)
    given: "tuple[MPS, ...]" = ()

    @cached_property
    def _adjoint(self) -> MPO:
        return self.generator.mpo.adjoint()

    def operator(self, side: Side) -> MPO:
        return self.generator.mpo if side == "right" else self._adjoint

    def sector(self, label: int) -> Sector:
        return next(sector for sector in self.generator.sectors if sector.label == label)

    def images(self, label: int) -> tuple[int, ...]:
        """The images, numbered as in `Term`, that map a sector to itself."""
        adjoint = (0, 1) if self.sector(label).self_adjoint else (0,)
        return (*adjoint, *(number + 2 for number in adjoint if self.generator.mirror))

"""The modes of a result, as far as linear forms can see them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc._result import Result, Value
from clik_hpc.contract.settings import Solver
from clik_hpc.contract.work import Side
from clik_hpc.measures.derived import Part
from clik_hpc.models.algebra.operators import OperatorArray
from clik_hpc.models.generator import Covector, Measured
from clik_hpc.models.language.messages import suggestion
from clik_hpc.models.model import Model

if TYPE_CHECKING:
    from clik_hpc.mps.tensors.state import MPS

ROUNDING = 1e-12
MARGIN = 2.0
"""Estimates share part of their error, so their spread alone is often too small."""


@dataclass(frozen=True)
class SteadyValues:
    """Forms on an approximate steady state of trace 1, at one time and bond dimension."""

    time: float
    bond_dimension: int
    values: np.ndarray


class Pick(NamedTuple):
    """One mode: its eigenvalue's place in the result's list, and its own among that eigenvalue's modes."""

    number: int
    member: int = 0
    adjoint: bool = False
    """Whether r† is meant, which is a mode at the conjugate eigenvalue."""


class Modes(ABC):
    """The result's modes with ⟨l_a|r_b⟩ = δ_ab and Tr r₁ = 1, in several estimates.

    Arrays run over estimates, the result's own first, and then over the modes picked. NaN marks a mode that
    an estimate lacks. A mode's phase and norm, and the basis of an eigenspace, may differ between estimates.
    """

    def __init__(
        self, model: Model, result: Result, observables: Mapping[str, Measured], solver: Solver
    ) -> None:
        self.model, self.result, self.observables = model, result, observables
        self.solver = solver

    @abstractmethod
    def forms(self, side: Side, covectors: Sequence[Covector], picks: Sequence[Pick]) -> np.ndarray:
        """Each covector on each mode, along a last axis."""

    @abstractmethod
    def overlap(self, side: Side, parts: Sequence["MPS"], picks: Sequence[Pick]) -> np.ndarray:
        """⟨state|mode⟩, for the state that is the sum of `parts`."""

    @abstractmethod
    def norms(self, side: Side, picks: Sequence[Pick]) -> np.ndarray:
        """The 2-norms."""

    @abstractmethod
    def gram(self, side: Side, picks: Sequence[Pick]) -> np.ndarray:
        """⟨mode|mode⟩ for each pair, in each estimate."""

    @abstractmethod
    def member_sectors(self, number: int) -> list[int]:
        """The sector of each mode that is held of one eigenvalue."""

    @abstractmethod
    def is_repeated(self, number: int) -> bool:
        """Whether more than one mode was seen at this eigenvalue, be they held or not."""

    @abstractmethod
    def vector_error(self, number: int) -> float:
        """The least relative error of the two sides of this eigenvalue's modes."""

    @abstractmethod
    def steady_values(self, covectors: Sequence[Covector]) -> tuple[np.ndarray, np.ndarray]:
        """Tr(O ρ) in the steady state, and the error that the run would give it as one of its observables."""

    @abstractmethod
    def steady_part(self, measured: Measured) -> Part:
        """The same for any observable, measures too, with its values in each estimate that shows an error."""

    def history(self, covectors: Sequence[Covector]) -> tuple[list[SteadyValues], list[SteadyValues]]:
        """The covectors on the steady state after each round, and on the state evolved in real time."""
        return [], []

    @property
    def listed(self) -> list[Pick]:
        """The first mode of each listed eigenvalue."""
        return [Pick(number) for number in range(len(self.result.modes))]

    def eigenspace(self, number: int) -> list[Pick]:
        """All that is held of one eigenvalue. At a real one, an r† in another sector is a further mode."""
        own, sectors = self.member_sectors(number), self.model.generator().sectors
        paired = {s.label for s in sectors if not s.self_adjoint and self.result.modes[number].im == 0}
        adjoints = [Pick(number, k, adjoint=True) for k, label in enumerate(own) if label in paired]
        return [Pick(number, k) for k in range(len(own))] + adjoints

    def is_whole(self, number: int) -> bool | None:
        """Whether `eigenspace` spans all modes of an eigenvalue. None if one was seen, and none counted."""
        mode = self.result.modes[number]
        if number == 0:
            return self.result.unique_steady_state
        if mode.exceptional or not self.member_sectors(number):
            return False
        if mode.multiplicity is None:
            return False if self.is_repeated(number) else None
        return mode.multiplicity == len(self.eigenspace(number))

    def errors(self, estimates: np.ndarray, number: int) -> np.ndarray:
        """Of the first of several estimates, for values that are computed from one eigenvalue's modes.

        A restart can leave a mode unchanged in every estimate, so its own error sets a floor.
        """
        return MARGIN * spread(estimates) + self.vector_error(number) * np.abs(estimates[0])

    def measured(self, observable: str | Measured) -> Measured:
        """For an analysis, which needs it to be linear in the state."""
        if isinstance(observable, str):
            observable = self.observables[known_observable(observable, self.observables)]
        require_linear(observable)
        return observable


def require_linear(observable: Measured | OperatorArray) -> None:
    if observable.measures:
        raise InputError(f"this needs an operator, and {observable.measures[0].kind} is none")


def known_observable(name: str, observables: Mapping[str, object]) -> str:
    if name not in observables:
        raise InputError(f"no observable is named {name!r}{suggestion(name, observables)}")
    return name


def spread(estimates: np.ndarray) -> np.ndarray:
    """The error of the first estimate: its largest distance from another, or with none its own size."""
    distance = np.fmax.reduce(np.abs(estimates[1:] - estimates[0]), axis=0, initial=np.nan)
    size = np.abs(estimates[0])
    return np.where(np.isnan(distance), size, distance) + ROUNDING * np.maximum(size, 1e-3)


def as_value(value: float, error: float) -> Value | None:
    return None if np.isnan(value) else Value(value=value, error=error)

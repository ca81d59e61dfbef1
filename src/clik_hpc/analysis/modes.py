"""The modes of a result, as far as linear forms can see them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc._result import Observable, Result, Value
from clik_hpc.contract.work import Side
from clik_hpc.models.generator import Covector, Measured
from clik_hpc.models.messages import suggestion
from clik_hpc.models.model import Model

if TYPE_CHECKING:
    from clik_hpc.mps.state import MPS

ROUNDING = 1e-12
MARGIN = 2.0
"""Estimates share part of their error, so their spread alone is often too small."""


@dataclass(frozen=True)
class SteadyValues:
    """Forms on an approximate steady state of trace 1, at one time and bond dimension."""

    time: float
    bond_dimension: int
    values: np.ndarray


class Modes(ABC):
    """The result's modes with ⟨l|r⟩ = 1 and Tr r₁ = 1, in several estimates.

    Arrays run over estimates, the result's own first, and then over modes. NaN marks a mode that an estimate
    lacks. A mode's phase, and its norm, may differ between estimates.
    """

    def __init__(
        self, model: Model, result: Result, observables: Mapping[str, Measured], slowest: int | None = None
    ) -> None:
        """`slowest` is the solver's `modes`: any that are listed after those lie near its `target`."""
        self.model, self.result, self.observables = model, result, observables
        self.slowest = len(result.modes) if slowest is None else slowest

    @abstractmethod
    def forms(self, side: Side, covectors: Sequence[Covector], count: int | None = None) -> np.ndarray:
        """Each covector on each of the first `count` modes, along a last axis."""

    @abstractmethod
    def overlap(self, side: Side, parts: Sequence["MPS"]) -> np.ndarray:
        """⟨state|mode⟩, for the state that is the sum of `parts`."""

    @abstractmethod
    def norms(self, side: Side) -> np.ndarray:
        """The 2-norms."""

    @abstractmethod
    def repeated(self) -> list[bool]:
        """For each mode, whether there are others at its eigenvalue."""

    @abstractmethod
    def vector_errors(self) -> np.ndarray:
        """For each mode, the least relative error of its two sides."""

    def history(self, covectors: Sequence[Covector]) -> tuple[list[SteadyValues], list[SteadyValues]]:
        """The covectors on the steady state after each round, and on the state evolved in real time."""
        return [], []

    def errors(self, estimates: np.ndarray) -> np.ndarray:
        """Of the first estimate of values that run over estimates, modes and any further axes.

        A restart can leave a mode unchanged in every estimate, so its own error sets a floor.
        """
        floors = self.vector_errors()[: estimates.shape[1]]
        sizes = np.abs(estimates[0])
        return MARGIN * spread(estimates) + floors.reshape(-1, *[1] * (sizes.ndim - 1)) * sizes

    def measured(self, observable: str | Measured) -> Measured:
        if not isinstance(observable, str):
            return observable
        return self.observables[known_observable(observable, self.observables)]


def known_observable(name: str, observables: Mapping[str, object]) -> str:
    if name not in observables:
        raise InputError(f"no observable is named {name!r}{suggestion(name, observables)}")
    return name


def spread(estimates: np.ndarray) -> np.ndarray:
    """The error of the first estimate: its largest distance from another, or with none its own size."""
    distance = np.fmax.reduce(np.abs(estimates[1:] - estimates[0]), axis=0, initial=np.nan)
    size = np.abs(estimates[0])
    return np.where(np.isnan(distance), size, distance) + ROUNDING * np.maximum(size, 1e-3)


def as_values(values: np.ndarray, errors: np.ndarray) -> list[Value | None]:
    return [None if np.isnan(v) else Value(value=v, error=e) for v, e in zip(values, errors, strict=True)]


def as_observable(values: np.ndarray, errors: np.ndarray, measured: Measured, converged: bool) -> Observable:
    re, im, error = (array.reshape(measured.shape).tolist() for array in (values.real, values.imag, errors))
    return Observable(re=re, im=im, error=error, converged=converged, **measured.naming)

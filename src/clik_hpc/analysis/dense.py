"""Modes as the vectors of exact diagonalisation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.analysis.basis import Amplitudes, covector_in_basis
from clik_hpc.analysis.modes import Modes
from clik_hpc.contract.work import Side
from clik_hpc.exact.solve import Eigensystem, eigensystem
from clik_hpc.models.generator import Covector
from clik_hpc.models.model import Model

if TYPE_CHECKING:
    from clik_hpc.mps.state import MPS


def exact_systems(model: Model, result: Result) -> list[Eigensystem]:
    """The slow modes of the result's sectors, and those of the sectors that ρ → ρ† takes them to."""
    systems = eigensystem(model, modes=len(result.modes), sectors=sorted({0, *result.sectors}))
    daggers = [site.dagger for site in model.layout.sites]
    adjoints = [
        replace(
            system,
            values=system.values.conj(),
            right=system.right.conj(),
            left=system.left.conj(),
            basis=np.stack(
                [dagger[levels] for dagger, levels in zip(daggers, system.basis.T, strict=True)], 1
            ),
        )
        for system in systems
        if not system.sector.self_adjoint
    ]
    return systems + adjoints


def columns_at(system: Eigensystem, eigenvalue: complex, error: float) -> np.ndarray:
    return np.flatnonzero(np.abs(system.values - eigenvalue) <= 2 * (error + system.errors))


@dataclass(frozen=True, eq=False)
class _Vectors:
    system: int
    right: np.ndarray
    left: np.ndarray
    error: float
    """Relative: the eigenvalue's error over its distance from the rest."""
    repeated: bool


class ExactModes(Modes):
    """The second estimate of a form is the first, moved by the bound on its error."""

    @cached_property
    def _systems(self) -> list[Eigensystem]:
        return exact_systems(self.model, self.result)

    @cached_property
    def _vectors(self) -> list[_Vectors | None]:
        return [self._find(number) for number in range(len(self.result.modes))]

    def _find(self, number: int) -> _Vectors | None:
        mode = self.result.modes[number]
        matches = [columns_at(system, mode.eigenvalue, mode.error) for system in self._systems]
        own = [k for k, s in enumerate(self._systems) if s.sector.label == mode.sector and len(matches[k])]
        if not own or mode.exceptional or not (number or self.result.unique_steady_state):
            return None
        system, columns = self._systems[own[0]], matches[own[0]]
        right, left = system.right[:, columns[0]], system.left[:, columns[0]]
        if number == 0:
            trace = covector_in_basis([(1, {})], self._trace, system.basis) @ right
            right, left = right / trace, left * np.conj(trace)
        apart = np.abs(np.delete(system.values, columns) - mode.eigenvalue).min(initial=np.inf)
        partners = 2 if mode.im == 0 and not system.sector.self_adjoint else 1
        repeated = sum(map(len, matches)) > partners
        return _Vectors(own[0], right, left, min(system.errors[columns[0]] / apart, 1), repeated)

    def vector(self, number: int, side: Side) -> tuple[np.ndarray, np.ndarray]:
        """A mode's entries, and for each its local index on every fused site."""
        if (mode := self._vectors[number]) is None:
            raise InputError(
                f"mode {number} is defective or one of several steady states, so it has no vector of its own"
            )
        return getattr(mode, side), self._systems[mode.system].basis

    @property
    def _trace(self) -> list[np.ndarray]:
        return [site.trace for site in self.model.layout.sites]

    def forms(self, side: Side, covectors: Sequence[Covector], count: int | None = None) -> np.ndarray:
        values = np.zeros((2, len(self._vectors[:count]), len(covectors)), complex)
        for k, covector in enumerate(covectors):
            values[..., k] = self._apply(side, partial(covector_in_basis, covector, self._trace), count)
        return values

    def overlap(self, side: Side, parts: Sequence["MPS"]) -> np.ndarray:
        return self._apply(side, lambda basis: np.sum([*map(Amplitudes(basis), parts)], axis=0).conj(), None)

    def _apply(
        self, side: Side, in_basis: Callable[[np.ndarray], np.ndarray], count: int | None
    ) -> np.ndarray:
        wanted = self._vectors[:count]
        rows = {k: in_basis(self._systems[k].basis) for k in {mode.system for mode in wanted if mode}}
        values = np.full((2, len(wanted)), np.nan, complex)
        for j, mode in enumerate(wanted):
            if mode:
                row, vector = rows[mode.system], getattr(mode, side)
                value = row @ vector
                bound = mode.error * np.linalg.norm(row) * np.linalg.norm(vector)
                values[:, j] = value, value + bound * np.exp(1j * np.angle(value))
        return values

    def norms(self, side: Side) -> np.ndarray:
        return np.array([[np.linalg.norm(getattr(m, side)) if m else np.nan for m in self._vectors]] * 2)

    def vector_errors(self) -> np.ndarray:
        return np.array([mode.error if mode else 1.0 for mode in self._vectors])

    def repeated(self) -> list[bool]:
        return [bool(mode and mode.repeated) for mode in self._vectors]

"""Modes as the vectors of exact diagonalisation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from clik_hpc._result import Result
from clik_hpc.analysis.modes import Modes, Pick
from clik_hpc.contract.work import Side
from clik_hpc.exact.liouville import SectorSpace
from clik_hpc.exact.listing import Listing
from clik_hpc.exact.observables import exact_errors, form_errors
from clik_hpc.exact.records import SectorSpectrum
from clik_hpc.exact.sector import SolvedSector
from clik_hpc.exact.solve import Eigensystem, eigensystem, listing_for, solve_sectors
from clik_hpc.measures.derived import Part
from clik_hpc.measures.entanglement import read
from clik_hpc.measures.listed import ListedDensity, covector_in_basis
from clik_hpc.models.generator import Covector, Measured
from clik_hpc.models.model import Model
from clik_hpc.mps.algorithms.amplitudes import Amplitudes

if TYPE_CHECKING:
    from clik_hpc.mps.tensors.state import MPS


def exact_systems(model: Model, result: Result) -> list[Eigensystem]:
    """The slow modes of the result's sectors, and those of the sectors that ρ → ρ† takes them to."""
    systems = eigensystem(model, modes=len(result.modes), sectors=sorted({0, *result.sectors}))
    adjoints = [
        replace(
            system,
            values=system.values.conj(),
            right=system.right.conj(),
            left=system.left.conj(),
            basis=_adjoint_basis(model, system.basis),
        )
        for system in systems
        if not system.sector.self_adjoint
    ]
    return systems + adjoints


def _adjoint_basis(model: Model, basis: np.ndarray) -> np.ndarray:
    """The basis in which ρ† has the conjugates of the entries of ρ."""
    return np.stack(
        [site.dagger[levels] for site, levels in zip(model.layout.sites, basis.T, strict=True)], 1
    )


def columns_at(system: Eigensystem, eigenvalue: complex, error: float) -> np.ndarray:
    return np.flatnonzero(np.abs(system.values - eigenvalue) <= 2 * (error + system.errors))


@dataclass(frozen=True, eq=False)
class _Vectors:
    space: SectorSpace
    right: np.ndarray
    left: np.ndarray
    error: float
    """Relative to the norms."""
    adjoint: bool = False
    """Whether these are the entries of the listed mode's adjoint, since they lie below the real axis."""


class ExactModes(Modes):
    """The result's diagonalisation, done again. A form's second estimate is the first, moved by its error."""

    @cached_property
    def _listing(self) -> Listing:
        return listing_for(self.model, self.observables, **self.solver.for_exact())

    @cached_property
    def _steady(self) -> tuple[_Vectors, SectorSpectrum]:
        """The steady state, and what says its errors. It needs no other sector."""
        space, solved = next(solve_sectors(self.model, self._listing))
        state, error = solved.steady_state, solved.spectrum.steady_error
        assert state is not None
        relative = error / float(np.linalg.norm(state) * np.linalg.norm(space.trace))
        return _Vectors(space, state, space.trace, relative), solved.spectrum

    @cached_property
    def _decaying(self) -> list[list[_Vectors]]:
        solved = {
            space.sector.label: (space, each) for space, each in solve_sectors(self.model, self._listing)
        }
        spectra = [each.spectrum for _, each in solved.values()]
        return [
            [
                vectors
                for held in self._listing.held(mode, spectra)
                for vectors in _kept(*solved[held.sector.label], held.first)
                if not mode.exceptional
            ]
            for mode in self.result.modes[1:]
        ]

    def _members(self, number: int) -> list[_Vectors]:
        if number:
            return self._decaying[number - 1]
        return [] if self.result.unique_steady_state is False else [self._steady[0]]

    def _basis(self, space: SectorSpace, adjoint: bool) -> np.ndarray:
        return _adjoint_basis(self.model, space.basis()) if adjoint else space.basis()

    def _entries(self, pick: Pick, side: Side) -> tuple[np.ndarray, tuple[SectorSpace, bool]]:
        """A mode's entries, and the arguments of `_basis` for them."""
        mode = self._members(pick.number)[pick.member]
        adjoint = mode.adjoint != pick.adjoint
        return getattr(mode, side).conj() if adjoint else getattr(mode, side), (mode.space, adjoint)

    def vector(self, pick: Pick, side: Side) -> tuple[np.ndarray, np.ndarray]:
        """A mode's entries, and for each its local index on every fused site."""
        entries, where = self._entries(pick, side)
        return entries, self._basis(*where)

    @property
    def _trace(self) -> list[np.ndarray]:
        return [site.trace for site in self.model.layout.sites]

    def forms(self, side: Side, covectors: Sequence[Covector], picks: Sequence[Pick]) -> np.ndarray:
        return self._apply(side, [partial(covector_in_basis, each, self._trace) for each in covectors], picks)

    def overlap(self, side: Side, parts: Sequence["MPS"], picks: Sequence[Pick]) -> np.ndarray:
        def bra(basis: np.ndarray) -> np.ndarray:
            return np.sum([*map(Amplitudes(basis), parts)], axis=0).conj()

        return self._apply(side, [bra], picks)[..., 0]

    def _apply(
        self, side: Side, forms: Sequence[Callable[[np.ndarray], np.ndarray]], picks: Sequence[Pick]
    ) -> np.ndarray:
        """Each of `forms` gives its row in a basis."""
        values = np.full((2, len(picks), len(forms)), np.nan, complex)
        held = {j: self._entries(pick, side) for j, pick in enumerate(picks) if self._members(pick.number)}
        for where in {where for _, where in held.values()}:
            own, basis = [j for j in held if held[j][1] == where], self._basis(*where)
            vectors = np.array([held[j][0] for j in own])
            blur = np.linalg.norm(vectors, axis=1) * [self.vector_error(picks[j].number) for j in own]
            for k, form in enumerate(forms):
                found = vectors @ (row := form(basis))
                values[:, own, k] = found, found + blur * np.linalg.norm(row) * np.exp(1j * np.angle(found))
        return values

    def norms(self, side: Side, picks: Sequence[Pick]) -> np.ndarray:
        own = [
            np.linalg.norm(self._entries(p, side)[0]) if self._members(p.number) else np.nan for p in picks
        ]
        return np.array([own] * 2)

    def gram(self, side: Side, picks: Sequence[Pick]) -> np.ndarray:
        held = [self._entries(pick, side) for pick in picks]
        return np.array(
            [[[np.vdot(a, b) if own == where else 0 for b, where in held] for a, own in held]] * 2
        )

    def member_sectors(self, number: int) -> list[int]:
        return [mode.space.sector.label for mode in self._members(number)]

    def is_repeated(self, number: int) -> bool:
        return len(self._members(number)) > 1

    def vector_error(self, number: int) -> float:
        return max((mode.error for mode in self._members(number)), default=1.0)

    def steady_values(self, covectors: Sequence[Covector]) -> tuple[np.ndarray, np.ndarray]:
        return self.forms("right", covectors, [Pick(0)])[0, 0], form_errors(
            covectors, *self._steady[1].errors
        )

    def steady_part(self, measured: Measured) -> Part:
        if measured.measures:
            density = ListedDensity(*self.vector(Pick(0), "right"), self._trace)
            values = np.array([read(measure, density).value for measure in measured.measures])
        else:
            values = self.steady_values(measured.entries)[0]
        return Part(values[None], exact_errors(measured, values, *self._steady[1].errors), measured)


def _kept(space: SectorSpace, solved: SolvedSector, first: int) -> Iterator[_Vectors]:
    """The modes of the eigenvalue whose first is at this place."""
    value = solved.spaces[first].eigenvalue
    for mode in solved.spaces[first : first + value.vectors]:
        yield _Vectors(space, mode.right[:, 0], mode.left[:, 0], value.vector_error, value.im < -value.error)

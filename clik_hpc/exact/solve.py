"""The steady state and the slow modes by exact diagonalisation."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from clik_hpc._converged import is_converged
from clik_hpc._result import Result
from clik_hpc.exact.liouville import Liouville, SectorSpace
from clik_hpc.exact.listing import Listing
from clik_hpc.exact.observables import allowed_steady_error, as_observable, with_observables
from clik_hpc.exact.records import Demand
from clik_hpc.exact.sector import SolvedSector, solve_sector
from clik_hpc.measures.entanglement import read
from clik_hpc.measures.listed import ListedDensity
from clik_hpc.models.algebra.operators import Operator, Unexpanded
from clik_hpc.models.generator import Derived, Measured, Sector
from clik_hpc.models.language.messages import at
from clik_hpc.models.model import Model


@dataclass(frozen=True, eq=False)
class Eigensystem:
    """The slow modes of one sector, slowest first, with conjugate partners and repeats listed.

    Columns of `right` have norm 1, and left† right = 1. An exceptional point has one column, and so has 0 in
    each block. A value that is repeated very often may lack some.
    """

    sector: Sector
    values: np.ndarray
    errors: np.ndarray
    right: np.ndarray
    left: np.ndarray
    basis: np.ndarray
    """For each row, the local index on every fused site of the model's Generator."""


def eigensystem(
    model: Model, *, modes: int = 1, sectors: Sequence[int] | None = None, tolerance: float = 1e-6
) -> list[Eigensystem]:
    """At least the `modes` slowest distinct modes of each sector, and the steady state."""
    liouville = Liouville(model)
    systems = []
    for sector in model.sectors(sectors):
        space = SectorSpace(liouville, sector)
        demand = Demand(modes=modes, tolerance=tolerance, steady_error=tolerance)
        solved = solve_sector(sector.label, space.blocks(), demand)
        spaces = solved.spaces[solved.spectrum.steady in solved.spectrum.slow :]
        found = [(s.eigenvalue.value, s.eigenvalue.error, s.right, s.left) for s in spaces]
        if space.adjoint is not None:
            found += [
                (value.conjugate(), error, right[space.adjoint].conj(), left[space.adjoint].conj())
                for value, error, right, left in found
                if value.imag > error
            ]
        values, errors, right, left = zip(*sorted(found, key=lambda f: -f[0].real), strict=True)
        systems.append(
            Eigensystem(
                sector,
                values=np.array(values),
                errors=np.array(errors),
                right=np.hstack(right),
                left=np.hstack(left),
                basis=space.basis(),
            )
        )
    return systems


def listing_for(
    model: Model,
    observables: Mapping[str, Measured],
    *,
    modes: int,
    tolerance: float,
    relative_tolerance: float | None,
    sectors: Sequence[int] | None,
    target: tuple[float, float] | None,
    target_modes: int,
    derived: bool = False,
) -> Listing:
    """What a job wants of each sector."""
    demand = Demand(
        modes=modes,
        tolerance=tolerance,
        relative_tolerance=relative_tolerance,
        steady_error=allowed_steady_error(observables, tolerance, relative_tolerance, derived=derived),
        target=target,
        target_modes=target_modes,
    )
    chosen = [sector.label for sector in model.sectors(sectors)]
    return Listing(model.sectors(), chosen, demand, model.unique_steady_state, model.may_grow)


def solve_sectors(model: Model, listing: Listing) -> Iterator[tuple[SectorSpace, SolvedSector]]:
    """One after the other, the steady state's first, so that each can be excluded by the modes before it."""
    liouville, sectors = Liouville(model), {sector.label: sector for sector in listing.sectors}
    spectra, edge = [], None
    for label, demand in listing.demands().items():
        space = SectorSpace(liouville, sectors[label])
        solved = solve_sector(
            label, space.blocks(), demand.model_copy(update={"edge": edge}), levels=space.basis
        )
        if solved.spectrum.slow:
            spectra.append(solved.spectrum)
            edge = listing.edge(spectra)
        yield space, solved


def solve_exact(
    model: Model,
    *,
    modes: int = 1,
    tolerance: float = 1e-3,
    relative_tolerance: float | None = None,
    sectors: Sequence[int] | None = None,
    observables: Mapping[str, Any] | None = None,
    target: tuple[float, float] | None = None,
    target_modes: int = 1,
    derived: Mapping[str, Derived] | None = None,
) -> Result:
    """The arguments are those of `[solver]`. A model that cannot fit is refused at once, with InputError."""
    arrays = {}
    for name, observable in (observables or {}).items():
        with at(f"observables.{name}"):
            arrays[name] = model.observable(observable)
    measured = {name: model.measured(array) for name, array in arrays.items()}
    listing = listing_for(
        model,
        measured,
        modes=modes,
        tolerance=tolerance,
        relative_tolerance=relative_tolerance,
        sectors=sectors,
        target=target,
        target_modes=target_modes,
        derived=bool(derived),
    )
    solved = solve_sectors(model, listing)
    space, first = next(solved)
    result = listing.result([first.spectrum, *(each.spectrum for _, each in solved)])
    state, error = first.steady_state, first.spectrum.steady_error
    assert state is not None

    def expectations(operators: Iterable[Operator]) -> np.ndarray:
        return np.array([weights @ state[places] for places, weights in map(space.form, operators)])

    @cache
    def density() -> ListedDensity:
        return ListedDensity(state, space.basis(), [site.trace for site in model.layout.sites])

    def values_of(name: str) -> Iterable[complex]:
        if measured[name].measures:
            return [read(measure, density()).value for measure in measured[name].measures]
        return [
            density().expect(covector) if isinstance(entry, Unexpanded) else expectations([entry])[0]
            for entry, covector in zip(arrays[name].entries, measured[name].entries, strict=True)
        ]

    top = None
    if result.unique_steady_state is False:
        arrays, measured = {}, {}
    elif projectors := model.top_levels:  # each of norm 1
        weights = expectations(projectors.entries).real
        converged = is_converged(error, tolerance, result.modes[0])
        top = as_observable(weights, np.full(len(weights), error), model.measured(projectors), converged)
    values = np.array([value for name in arrays for value in values_of(name)], complex)
    result = with_observables(result, measured, values, first.spectrum, listing.demand, derived or {})
    return result.model_copy(update={"method": "exact", "top_level_weight": top})

"""The steady state and the slow modes by exact diagonalisation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clik_hpc._result import Observable, Result
from clik_hpc.exact import listing
from clik_hpc.exact.liouville import Liouville, SectorSpace
from clik_hpc.exact.observables import ObservableBounds
from clik_hpc.exact.records import Demand
from clik_hpc.exact.sector import solve_sector
from clik_hpc.models.generator import Sector
from clik_hpc.models.messages import at
from clik_hpc.models.model import Model


@dataclass(frozen=True, eq=False)
class Eigensystem:
    """The slow modes of one sector, slowest first, with conjugate partners and repeats listed.

    Columns of `right` have norm 1, and left† right = 1. At an exceptional point the columns span the
    generalised eigenspace. In a block too large for dense methods, a repeated value may lack some columns.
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
        spaces = dict.fromkeys(solve_sector(sector.label, space.blocks(), demand).spaces)
        found = [(s.eigenvalue.value, s.eigenvalue.error, s.right, s.left) for s in spaces]
        if space.adjoint is not None:
            found += [
                (value.conjugate(), error, right[space.adjoint].conj(), left[space.adjoint].conj())
                for value, error, right, left in found
                if value.imag > error
            ]
        values, errors, right, left = zip(*sorted(found, key=lambda f: -f[0].real), strict=True)
        counts = [columns.shape[1] for columns in right]
        systems.append(
            Eigensystem(
                sector,
                values=np.repeat(values, counts),
                errors=np.repeat(errors, counts),
                right=np.hstack(right),
                left=np.hstack(left),
                basis=space.basis(),
            )
        )
    return systems


def solve_exact(
    model: Model,
    *,
    modes: int = 1,
    tolerance: float = 1e-3,
    sectors: Sequence[int] | None = None,
    observables: Mapping[str, Any] | None = None,
    target: tuple[float, float] | None = None,
    target_modes: int = 1,
) -> Result:
    """The arguments are those of `[solver]`. A model that cannot fit is refused at once, with InputError."""
    arrays = {}
    for name, observable in (observables or {}).items():
        with at(f"observables.{name}"):
            arrays[name] = model.observable(observable)
    searched = model.sectors(sectors)
    liouville = Liouville(model)
    space = SectorSpace(liouville, model.sectors()[0])
    bounds = ObservableBounds({name: model.measured(array) for name, array in arrays.items()})
    demand = Demand(
        modes=modes,
        tolerance=tolerance,
        steady_error=bounds.steady_error(tolerance),
        target=target,
        target_modes=target_modes,
    )
    first = solve_sector(0, space.blocks(), demand if space.sector in searched else demand.steady_only())
    spectra = [first.spectrum] + [
        solve_sector(sector.label, SectorSpace(liouville, sector).blocks(), demand).spectrum
        for sector in searched
        if sector != space.sector
    ]
    result = listing.summarise(
        spectra,
        [sector.label for sector in searched],
        demand,
        symmetry=bool(model.symmetry.strong_parities),
        may_grow=model.may_grow,
    )
    if result.unique_steady_state:
        assert first.steady_state is not None
        forms = (space.form(entry) for array in arrays.values() for entry in array.entries)
        values = np.array([weights @ first.steady_state[places] for places, weights in forms])
        result = bounds.added_to(result, values, first.spectrum.steady_error, tolerance)
        if projectors := model.top_levels:  # each of norm 1
            top = [
                (weights @ first.steady_state[places]).real
                for places, weights in map(space.form, projectors.entries)
            ]
            weight = Observable(
                re=top,
                im=[0.0] * len(top),
                error=[first.spectrum.steady_error] * len(top),
                converged=result.modes[0].converged,
            )
            result = result.model_copy(update={"top_level_weight": weight})
    return result.model_copy(update={"method": "exact", "notes": result.notes + model.caveats})

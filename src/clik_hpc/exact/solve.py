"""The steady state and the slow modes by exact diagonalisation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clik_hpc._notes import special_cases
from clik_hpc._result import Mode, Observable, Result, Value
from clik_hpc.exact import listing, spectrum
from clik_hpc.exact.clusters import Cluster
from clik_hpc.exact.liouville import Block, Liouville, SectorSpace
from clik_hpc.models.generator import Sector
from clik_hpc.models.messages import at
from clik_hpc.models.model import Model
from clik_hpc.models.operators import Operator, OperatorArray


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


@dataclass(frozen=True, eq=False)
class _Solved:
    space: SectorSpace
    block: Block
    clusters: list[Cluster]
    complete: bool
    noise: float

    def modes(self, clusters: Sequence[Cluster], tolerance: float) -> list[Mode]:
        scale = self.noise / spectrum.ROUNDING
        return [
            listing.as_mode(c, self.space.sector.label, self.block.mirror, tolerance, scale) for c in clusters
        ]


def _solve(liouville: Liouville, sector: Sector, modes: int, tolerance: float) -> Iterator[_Solved]:
    space = SectorSpace(liouville, sector)
    noise = spectrum.ROUNDING * liouville.scale
    for block in space.blocks():
        count = max(modes, 1) + (sector.label == 0 and block.mirror != -1)
        yield _Solved(space, block, *spectrum.slowest(block.matrix, count, tolerance, noise), noise)


def eigensystem(
    model: Model, *, modes: int = 1, sectors: Sequence[int] | None = None, tolerance: float = 1e-6
) -> list[Eigensystem]:
    """At least the `modes` slowest distinct modes of each sector, and the steady state."""
    liouville = Liouville(model)
    systems = []
    for sector in model.sectors(sectors):
        parts = list(_solve(liouville, sector, modes, tolerance))
        found = sorted(((c, p.block) for p in parts for c in p.clusters), key=lambda f: -f[0].value.real)
        duals = [c.left @ np.linalg.pinv(c.right.conj().T @ c.left) for c, _ in found]
        systems.append(
            Eigensystem(
                sector,
                values=np.array([c.value for c, _ in found for _ in c.right.T]),
                errors=np.array([c.error for c, _ in found for _ in c.right.T]),
                right=np.hstack([block.embedding @ c.right for c, block in found]),
                left=np.hstack(
                    [block.embedding @ dual for (_, block), dual in zip(found, duals, strict=True)]
                ),
                basis=parts[0].space.basis(),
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
    solved = [
        part
        for sector in dict.fromkeys([model.sectors()[0], *searched])
        for part in _solve(liouville, sector, modes * (sector in searched), tolerance)
    ]
    steady = _SteadyState(solved[0])
    wanted = [part for part in solved if part.space.sector in searched]
    every = [
        m for p in solved for m in p.modes([c for c in p.clusters if c is not steady.cluster], tolerance)
    ]
    unique = steady.alone and not any(mode.eigenvalue == 0 for mode in every)
    labels = [sector.label for sector in searched]
    slow = listing.listed([m for m in every if m.eigenvalue != 0 and m.sector in labels])[:modes]
    complete = all(part.complete for part in solved)
    gap = Value(value=-slow[0].re + 0.0, error=slow[0].error) if slow else None
    notes = [f"The model has only {len(slow)} distinct modes."] * (complete and len(slow) < modes)
    if target is not None:
        near, found_all = _near(wanted, complex(target[0], abs(target[1])), target_modes, tolerance)
        slow, complete = listing.listed(slow + near), complete and found_all
    values = {name: steady.expect(array, tolerance) for name, array in arrays.items() if unique}
    notes += special_cases(slow, unique) + listing.faults(slow)
    notes += ["The iteration did not settle, so a slower mode may be missing."] * (not complete)
    notes += model.caveats
    first = solved[0].modes([steady.cluster], tolerance)[0]
    return Result(
        converged=complete
        and all(entry.converged for entry in [first, *slow])
        and all(v.converged for v in values.values()),
        unique_steady_state=unique,
        gap=gap,
        modes=[first, *slow],
        observables=values,
        method="exact",
        sectors=labels,
        notes=notes,
    )


def _near(parts: list[_Solved], target: complex, count: int, tolerance: float) -> tuple[list[Mode], bool]:
    modes, complete = [], True
    for part in parts:
        clusters, found_all = spectrum.nearest(part.block.matrix, target, count + 1, part.noise)
        modes += [mode for mode in part.modes(clusters, tolerance) if mode.eigenvalue != 0]
        complete &= found_all
    return sorted(listing.listed(modes), key=lambda mode: abs(mode.eigenvalue - target))[:count], complete


class _SteadyState:
    def __init__(self, part: _Solved) -> None:
        self._space = part.space
        self.cluster = min(part.clusters, key=lambda cluster: abs(cluster.value))
        others = [cluster for cluster in part.clusters if cluster is not self.cluster]
        # The residual over the least singular value of the rest of the block, which its slow modes estimate.
        resolvent = max(
            (c.condition * (1 + c.coupling / abs(c.value)) / abs(c.value) for c in others), default=0
        )
        self._error = 3 * self.cluster.residual * resolvent + 1e-15
        self._diagonal = part.space.form(Operator.of(1))[0]
        # A random start's left vector is the trace only if nothing else is conserved.
        left = part.block.embedding @ self.cluster.left[:, 0]
        left[self._diagonal] -= left[self._diagonal].mean()
        single = self.cluster.right.shape[1] == self.cluster.left.shape[1] == 1
        self.alone = bool(single and np.linalg.norm(left) <= max(1e-6, 10 * self._error))
        vector = part.block.embedding @ self.cluster.right[:, 0]
        self._vector = vector / vector[self._diagonal].sum() if self.alone else vector

    def expect(self, array: OperatorArray, tolerance: float) -> Observable:
        forms = [self._space.form(entry) for entry in array.entries]
        values = np.array([weights @ self._vector[places] for places, weights in forms])
        sizes = np.array([np.linalg.norm(w) for _, w in forms]) + np.abs(values) * np.sqrt(
            len(self._diagonal)
        )
        errors = self._error * np.linalg.norm(self._vector) * sizes
        re, im, error = (part.reshape(array.shape).tolist() for part in (values.real, values.imag, errors))
        return Observable(re=re, im=im, error=error, converged=bool(errors.max() <= tolerance))

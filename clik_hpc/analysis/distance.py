"""How far a run's modes are from the exact ones, where those can be had."""

from collections.abc import Sequence

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.analysis.dense import columns_at, exact_systems
from clik_hpc.analysis.modes import Modes
from clik_hpc.analysis.records import Distances, ExactDistance
from clik_hpc.analysis.stored import StoredModes
from clik_hpc.contract.work import ModeVectors, Side
from clik_hpc.exact.solve import Eigensystem
from clik_hpc.models.model import Model
from clik_hpc.mps.algorithms.amplitudes import Amplitudes
from clik_hpc.mps.tensors.sector import dimension

LARGEST_SECTOR = 200_000


def check_small(model: Model) -> None:
    generator = model.generator()
    size = dimension(generator.mpo, generator.sectors[0].charge)
    if size > LARGEST_SECTOR:
        raise InputError(
            f"exact modes are compared up to a dimension of {LARGEST_SECTOR:,}, and this model has {size:.3g}"
        )


def exact_distance(modes: Modes) -> ExactDistance:
    """For each mode after each round, the sine of its angle to the exact eigenspace nearest in λ."""
    if not isinstance(modes, StoredModes):
        raise InputError("this result is itself the exact one")
    check_small(modes.model)
    if not modes.stages:
        raise InputError("the run has found no mode yet")
    systems = exact_systems(modes.model, modes.result)
    stages = [vectors[: len(modes.result.modes)] for _, _, vectors in modes.stages]
    matches = [[_nearest(systems, mode, j) for j, mode in enumerate(stage)] for stage in stages]
    right, left = (_sines(modes, stages, matches, systems, side) for side in ("right", "left"))
    found = [
        Distances(
            time=time,
            bond_dimension=chi,
            eigenvalue=[
                abs(mode.eigenvalue - exact) for mode, exact in zip(stages[k], matches[k], strict=True)
            ],
            right=[None if np.isnan(sine) else sine for sine in right[k, : len(stages[k])]],
            left=[None if np.isnan(sine) else sine for sine in left[k, : len(stages[k])]],
        )
        for k, (time, chi, _) in enumerate(modes.stages)
    ]
    return ExactDistance(final=found[-1], history=found[:-1])


def _nearest(systems: Sequence[Eigensystem], mode: ModeVectors, number: int) -> complex:
    if number == 0:
        return 0j
    values = np.concatenate([system.values for system in systems if system.sector.label == mode.sector])
    if mode.sector == 0:
        values = np.delete(values, np.abs(values).argmin())
    return complex(values[np.abs(values - mode.eigenvalue).argmin()]) if len(values) else 0j


def _sines(
    modes: StoredModes,
    stages: Sequence[Sequence[ModeVectors]],
    matches: Sequence[Sequence[complex]],
    systems: Sequence[Eigensystem],
    side: Side,
) -> np.ndarray:
    """A mode lies in one block, and has no entries in the bases of the others."""
    sines = np.full((len(stages), len(modes.result.modes)), np.nan)
    for system in systems:
        own = [[mode.sector == system.sector.label for mode in stage] for stage in stages]
        if not any(map(any, own)):
            continue
        entries = modes.on_modes(stages, side, Amplitudes(system.basis), len(system.basis))
        for k, j in np.ndindex(entries.shape[:2]):
            vector = entries[k, j]
            if (size := np.linalg.norm(vector)) > 0 and own[k][j]:
                space = np.linalg.qr(getattr(system, side)[:, columns_at(system, matches[k][j], 0)])[0]
                # The residual itself: √(1 − |overlap|²) would lose all digits below 1e-8.
                sine = np.linalg.norm(vector - space @ (space.conj().T @ vector)) / size
                sines[k, j] = np.fmin(sines[k, j], sine)
    return sines

"""All of a job's observables on one state, as one flat array: each one's entries or measures in turn."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np
from scipy.sparse import csr_array, vstack

from clik_hpc.measures.entanglement import Density, read
from clik_hpc.measures.listed import ListedDensity, covector_in_basis
from clik_hpc.models.generator import Measured


def flat_values(
    observables: Mapping[str, Measured], linear: np.ndarray, density: Density | None
) -> np.ndarray:
    """`linear` has the values of all entries that are linear in ρ."""
    parts: list[np.ndarray] = []
    for each in observables.values():
        own, linear = np.split(linear, [len(each.entries)])
        parts += [own, np.array([read(measure, density).value for measure in each.measures if density])]
    return np.concatenate(parts).astype(complex)


def places(observables: Mapping[str, Measured]) -> dict[str, slice]:
    """Of each in the flat array."""
    sizes = [prod(each.shape) for each in observables.values()]
    ends = np.cumsum(sizes).tolist()
    return {name: slice(end - size, end) for name, size, end in zip(observables, sizes, ends, strict=True)}


def levels_of(trace: Sequence[np.ndarray]) -> float:
    """The dimension of the chain's Hilbert space."""
    return prod(float(vector @ vector) for vector in trace)


class ListedMeter:
    """For vectors in a basis that has one row of fused levels for each entry."""

    def __init__(
        self, observables: Mapping[str, Measured], trace: Sequence[np.ndarray], basis: np.ndarray
    ) -> None:
        self._observables, self._trace, self._basis = observables, trace, basis
        self._has_measures = any(each.measures for each in observables.values())
        entries = (entry for each in observables.values() for entry in each.entries)
        rows = [csr_array(covector_in_basis(entry, trace, basis)[None]) for entry in entries]
        self._forms = vstack([csr_array((0, len(basis)), dtype=complex), *rows], format="csr")

    @property
    def sees_anything(self) -> bool:
        return self._has_measures or self._forms.nnz > 0

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        density = ListedDensity(vector, self._basis, self._trace) if self._has_measures else None
        return flat_values(self._observables, self._forms @ vector, density)

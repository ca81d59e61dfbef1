"""A local gauge G, as work describes it and the store keeps it.

In a gauge the generator is G𝓛G⁻¹, a right state is stored as G|r⟩, and a left one as G^−†|l⟩.
"""

from collections.abc import Sequence
from math import isqrt
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from clik_hpc.mps.algorithms.gauge import SiteGauge


class Rotated(NamedTuple):
    """The gauge of a site whose basis is turned by a unitary U."""

    logarithms: tuple[float, ...]
    basis: tuple[float, ...]
    """The real and the imaginary part of each entry of U, row by row."""


Gauge = tuple[tuple[float, ...] | Rotated, ...]
"""For each site, ln g of each fused level, and its basis if that is not the given one. Empty for G = 1."""


def is_turned(gauge: Gauge) -> bool:
    return any(isinstance(site, Rotated) for site in gauge)


def packed(sites: "Sequence[SiteGauge]") -> Gauge:
    def numbers(array: np.ndarray) -> tuple[float, ...]:
        return tuple(np.ascontiguousarray(array).view(np.float64).ravel().tolist())

    return tuple(
        numbers(x) if basis is None else Rotated(numbers(x), numbers(basis + 0j)) for x, basis in sites
    )


def unpacked(gauge: Gauge, dimensions: Sequence[int]) -> "list[SiteGauge]":
    """The arrays of a gauge, on fused sites of these dimensions."""
    from clik_hpc.mps.algorithms.gauge import (
        SiteGauge,  # the compiled engine, which checking a job does without
    )

    def site(own: tuple[float, ...] | Rotated) -> SiteGauge:
        if not isinstance(own, Rotated):
            return SiteGauge(np.array(own))
        basis = np.array(own.basis).view(np.complex128).reshape(isqrt(len(own.logarithms)), -1)
        return SiteGauge(np.array(own.logarithms), basis)

    return [site(own) for own in gauge] or [SiteGauge(np.zeros(size)) for size in dimensions]

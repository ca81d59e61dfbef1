"""What a point of a scan takes from the points before it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from clik_hpc.contract.work import Side
    from clik_hpc.mps.tensors.state import MPS


@dataclass(frozen=True, eq=False)
class Hint:
    """Where the sweeps for one mode start. No error and no `converged` rests on it."""

    sector: int
    parity: int | None
    eigenvalue: complex
    extrapolated: bool
    """Whether two points foretell the eigenvalue, so that it is better than a first sweep's quotient."""
    bond_dimension: float
    depth: int
    condition: float
    weights: list[tuple[np.ndarray, np.ndarray]]
    """Of each site's levels in the right and the left side, in the steady state's gauge. They set its own."""
    turned: bool
    """Whether those levels are in the eigenbases of the sites' steady states."""
    search_side: "Side"
    """The side that the search of the point before came to evolve."""
    sides: "tuple[MPS, ...]" = ()
    """The right and the left side, if they fit this chain."""
    gauge: tuple[tuple[float, ...], ...] = ()
    """That of `sides`. It is diagonal."""


@dataclass(frozen=True)
class Trend:
    """The point before the last, and the values of the scanned parameter."""

    modes: list[tuple[int, int | None, complex]]
    """The sector, the parity and the eigenvalue of each of its modes."""
    values: tuple[float, float, float]
    """At that point, at the last one, and at the new one."""

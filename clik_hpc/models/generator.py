"""A compiled model: all that the solvers know of the physics."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from clik_hpc.models.algebra.measures import Measure
from clik_hpc.mps.tensors.mpo import MPO

Covector = list[tuple[complex, dict[int, np.ndarray]]]
"""A linear form on vectorised states: Σ c Π_j v_j[s_j], with the trace vector on each site not named.

In a term that is an MPO, each v_j has the axes (left channel, level, right channel).
"""
Formula = tuple[tuple[str, Any], ...]
"""In postfix order: ("number", value), ("entry", (observable, place, whether real)), or an operation."""


def is_product(factors: dict[int, np.ndarray]) -> bool:
    """Whether a covector's term is a plain product, and no MPO."""
    return all(factor.ndim == 1 for factor in factors.values())


def summed_sizes(covector: Covector, size: Callable[[int, np.ndarray], float]) -> float:
    """Σ |c| Π_j size(j, v_j), which for an MPO runs over the paths through its channels."""
    total = 0.0
    for coefficient, factors in covector:
        heads: Any = abs(coefficient)
        for site, factor in factors.items():
            if factor.ndim == 1:
                heads *= size(site, factor)
                continue
            sizes = np.zeros(factor.shape[::2])
            for left, right in zip(*np.nonzero(factor.any(axis=1)), strict=True):
                sizes[left, right] = size(site, factor[left, :, right])
            heads = np.atleast_1d(heads) @ sizes
        total += heads.item() if isinstance(heads, np.ndarray) else heads
    return total


@dataclass(frozen=True)
class Sector:
    """A block of the generator. Of two blocks that ρ → ρ† exchanges, only one is listed."""

    label: int
    """The ket's total minus the bra's: modulo 2 for a parity, and 0 where there is no weak symmetry.

    With several weakly conserved numbers it counts the sectors by their distance from the steady state's.
    """
    charge: tuple[int, ...]
    self_adjoint: bool
    """Whether ρ → ρ† maps the block to itself."""


@dataclass(frozen=True, eq=False)
class Measured:
    """One named observable: Tr(O ρ) for each entry, in row-major order."""

    shape: tuple[int, ...]
    entries: list[Covector]
    naming: dict[str, Any] = field(default_factory=dict)
    """The fields of a result's observable that say what the entries are."""
    measures: tuple[Measure, ...] = ()
    """In place of `entries`, for what is not linear in ρ, such as an entropy."""


@dataclass(frozen=True, eq=False)
class Derived:
    """One entry of `[derived]`: a function of the observables for each of its entries, in row-major order."""

    shape: tuple[int, ...]
    formulas: list[Formula]
    naming: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Generator:
    """The vectorised generator 𝓛 on fused sites: ρ[ket, bra] has the local index ket · d + bra."""

    mpo: MPO
    trace: tuple[np.ndarray, ...]
    """Real vectors, one a site: Tr ρ = Σ_s ρ[s] Π_j trace[j][s_j]."""
    dagger: tuple[np.ndarray, ...]
    """Index permutations, one a site: ρ†[s] = conj(ρ[dagger(s)]). 𝓛 commutes with this map."""
    dagger_charges: np.ndarray
    """The integer matrix that takes a state's charges to those of its adjoint."""
    sectors: tuple[Sector, ...]
    """Every physical, non-empty block by rising label. The first holds the steady state."""
    mirror: bool
    """Whether reversing the order of the fused sites commutes with 𝓛 in every listed sector."""
    conserved: tuple[tuple[np.ndarray, ...], ...]
    """Product operators other than the identity that 𝓛† annihilates (strong parities), vectorised."""
    rate: float
    """The scale of dissipation: the mean over sites of −Tr 𝓛 / dim, that is of a typical decay rate."""
    may_grow: bool = False
    """Whether some rate is negative, so that an eigenvalue may have Re λ > 0."""
    sites: tuple[dict[str, Any], ...] = ()
    """The kinds of site and their places, as `Observer.stored` gives them, to measure without the model."""
    unique_steady_state: bool | None = None
    """What the operators alone prove; None if they prove neither one steady state nor several."""
    steady_state_reason: str | None = None
    """Why they prove that, as a clause that can follow "because"."""

    def __len__(self) -> int:
        return len(self.mpo)

    def labels(self, differences: Sequence[int] | None) -> list[int]:
        """Of the sectors that hold these differences between the ket's and the bra's total; None is all."""
        known = [sector.label for sector in self.sectors]
        if differences is None:
            return known
        parity = 2 in self.mpo.moduli and 0 not in self.mpo.moduli
        return [label for label in known if label in {q % 2 if parity else abs(q) for q in differences}]

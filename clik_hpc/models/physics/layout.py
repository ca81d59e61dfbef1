"""The fused sites that the solvers see: the model's own, and those of its baths' hierarchies."""

from dataclasses import dataclass

import numpy as np

from clik_hpc.models.algebra.sites import Site

_SCALAR = Site({"one": [[1]]})


@dataclass(frozen=True, eq=False)
class FusedSite:
    """The local index is ket · (the bra's dimension) + bra."""

    ket: Site
    bra: Site
    trace: np.ndarray
    dagger: np.ndarray

    @staticmethod
    def physical(site: Site) -> "FusedSite":
        d = site.dimension
        return FusedSite(site, site, np.eye(d).ravel(), np.arange(d * d).reshape(d, d).T.ravel())

    @staticmethod
    def auxiliary(levels: Site, dagger: np.ndarray) -> "FusedSite":
        """A hierarchy's index, which has no bra. Its level 0 holds the physical state."""
        return FusedSite(levels, _SCALAR, np.eye(levels.dimension)[0], dagger)


@dataclass(frozen=True, eq=False)
class Layout:
    sites: tuple[FusedSite, ...]
    positions: tuple[int, ...]
    """Where each of the model's sites stands among them."""
    bath_positions: tuple[int, ...]

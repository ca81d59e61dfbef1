"""A state of one site, or of all, as a density matrix."""

from numbers import Integral
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.sites import TWO_LEVELS, WHICH_LEVEL, Site
from clik_hpc.models.language.messages import brief

Level = Annotated[int, Field(ge=0)]


def _as_number(text: str) -> str:
    complex(text.replace(" ", ""))
    return text.replace(" ", "")


Amplitude = float | Annotated[str, AfterValidator(_as_number)]
"""A complex one is text, such as "0.5j"."""
Ket = tuple[Amplitude, ...]
Pattern = Annotated[tuple[Level | Ket | tuple[Ket, ...], ...], Field(min_length=1)]
"""For each site a level, a ket or a density matrix, repeated along the chain; or one for all sites."""


def site_state(site: Site, state: Any) -> np.ndarray:
    """From a ket, a density matrix or the value of n (the level, if n does not tell the levels apart).

    On a boson that is cut, a state may leave out the higher levels, since the run may choose their number.
    """
    d = site.dimension
    if not isinstance(state, Integral):
        given = np.shape(state.full() if hasattr(state, "full") else np.array(state, dtype=object))[:1]
        levels = given[0] if site.is_cut and given and 1 < given[0] < d else d
        return np.pad(density_matrix(state, levels), (0, d - levels))
    if site.name == TWO_LEVELS and site.built_in:
        raise InputError(f"the level {state}: {WHICH_LEVEL}")
    labels = site.number if len(set(site.number)) == d else np.arange(d)
    if state not in labels:
        raise InputError(f"a {site.name} site has no level {state}, only {brief(sorted(labels.tolist()))}")
    return np.diag(labels == state).astype(complex)


def density_matrix(state: Any, dimension: int) -> np.ndarray:
    """Of trace 1, from a ket or a density matrix: a QuTiP object or an array."""
    try:
        array = np.array(state.full() if hasattr(state, "full") else state, dtype=complex)
    except (TypeError, ValueError):
        array = np.zeros(0)
    matrix = np.outer(array, array.conj()) if array.shape in ((dimension,), (dimension, 1)) else array
    if matrix.shape != (dimension,) * 2 or not np.isfinite(matrix).all() or not np.trace(matrix).real > 0:
        raise InputError(
            f"expected a level, a ket of {dimension} entries or a density matrix, not {brief(state)}"
        )
    return matrix / np.trace(matrix)

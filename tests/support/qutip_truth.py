"""A model beside the Liouvillian that QuTiP makes of the same operators."""

from itertools import product

import numpy as np
import qutip
from support.dense_generator import elements


def on_sites(local, dimensions):
    """`local` on each site in turn."""
    return [qutip.expand_operator(local, dimensions, k) for k in range(len(dimensions))]


def assert_generator_is(model, liouvillian, kept=None):
    """The MPO, entry by entry. `kept` chooses the states of the Hilbert space."""
    dimensions = model.site_dimensions
    basis = np.array(list(product(*(range(d * d) for d in dimensions))))
    kets, bras = (np.ravel_multi_index(tuple(x.T), dimensions) for x in np.divmod(basis, dimensions))
    inside = np.ones(len(basis), bool) if kept is None else kept[kets] & kept[bras]
    stacked = (kets + np.prod(dimensions) * bras)[inside]
    expected = liouvillian.full()[np.ix_(stacked, stacked)]
    np.testing.assert_allclose(elements(model.generator().mpo, basis[inside]), expected, atol=1e-12)


def slow_modes(liouvillian, entries=None):
    """Each distinct eigenvalue but 0, slowest first, with im ≥ 0. `entries` masks the entries of ρ."""
    matrix = liouvillian.full()
    if entries is not None:
        stacked = np.flatnonzero(entries.T)
        matrix = matrix[np.ix_(stacked, stacked)]
    values = np.linalg.eigvals(matrix)
    folded = values.real + 1j * np.abs(values.imag)
    folded = folded[np.lexsort((folded.imag, -folded.real.round(8)))]
    distinct = folded[~np.tril(np.abs(folded[:, None] - folded) < 1e-7, -1).any(axis=1)]
    return distinct[np.abs(distinct) > 1e-9]

"""The local solver against a sparse direct solution, on vectors short and long enough to be sketched."""

import numpy as np
import pytest
import scipy.sparse as sparse
from scipy.sparse.linalg import gmres, spsolve

from clik_hpc.mps.solvers.correction import correction


@pytest.mark.parametrize("size", [300, 30_000])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_the_correction_solves_its_bordered_equation(size, dtype):
    random = np.random.default_rng(size)
    right, left, residual, hops = random.normal(size=(4, size)) + 1j * random.normal(size=(4, size))
    right, left = (v / np.linalg.norm(v) for v in (right, left + right))
    diagonal, shift = -3 - 5 * random.random(size) + 0j, 0.1 + 0.2j
    matrix = sparse.diags([diagonal, hops[1:], 0.3 * hops[2:].conj()], [0, 1, -2], format="csr")

    def act(vector, out):
        out[:] = matrix @ vector

    inverse = (1 / (diagonal - shift)).astype(dtype)
    found, unsolved = correction(act, residual, shift, inverse, right[None], left[None], 40, 1e-5, 0, 0)
    free, response = spsolve(matrix - shift * sparse.identity(size), np.column_stack([-residual, right])).T
    exact = free - response * np.vdot(left, free) / np.vdot(left, response)
    assert not unsolved
    assert np.linalg.norm(found - exact) < 1e-4 * np.linalg.norm(exact)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("skew", [0.0, 0.3, 0.9])
def test_short_recurrences_gain_as_much_as_full_gmres(dtype, skew):
    """On a slow, non-normal problem, against SciPy's GMRES with as many products."""
    size, products, random = 40_000, 120, np.random.default_rng(0)
    residual = np.append(0, random.normal(size=size - 1)).astype(complex)
    hops = np.append(0, np.full(size - 2, 0.5))  # the first entry, which is the mode, stands alone
    diagonal = -1.001 + 0.02j * random.normal(size=size)
    matrix = sparse.diags([diagonal, (1 + skew) * hops, (1 - skew) * hops], [0, 1, -1], format="csr")
    mode = np.eye(1, size, dtype=complex)

    def act(vector, out):
        out[:] = matrix @ vector

    found, unsolved = correction(act, residual, 0, np.ones(size, dtype), mode, mode, products, 1e-9, 0, 0)
    best, _ = gmres(matrix, -residual, rtol=1e-12, restart=products, maxiter=1)
    assert unsolved
    assert np.linalg.norm(matrix @ found + residual) < 1.05 * np.linalg.norm(matrix @ best + residual)

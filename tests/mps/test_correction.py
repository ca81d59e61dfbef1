"""The local solver against a sparse direct solution, on vectors short and long enough to be sketched."""

import numpy as np
import pytest
import scipy.sparse as sparse
from scipy.sparse.linalg import spsolve

from clik_hpc.mps.correction import correction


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

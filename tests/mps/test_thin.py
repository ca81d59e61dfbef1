"""The real forms of complex products, against NumPy's, also where they are sliced."""

import numpy as np
import pytest

from clik_hpc.mps import thin

SHAPES = [(1, 1, 1), (3, 40, 7), (40, 3, 7), (5, 5, 0), (20, 300, 170), (300, 20, 170)]


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("shape", SHAPES)
def test_products(shape, dtype):
    (m, n, k), random, real = shape, np.random.default_rng(0), np.finfo(dtype)

    def matrix(*sizes):
        return (random.normal(size=sizes) + 1j * random.normal(size=sizes)).astype(dtype)

    def flat(array):
        return np.ascontiguousarray(array).ravel().view(real.dtype)

    wide, b, c = matrix(m, k + 2), matrix(k, n), matrix(m, n)
    a, work = wide[:, :k], np.full(4 * max(m * (n + k), n * k), np.nan, real.dtype)
    close = {"atol": 1e3 * real.eps, "rtol": 0}
    thin.times(shape, flat(wide), k + 2, flat(b), flat(c), work)
    np.testing.assert_allclose(c, a @ b, **close)
    c[:] = np.nan
    thin.times_transpose(shape, flat(a), flat(b.T), flat(c), work)
    np.testing.assert_allclose(c, a @ b, **close)
    thin.add_adjoint_times(shape, flat(a.conj().T), flat(b), flat(c), work)
    np.testing.assert_allclose(c, 2 * a @ b, **close)

"""Thin complex products against NumPy's, at every edge of a tile."""

from itertools import product

import numpy as np
import pytest

from clik_hpc.mps.kernels import thin
from clik_hpc.mps.kernels.simd import VECTOR_BYTES


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_products_write_their_result_and_nothing_else(dtype):
    random, close = np.random.default_rng(0), {"atol": 1e3 * np.finfo(dtype).eps, "rtol": 0}

    def matrix(*sizes):
        return (random.normal(size=sizes) + 1j * random.normal(size=sizes)).astype(dtype)

    def padded(array):
        return np.append(array, np.full(VECTOR_BYTES // array.itemsize, np.nan, dtype))

    for shape in product(range(1, 8), [*range(1, 19), 40], [0, 1, 3, 8, 21]):
        m, n, k = shape
        wide, b, c = matrix(m, k + 2), matrix(k, n), np.full(m * n + 16, 7, dtype)
        a = wide[:, :k]
        expected = np.append(a @ b, c[m * n :])
        thin.times(shape, padded(wide), k + 2, padded(b), c)
        np.testing.assert_allclose(c, expected, **close)
        c[: m * n] = np.nan
        thin.times_transpose(shape, padded(a), padded(b.T), c)
        np.testing.assert_allclose(c, expected, **close)

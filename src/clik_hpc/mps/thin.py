"""Complex products with a thin factor, each as one real GEMM.

With AVX-512, OpenBLAS multiplies small real matrices where they lie. Complex ones it copies first, which for
a thin factor costs as much as the product. Here only the thin factor or the result is rearranged.

Arrays are real views of complex ones; shapes and strides count complex numbers. Indices are unsigned, so that
the loops have no test for wrap-around. `work` holds 4 m (n + k) numbers, or 4 n k for `times_transpose`.
"""

import numpy as np
from numpy import uint64

from clik_hpc.mps.blas import PLAIN, TRANSPOSED, gemm
from clik_hpc.mps.compiled import kernel
from clik_hpc.mps.simd import AVX_512

Shape = tuple[int, int, int]
"""(m, n, k), for c[m, n] and a sum over k."""

THIN = 32 if AVX_512 else 0
"""Where all three sizes are larger, the complex GEMM is as quick. Without AVX-512 it always is."""
_IN_PLACE = 1_000_000  # the largest m n k that OpenBLAS does not copy


@kernel
def _sliced(
    how: tuple[int, int], shape: Shape, a: np.ndarray, b: np.ndarray, c: np.ndarray, strides: Shape
) -> None:
    """A real GEMM, in slices of c's longer side that are small enough."""
    m, n, k = shape
    size = max(_IN_PLACE // max(min(m, n) * k, 1) // 16, 1) * 16
    for i in range(0, max(m, n), size):
        if m >= n:
            rows = a[i * (strides[0] if how[0] == PLAIN else 1) :]
            gemm(how, (min(size, m - i), n, k), rows, b, c[i * strides[2] :], strides, 1.0, 0.0)
        else:
            columns = b[i * (1 if how[1] == PLAIN else strides[1]) :]
            gemm(how, (m, min(size, n - i), k), a, columns, c[i:], strides, 1.0, 0.0)


@kernel
def times(shape: Shape, a: np.ndarray, stride: int, b: np.ndarray, c: np.ndarray, work: np.ndarray) -> None:
    """c = a b, where a's rows lie `stride` apart."""
    m, n, k = shape
    if n < m:
        for i in range(k):
            row, plain, turned = 2 * i * n, 4 * i * n, (4 * i + 2) * n
            for j in range(n):
                re, im = b[uint64(row + 2 * j)], b[uint64(row + 2 * j + 1)]
                work[uint64(plain + 2 * j)], work[uint64(plain + 2 * j + 1)] = re, im
                work[uint64(turned + 2 * j)], work[uint64(turned + 2 * j + 1)] = -im, re
        _sliced((PLAIN, PLAIN), (m, 2 * n, 2 * k), a, work, c, (2 * stride, 2 * n, 2 * n))
        return
    parts = work[4 * m * n :]
    for i in range(m):
        row, real, imaginary = 2 * i * stride, 2 * i * k, (2 * i + 1) * k
        for j in range(k):
            parts[uint64(real + j)] = a[uint64(row + 2 * j)]
            parts[uint64(imaginary + j)] = a[uint64(row + 2 * j + 1)]
    _sliced((PLAIN, PLAIN), (2 * m, 2 * n, k), parts, b, work, (k, 2 * n, 2 * n))
    for i in range(m):
        row, real, imaginary = 2 * i * n, 4 * i * n, (4 * i + 2) * n
        for j in range(n):
            c[uint64(row + 2 * j)] = work[uint64(real + 2 * j)] - work[uint64(imaginary + 2 * j + 1)]
            c[uint64(row + 2 * j + 1)] = work[uint64(real + 2 * j + 1)] + work[uint64(imaginary + 2 * j)]


@kernel
def times_transpose(shape: Shape, a: np.ndarray, b: np.ndarray, c: np.ndarray, work: np.ndarray) -> None:
    """c = a bᵀ."""
    m, n, k = shape
    for i in range(n):
        row, real, imaginary = 2 * i * k, 4 * i * k, (4 * i + 2) * k
        for j in range(k):
            re, im = b[uint64(row + 2 * j)], b[uint64(row + 2 * j + 1)]
            work[uint64(real + 2 * j)], work[uint64(real + 2 * j + 1)] = re, -im
            work[uint64(imaginary + 2 * j)], work[uint64(imaginary + 2 * j + 1)] = im, re
    _sliced((PLAIN, TRANSPOSED), (m, 2 * n, 2 * k), a, work, c, (2 * k, 2 * k, 2 * n))


@kernel
def add_adjoint_times(shape: Shape, a: np.ndarray, b: np.ndarray, c: np.ndarray, work: np.ndarray) -> None:
    """c += a† b."""
    m, n, k = shape
    _sliced((TRANSPOSED, PLAIN), (2 * m, 2 * n, k), a, b, work, (2 * m, 2 * n, 2 * n))
    for i in range(m):
        row, real, imaginary = 2 * i * n, 4 * i * n, (4 * i + 2) * n
        for j in range(n):
            c[uint64(row + 2 * j)] += work[uint64(real + 2 * j)] + work[uint64(imaginary + 2 * j + 1)]
            c[uint64(row + 2 * j + 1)] += work[uint64(real + 2 * j + 1)] - work[uint64(imaginary + 2 * j)]

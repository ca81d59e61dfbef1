"""BLAS and LAPACK on row-major matrices that lie at offsets in flat buffers.

The routines are SciPy's. They are linked by name, not by address, so that kernels can be cached on disk.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic

from clik_hpc.mps.kernels.compiled import inner, kernel

PLAIN, TRANSPOSED, ADJOINT = ord("N"), ord("T"), ord("C")
_LOWER, _VECTORS = ord("L"), ord("V")
_COMPLEX = {"c": types.complex64, "z": types.complex128}
_REAL = {"s": types.float32, "d": types.float64}


def _routine(library: str, name: str, numbers: dict[str, Any] = _COMPLEX) -> Any:
    """A Fortran routine that takes a tuple, in the precision of its first array.

    Arrays go as pointers, and numbers and characters by reference.
    """
    symbols = {}
    for letter, number in numbers.items():
        symbols[number] = f"clik_hpc_{letter}{name}"
        address = get_cython_function_address(f"scipy.linalg.cython_{library}", letter + name)
        binding.add_symbol(symbols[number], address)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = next(kind.dtype for kind in signature.args[0] if isinstance(kind, types.Array))
        pointers, symbol = [], symbols[number]
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True):
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            else:
                wanted = types.int32 if isinstance(kind, types.Integer) else number
                pointer = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, wanted))
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)
        return context.get_dummy_value()

    def call(_context: Any, arguments: Any) -> Any:
        return types.void(arguments), generate

    call.__name__ = name
    return intrinsic(call)


_gemm = _routine("blas", "gemm", _COMPLEX | _REAL)
_gemv, _trsm = (_routine("blas", name) for name in ("gemv", "trsm"))
_heevd, _potrf, _gelqf, _unglq = (_routine("lapack", n) for n in ("heevd", "potrf", "gelqf", "unglq"))


@inner
def gemm(
    how: tuple[int, int],
    shape: tuple[int, int, int],
    a: np.ndarray,
    b: np.ndarray,
    c: np.ndarray,
    strides: tuple[int, int, int],
    alpha: complex,
    beta: complex,
) -> None:
    """c[m, n] = alpha · how(a)[m, k] how(b)[k, n] + beta · c, for shape = (m, n, k)."""
    m, n, k = shape
    if m > 0 and n > 0:
        lda, ldb, ldc = max(strides[0], 1), max(strides[1], 1), strides[2]
        _gemm((how[1], how[0], n, m, k, alpha, b, ldb, a, lda, beta, c, ldc))


@kernel
def remove_overlaps(rows: np.ndarray, count: int, vector: np.ndarray, overlaps: np.ndarray) -> None:
    """One pass of classical Gram-Schmidt against the first `count` rows."""
    size = len(vector)
    _gemv((ADJOINT, size, count, 1 + 0j, rows, size, vector, 1, 0j, overlaps, 1))
    subtract_rows(rows, count, overlaps, 1 + 0j, vector)


@inner
def subtract_rows(
    rows: np.ndarray, count: int, weights: np.ndarray, scale: complex, vector: np.ndarray
) -> None:
    """vector = scale · vector − Σ weights[k] rows[k], over the first `count` rows."""
    _gemv((PLAIN, len(vector), count, -1 + 0j, rows, len(vector), weights, 1, scale, vector, 1))


@kernel
def hermitian_eigen(matrix: np.ndarray, n: int, values: np.ndarray) -> None:
    """Overwrite `matrix` with V†, for its eigenvectors V; `values` rise."""
    work = np.empty(n * n + 66 * n + 1, np.complex128)
    real = np.empty(2 * n * n + 5 * n + 1, np.float64)
    whole = np.empty(5 * n + 3, np.int32)
    info = np.zeros(1, np.int32)
    _heevd(
        (_VECTORS, _LOWER, n, matrix, n, values, work, len(work), real, len(real), whole, len(whole), info)
    )
    if info[0] != 0:
        raise FloatingPointError("an eigendecomposition did not converge")


@kernel
def polish_columns(matrix: np.ndarray, rows: int, columns: int, stride: int) -> None:
    """Make nearly orthonormal columns orthonormal, by Cholesky QR."""
    gram = np.empty(columns * columns, np.complex128)
    info = np.zeros(1, np.int32)
    _gemm((PLAIN, ADJOINT, columns, columns, rows, 1 + 0j, matrix, stride, matrix, stride, 0j, gram, columns))
    _potrf((_LOWER, columns, gram, columns, info))
    if info[0] != 0:
        raise FloatingPointError("a bond basis lost its rank")
    _trsm((_LOWER, _LOWER, PLAIN, PLAIN, columns, rows, 1 + 0j, gram, columns, matrix, stride))


@kernel
def householder_columns(matrix: np.ndarray, rows: int, columns: int) -> None:
    """Overwrite the first min(rows, columns) columns with an orthonormal basis that spans them all."""
    rank = min(rows, columns)
    tau = np.empty(rank, np.complex128)
    work = np.empty(64 * columns, np.complex128)
    info = np.zeros(1, np.int32)
    _gelqf((columns, rows, matrix, columns, tau, work, len(work), info))
    _unglq((rank, rows, rank, matrix, columns, tau, work, len(work), info))

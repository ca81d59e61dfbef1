"""Complex products with a thin factor, read where they lie.

OpenBLAS copies both factors first, which for such blocks costs more than the product. Here each tile of the
result stays in registers. Shapes are (m, n, k), for c[m, n] and a sum over k.
"""

from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from clik_hpc.mps.kernels.blas import PLAIN, TRANSPOSED, gemm
from clik_hpc.mps.kernels.compiled import inner
from clik_hpc.mps.kernels.simd import AVX2, VECTOR_BYTES, Vectors

THIN = 48 if AVX2 else 0
"""Where all three sizes are larger, copying pays, and BLAS takes over."""


def _intrinsic(name: str, emit: Any) -> Any:
    """Takes a, b, c and a tuple of integers."""

    def call(_context: Any, a: Any, b: Any, c: Any, numbers: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            v = Vectors(context, builder, c)
            data = (v.data(kind, array) for kind, array in zip((a, b, c), arguments, strict=False))
            emit(v, builder, *data, *cgutils.unpack_tuple(builder, arguments[3]))
            return context.get_dummy_value()

        return types.void(a, b, c, types.UniTuple(types.int64, len(numbers))), generate

    call.__name__ = name
    return intrinsic(call)


def _offset(builder: Any, start: Any, count: int, stride: Any) -> Any:
    return builder.add(start, builder.mul(start.type(count), stride))


def _accumulate(v: Vectors, builder: Any, total: Any, a: Any, b: Any) -> None:
    builder.store(v.add_product(builder.load(total), a, b), total)


def _outer_tile(rows: int, vectors: int) -> Any:
    """Numbers of a, spread, times rows of b. The last vector holds `rest` numbers."""

    def emit(v: Vectors, builder: Any, a: Any, b: Any, c: Any, *numbers: Any) -> None:
        a_at, a_row, b_at, c_at, n, k, rest = numbers
        width, places = n.type(v.lanes // 2), [(i, j) for i in range(rows) for j in range(vectors)]
        sums = {place: [cgutils.alloca_once_value(builder, v.zero) for _ in range(2)] for place in places}
        with cgutils.for_range(builder, k) as loop:
            column, row = builder.add(a_at, loop.index), builder.add(b_at, builder.mul(loop.index, n))
            loaded = [v.load(b, _offset(builder, row, j, width)) for j in range(vectors)]
            for i in range(rows):
                number = builder.gep(a, [_offset(builder, column, i, a_row)])
                for part in range(2):
                    factor = v.spread(builder.load(cgutils.gep_inbounds(builder, number, 0, part)))
                    for j in range(vectors):
                        _accumulate(v, builder, sums[i, j][part], factor, loaded[j])

        def finish(mask: Any) -> None:
            signs = v.alternating(-1.0)
            for (i, j), (real, imaginary) in sums.items():
                at, kept = (
                    _offset(builder, _offset(builder, c_at, i, n), j, width),
                    mask if j == vectors - 1 else None,
                )
                total = v.add_product(builder.load(real), v.swapped(builder.load(imaginary)), signs)
                v.store(total, c, at, kept)

        with builder.if_else(builder.icmp_signed(">=", rest, width)) as (whole, partial):
            with whole:
                finish(None)
            with partial:
                finish(v.first(rest))

    return _intrinsic(f"outer_{rows}_{vectors}", emit)


def _inner_tile(rows: int, columns: int) -> Any:
    """Rows of a dotted with rows of b."""

    def emit(v: Vectors, builder: Any, a: Any, b: Any, c: Any, *numbers: Any) -> None:
        a_at, b_at, c_at, n, k = numbers
        width, places = n.type(v.lanes // 2), [(i, j) for i in range(rows) for j in range(columns)]
        sums = {place: [cgutils.alloca_once_value(builder, v.zero) for _ in range(2)] for place in places}

        def add(at: Any, mask: Any) -> None:
            lower = [v.load(b, _offset(builder, builder.add(b_at, at), j, k), mask) for j in range(columns)]
            for i in range(rows):
                upper = v.load(a, _offset(builder, builder.add(a_at, at), i, k), mask)
                for part, factor in enumerate((upper, v.swapped(upper))):
                    for j in range(columns):
                        _accumulate(v, builder, sums[i, j][part], factor, lower[j])

        rest = builder.urem(k, width)
        with cgutils.for_range(builder, builder.udiv(k, width)) as loop:
            add(builder.mul(loop.index, width), None)
        add(builder.sub(k, rest), v.first(rest))
        for (i, j), (same, crossed) in sums.items():
            real, imaginary = builder.fmul(builder.load(same), v.alternating(1.0)), builder.load(crossed)
            # Neighbouring lanes first, which pairs the real part with the imaginary one; then halves.
            even, odd = (
                [lane + s + v.lanes * p for lane in range(0, v.lanes, 2) for p in (0, 1)] for s in (0, 1)
            )
            total = builder.fadd(v.shuffled(real, even, imaginary), v.shuffled(real, odd, imaginary))
            while (half := total.type.count // 2) > 1:
                total = builder.fadd(v.shuffled(total, range(half)), v.shuffled(total, range(half, 2 * half)))
            address = builder.gep(c, [builder.add(_offset(builder, c_at, i, n), n.type(j))])
            builder.store(total, builder.bitcast(address, total.type.as_pointer()), align=4)

    return _intrinsic(f"inner_{rows}_{columns}", emit)


_outer_32, _outer_22, _outer_12, _outer_31, _outer_21, _outer_11 = (
    _outer_tile(rows, vectors) for vectors in (2, 1) for rows in (3, 2, 1)
)
_inner_22, _inner_21, _inner_12, _inner_11 = (
    _inner_tile(rows, columns) for rows in (2, 1) for columns in (2, 1)
)


@inner
def times(shape: tuple[int, int, int], a: np.ndarray, stride: int, b: np.ndarray, c: np.ndarray) -> None:
    """c = a b. The rows of a lie `stride` apart, and b needs a vector's room after its end."""
    (m, n, k), width = shape, VECTOR_BYTES // c.itemsize
    if min(m, n, k) > THIN:
        gemm((PLAIN, PLAIN), shape, a, b, c, (stride, n, n), 1 + 0j, 0j)
        return
    for j in range(0, n, 2 * width):  # a strip of b stays in the first cache
        for i in range(0, m, 3):
            wide = n - j > width
            numbers = (i * stride, stride, j, i * n + j, n, k, n - j - wide * width)
            if wide:
                if m - i > 2:
                    _outer_32(a, b, c, numbers)
                elif m - i == 2:
                    _outer_22(a, b, c, numbers)
                else:
                    _outer_12(a, b, c, numbers)
            elif m - i > 2:
                _outer_31(a, b, c, numbers)
            elif m - i == 2:
                _outer_21(a, b, c, numbers)
            else:
                _outer_11(a, b, c, numbers)


@inner
def times_transpose(shape: tuple[int, int, int], a: np.ndarray, b: np.ndarray, c: np.ndarray) -> None:
    """c = a bᵀ."""
    m, n, k = shape
    if min(m, n, k) > THIN:
        gemm((PLAIN, TRANSPOSED), shape, a, b, c, (k, k, n), 1 + 0j, 0j)
        return
    for i in range(0, m, 2):
        for j in range(0, n, 2):
            numbers = (i * k, j * k, i * n + j, n, k)
            if m - i > 1:
                if n - j > 1:
                    _inner_22(a, b, c, numbers)
                else:
                    _inner_21(a, b, c, numbers)
            elif n - j > 1:
                _inner_12(a, b, c, numbers)
            else:
                _inner_11(a, b, c, numbers)

"""Explicit vector instructions on complex arrays. Rows are too short for a compiler's own vector loops."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils, config, types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

_CHOSEN: str | None = config.CPU_FEATURES  # type: ignore[attr-defined]
_FEATURES = (get_host_cpu_features() if _CHOSEN is None else _CHOSEN).split(",")
AVX2 = "+avx2" in _FEATURES
VECTOR_BYTES = 64 if "+avx512f" in _FEATURES else 32
MOST_LANES = VECTOR_BYTES // 8
"""Complex numbers in a vector, in single precision."""
_PERMUTE = {32: "llvm.x86.avx2.permps", 64: "llvm.x86.avx512.permvar.sf.512"}
_AHEAD = 3  # vectors: the processor's own prefetcher cannot follow hundreds of rows
_INDEX = ir.IntType(32)


class Vectors:
    """Emits instructions on vectors in the precision of the array type `kind`."""

    def __init__(self, context: Any, builder: Any, kind: Any) -> None:
        self._context, self._builder, self._bits = context, builder, kind.dtype.underlying_float.bitwidth
        self.lanes = 8 * VECTOR_BYTES // self._bits
        self.real = context.get_value_type(kind.dtype.underlying_float)
        self.type = ir.VectorType(self.real, self.lanes)
        self.zero = ir.Constant(self.type, None)

    def data(self, kind: Any, array: Any) -> Any:
        return self._context.make_array(kind)(self._context, self._builder, array).data

    def shuffled(self, vector: Any, lanes: Iterable[int], other: Any = None) -> Any:
        return self._builder.shuffle_vector(vector, vector if other is None else other, _indices(lanes))

    def choice(self, offsets: Any, part: int) -> Any:
        """For `permuted`: both parts of number j come from the real (0) or imaginary part of offsets[j]."""
        builder, half = self._builder, self._bits // 32
        pointer = builder.bitcast(offsets, ir.VectorType(_INDEX, self.lanes // 2).as_pointer())
        words = range(VECTOR_BYTES // 4)
        numbers = self.shuffled(builder.load(pointer, align=4), (k // (2 * half) for k in words))
        firsts = builder.mul(numbers, _indices(2 * half for _ in words))
        return builder.add(firsts, _indices(part * half + k % half for k in words))

    def permuted(self, vector: Any, choice: Any) -> Any:
        """Its k-th 4 bytes come from place choice[k]."""
        builder, words = self._builder, ir.VectorType(ir.FloatType(), VECTOR_BYTES // 4)
        old, new = builder.bitcast(vector, words), ir.Constant(words, None)
        if AVX2:
            new = self._call(_PERMUTE[VECTOR_BYTES], words, old, choice)
        else:
            for k in map(_INDEX, range(words.count)):
                word = builder.extract_element(old, builder.extract_element(choice, k))
                new = builder.insert_element(new, word, k)
        return builder.bitcast(new, self.type)

    def spread(self, value: Any) -> Any:
        blank = ir.Constant(ir.VectorType(value.type, self.lanes), ir.Undefined)
        return self.shuffled(self._builder.insert_element(blank, value, _INDEX(0)), [0] * self.lanes)

    def swapped(self, vector: Any) -> Any:
        """With real and imaginary parts exchanged."""
        return self.shuffled(vector, (k ^ 1 for k in range(self.lanes)))

    def alternating(self, first: float) -> Any:
        return ir.Constant(self.type, [first, -first] * (self.lanes // 2))

    def add_product(self, total: Any, a: Any, b: Any) -> Any:
        return self._builder.fadd(total, self._builder.fmul(a, b, flags=["contract"]), flags=["contract"])

    def first(self, count: Any) -> Any:
        """The mask of the first `count` complex numbers."""
        limit = self.spread(self._builder.trunc(count, _INDEX))
        return self._builder.icmp_signed("<", _indices(k // 2 for k in range(self.lanes)), limit)

    def load(self, data: Any, at: Any, mask: Any = None) -> Any:
        if mask is None:
            return self._builder.load(self._address(data, at), align=self._bits // 8)
        return self._masked(
            "load", self.type, self._address(data, at), _INDEX(self._bits // 8), mask, self.zero
        )

    def store(self, vector: Any, data: Any, at: Any, mask: Any = None) -> None:
        if mask is None:
            self._builder.store(vector, self._address(data, at), align=self._bits // 8)
        else:
            self._masked(
                "store", ir.VoidType(), vector, self._address(data, at), _INDEX(self._bits // 8), mask
            )

    def prefetch(self, data: Any, at: Any) -> None:
        address = self._builder.bitcast(self._builder.gep(data, [at]), cgutils.voidptr_t)
        self._call("llvm.prefetch.p0", ir.VoidType(), address, _INDEX(0), _INDEX(2), _INDEX(1))

    def _address(self, data: Any, at: Any) -> Any:
        return self._builder.bitcast(self._builder.gep(data, [at]), self.type.as_pointer())

    def _masked(self, verb: str, result: Any, *operands: Any) -> Any:
        return self._call(f"llvm.masked.{verb}.v{self.lanes}f{self._bits}.p0", result, *operands)

    def _call(self, name: str, result: Any, *operands: Any) -> Any:
        prototype = ir.FunctionType(result, [operand.type for operand in operands])
        return self._builder.call(
            cgutils.get_or_insert_function(self._builder.module, prototype, name), operands
        )


def _indices(values: Iterable[int]) -> Any:
    listed = list(values)
    return ir.Constant(ir.VectorType(_INDEX, len(listed)), listed)


@contextmanager
def _short_loop(builder: Any, count: Any) -> Iterator[Any]:
    """At least one pass. Unrolling would cost more than the few passes take."""
    entry, body = builder.block, builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    index = builder.phi(count.type)
    yield index
    following, end = builder.add(index, count.type(1)), builder.append_basic_block()
    index.add_incoming(count.type(0), entry)
    index.add_incoming(following, builder.block)
    module = builder.module
    hint = ir.MDValue(module, [module.add_metadata(["llvm.loop.unroll.disable"])], str(len(module.metadata)))
    hint.operands = (hint, *hint.operands)  # LLVM's convention for a loop's name
    builder.cbranch(builder.icmp_signed("<", following, count), body, end).set_metadata("llvm.loop", hint)
    builder.position_at_end(end)


def _scaled_rows(adding: bool) -> Any:
    def call(
        _context: Any, x: Any, source: Any, factors: Any, listed: Any, offsets: Any, numbers: Any
    ) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            v = Vectors(context, builder, x)
            into, rows, table, entries, chosen = map(v.data, signature.args[:5], arguments)
            first, last, at, stride, column, charge, offsets_at = cgutils.unpack_tuple(builder, arguments[5])
            into, rows, table = (
                builder.gep(*each) for each in ((into, [at]), (rows, [column]), (table, [charge]))
            )
            choices = [v.choice(builder.gep(chosen, [offsets_at]), part) for part in (0, 1)]
            with cgutils.for_range(builder, last, start=first) as loop:
                entry = builder.gep(entries, [builder.mul(loop.index, first.type(5))])
                row, count, start, step, term = (
                    builder.load(builder.gep(entry, [first.type(k)])) for k in range(5)
                )
                real, imaginary = (v.permuted(v.load(table, term), choice) for choice in choices)
                imaginary = builder.fmul(imaginary, v.alternating(-1.0))
                with _short_loop(builder, count) as i:
                    here, there = (
                        builder.mul(builder.add(row, i), stride),
                        builder.add(start, builder.mul(i, step)),
                    )
                    values = v.load(rows, there)
                    v.prefetch(rows, builder.add(there, there.type(_AHEAD * v.lanes // 2)))
                    total = v.add_product(builder.fmul(v.swapped(values), imaginary), values, real)
                    v.store(builder.fadd(total, v.load(into, here)) if adding else total, into, here)
            return context.get_dummy_value()

        return types.void(x, source, factors, listed, offsets, types.UniTuple(types.int64, 7)), generate

    call.__name__ = f"scaled_rows_{adding}"
    return intrinsic(call)


set_scaled_rows, add_scaled_rows = map(_scaled_rows, (False, True))
"""For `numbers` = (first, last, at, stride, column, charge, o), each (row, count, start, step, term) of
listed[first:last], each i < count, and as many j as fill one vector:

    x[at + (row + i) · stride + j]  =  or  +=
        factors[term + charge + offsets[o + j]] · source[start + i · step + column + j]

The offsets stay within one vector.
"""

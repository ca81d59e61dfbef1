"""Explicit vector instructions on complex arrays, and the gather of blocks with them.

Rows of a block hold about five numbers. A compiler's own vector loop never starts on so few; one masked
load takes them all.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_FEATURES = binding.get_host_cpu_features()
MASKED_LOADS = bool(_FEATURES.get("avx2"))
VECTOR_BYTES = 64 if _FEATURES.get("avx512f") else 32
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

    def _address(self, data: Any, at: Any) -> Any:
        return self._builder.bitcast(self._builder.gep(data, [at]), self.type.as_pointer())

    def _masked(self, verb: str, result: Any, *operands: Any) -> Any:
        prototype = ir.FunctionType(result, [operand.type for operand in operands])
        name = f"llvm.masked.{verb}.v{self.lanes}f{self._bits}.p0"
        return self._builder.call(
            cgutils.get_or_insert_function(self._builder.module, prototype, name), operands
        )


def _indices(values: Iterable[int]) -> Any:
    listed = list(values)
    return ir.Constant(ir.VectorType(_INDEX, len(listed)), listed)


def _add_scaled(_context: Any, target: Any, at: Any, source: Any, start: Any, count: Any, factor: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        v = Vectors(context, builder, target)
        into, scale = v.data(target, arguments[0]), context.make_complex(builder, factor, arguments[5])
        values = v.load(v.data(source, arguments[2]), arguments[3], v.first(arguments[4]))
        total = v.add_product(v.load(into, arguments[1]), values, v.spread(scale.real))
        signed = builder.fmul(v.spread(scale.imag), v.alternating(-1.0))
        v.store(v.add_product(total, v.swapped(values), signed), into, arguments[1])
        return context.get_dummy_value()

    return types.void(target, types.int64, source, types.int64, types.int64, factor), generate


add_scaled: Any = intrinsic(_add_scaled)
"""target[at:] += factor · source[start:], for `count` numbers or as many as fill one vector.

The target needs room for a whole vector from `at` on: masked stores are very slow on AMD's processors.
"""

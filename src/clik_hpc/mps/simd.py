"""The gather of blocks, in explicit vector instructions.

Rows of a block hold about five numbers. A compiler's own vector loop never starts on so few; one masked
load takes them all. The target is written whole, since masked stores are very slow on AMD's processors.
"""

from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic

AVX_512 = bool(binding.get_host_cpu_features().get("avx512f"))
VECTOR_BYTES = 64
_INDEX = ir.IntType(32)


def _add_scaled(_context: Any, target: Any, at: Any, source: Any, start: Any, count: Any, factor: Any) -> Any:
    bits = target.dtype.underlying_float.bitwidth
    lanes = 8 * VECTOR_BYTES // bits

    def indices(values: Any) -> Any:
        return ir.Constant(ir.VectorType(_INDEX, lanes), list(values))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real = context.get_value_type(target.dtype.underlying_float)
        vector = ir.VectorType(real, lanes)

        def spread(value: Any) -> Any:
            blank = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
            first = builder.insert_element(blank, value, _INDEX(0))
            return builder.shuffle_vector(first, blank, indices([0] * lanes))

        def address(k: int) -> Any:
            data = context.make_array(signature.args[k])(context, builder, arguments[k]).data
            return builder.bitcast(builder.gep(data, [arguments[k + 1]]), vector.as_pointer())

        limit = spread(builder.trunc(arguments[4], _INDEX))
        wanted = builder.icmp_signed("<", indices(k // 2 for k in range(lanes)), limit)
        into, zero = address(0), ir.Constant(vector, None)
        operands = (address(2), _INDEX(bits // 8), wanted, zero)
        prototype = ir.FunctionType(vector, [operand.type for operand in operands])
        load = cgutils.get_or_insert_function(
            builder.module, prototype, f"llvm.masked.load.v{lanes}f{bits}.p0"
        )
        values, total = builder.call(load, operands), builder.load(into, align=bits // 8)
        swapped = builder.shuffle_vector(values, zero, indices(k ^ 1 for k in range(lanes)))
        scale = context.make_complex(builder, factor, arguments[5])
        signed = builder.fmul(spread(scale.imag), ir.Constant(vector, [-1.0, 1.0] * (lanes // 2)))
        for a, b in ((values, spread(scale.real)), (swapped, signed)):
            total = builder.fadd(total, builder.fmul(a, b, flags=["contract"]), flags=["contract"])
        builder.store(total, into, align=bits // 8)
        return context.get_dummy_value()

    return types.void(target, types.int64, source, types.int64, types.int64, factor), generate


add_scaled: Any = intrinsic(_add_scaled)
"""target[at:] += factor · source[start:], for `count` numbers or as many as fill one vector.

The target must have room for a whole vector from `at` on.
"""

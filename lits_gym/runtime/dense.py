"""A layer of a small neural network, for kernels.

Its loops are so short that the compiler's own vectors spend three quarters of the time on setting them up.
So the innermost block is written as vector instructions, which LLVM fits to any processor.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, overload

LANES = 16  # the inputs' columns are worked out so many at a time, so arrays need room for that
_UNITS = 4  # in a block. Their sums stay in registers.


def dense(weights: Any, bias: Any, least: float, inputs: Any, outputs: Any, count: int) -> None:
    """outputs = max(weights · inputs + bias, least), in float32, for at least the first `count` columns."""
    sums = weights @ inputs[: weights.shape[1], :count] + bias[: len(weights), None]
    outputs[: len(weights), :count] = np.maximum(sums, least)


@overload(dense, strict=False)
def _compile_dense(weights: Any, bias: Any, least: Any, inputs: Any, outputs: Any, count: Any) -> Any:
    def blocks(weights: Any, bias: Any, least: Any, inputs: Any, outputs: Any, count: Any) -> None:
        last, floor = len(weights) - 1, np.float32(least)
        for lane in range(0, count, LANES):
            for unit in range(0, len(weights), _UNITS):
                units = unit, min(unit + 1, last), min(unit + 2, last), min(unit + 3, last)
                _block(weights, bias, floor, inputs, outputs, units, lane)  # type: ignore[call-arg]

    return blocks


@intrinsic
def _block(
    _: Any, weights: Any, bias: Any, least: Any, inputs: Any, outputs: Any, units: Any, lane: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), LANES)
        weights, bias, least, inputs, outputs, units, lane = zip(signature.args, arguments, strict=True)

        def address(array: Any, *index: Any) -> Any:
            struct = context.make_array(array[0])(context, builder, array[1])
            return cgutils.get_item_pointer(context, builder, array[0], struct, index)

        def lanes_at(array: Any, row: Any) -> Any:
            return builder.bitcast(address(array, row, lane[1]), vector.as_pointer())

        def in_all_lanes(value: Any) -> Any:
            first = builder.insert_element(vector(None), value, cgutils.int32_t(0))
            return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))

        rows = cgutils.unpack_tuple(builder, units[1])
        sums = [
            cgutils.alloca_once_value(builder, in_all_lanes(builder.load(address(bias, r)))) for r in rows
        ]
        shape = context.make_array(weights[0])(context, builder, weights[1]).shape
        with cgutils.for_range(builder, builder.extract_value(shape, 1)) as loop:
            values = builder.load(lanes_at(inputs, loop.index), align=4)
            for row, total in zip(rows, sums, strict=True):
                weight = in_all_lanes(builder.load(address(weights, row, loop.index)))
                product = builder.fmul(weight, values, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        floor = in_all_lanes(least[1])
        for row, total in zip(rows, map(builder.load, sums), strict=True):
            result = builder.select(builder.fcmp_ordered(">", total, floor), total, floor)
            builder.store(result, lanes_at(outputs, row), align=4)
        return context.get_dummy_value()

    return types.none(weights, bias, least, inputs, outputs, units, lane), generate

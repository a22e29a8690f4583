"""Processor instructions that Numba does not offer.

Each function's Python body defines what it does, and the emitter above it writes the instruction that does the same.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from coalescence.kernels.instructions import INT32, INT64, array_start, call, element_address, instruction
from coalescence.kernels.jit import Records, Words, u64

LINE = 32  # 16-bit integers in a cache line
_INT128 = ir.IntType(128)


def _emit_multiply(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    a, b = (builder.zext(value, _INT128) for value in values)
    product = builder.mul(a, b)
    high = builder.trunc(builder.lshr(product, _INT128(64)), INT64)
    low = builder.trunc(product, INT64)
    return context.make_tuple(builder, signature.return_type, [high, low])


@instruction(lambda a, b: types.UniTuple(types.uint64, 2), _emit_multiply)
def multiply(a: u64, b: u64) -> tuple[u64, u64]:
    """The high and low words of a 128-bit product."""
    high, low = divmod(int(a) * int(b), 2**64)
    return u64(high), u64(low)


def _emit_trailing_zeros(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    is_never_zero = cgutils.true_bit
    return builder.cttz(values[0], is_never_zero)


@instruction(lambda word: types.uint64, _emit_trailing_zeros)
def trailing_zeros(word: u64) -> u64:
    """The position of the lowest set bit of a word that is not zero."""
    lowest_bit = int(word) & -int(word)
    return u64(lowest_bit.bit_length() - 1)


def _emit_count_bits(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.ctpop(values[0])


@instruction(lambda word: types.int64, _emit_count_bits)
def count_bits(word: u64) -> int:
    """How many of a word's bits are set."""
    return int(word).bit_count()


def _emit_word_at(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    bytes_before = builder.mul(values[1], INT64(8))
    first_byte = builder.gep(array_start(context, builder, signature, values), [bytes_before])
    return builder.load(builder.bitcast(first_byte, INT64.as_pointer()), align=1)


@instruction(lambda array, position: types.uint64, _emit_word_at)
def word_at(array: Records, position: int) -> u64:
    """A word of an array of bytes, which are taken eight at a time."""
    return u64(array.view(u64)[position])


def _emit_count_below(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    line_type = ir.VectorType(ir.IntType(16), LINE)
    start = element_address(context, builder, signature, values)
    line = builder.load(builder.bitcast(start, line_type.as_pointer()), align=2)
    # The bound is put into a vector's first lane, and copied from there to all.
    bound = builder.trunc(values[2], line_type.element)
    in_first_lane = builder.insert_element(line_type(None), bound, INT32(0))
    bounds = builder.shuffle_vector(in_first_lane, in_first_lane, ir.VectorType(INT32, LINE)(None))
    is_below = builder.icmp_signed("<", line, bounds)
    count = builder.ctpop(builder.bitcast(is_below, ir.IntType(LINE)))
    return builder.zext(count, INT64)


@instruction(lambda array, start, bound: types.int64, _emit_count_below)
def count_below(array: Records, start: u64, bound: int) -> int:
    """How many of a LINE of 16-bit integers are below a bound."""
    count = 0
    for position in range(LINE):
        count += 1 if array[start + u64(position)] < bound else 0
    return count


def _emit_same_bits(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(values[0], context.get_value_type(signature.return_type))


@instruction(lambda value: types.uint64, _emit_same_bits)
def bits_of(value: float) -> u64:
    """The 64 bits in which a float is stored."""
    return np.float64(value).view(u64)


@instruction(lambda bits: types.float64, _emit_same_bits)
def float_of(bits: u64) -> float:
    """The float that is stored in these bits."""
    return float(bits.view(np.float64))


def _emit_select(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    chosen = builder.select(*values)
    chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
    return chosen


@instruction(lambda condition, if_true, if_false: types.uint64, _emit_select)
def select(condition: bool | np.bool_, if_true: u64, if_false: u64) -> u64:
    """A choice without a branch, for conditions that the processor could not predict."""
    return if_true if condition else if_false


def _emit_rarely(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return call(builder, "llvm.expect.i1", cgutils.bool_t, values[0], cgutils.false_bit)


@instruction(lambda condition: types.boolean, _emit_rarely)
def rarely(condition: bool | np.bool_) -> bool:
    """The condition itself, with a hint to the compiler that it is seldom true."""
    return bool(condition)


def _emit_prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = builder.bitcast(element_address(context, builder, signature, values), cgutils.voidptr_t)
    for_reading, into_nearest_cache, as_data = INT32(0), INT32(3), INT32(1)
    call(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, into_nearest_cache, as_data)
    return context.get_dummy_value()


@instruction(lambda array, position: types.none, _emit_prefetch)
def prefetch(array: Records, position: int | u64) -> None:
    """Start fetching an element from memory."""


def _emit_compare_and_swap(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = element_address(context, builder, signature, values)
    _, _, expected, new = values
    found_and_success = builder.cmpxchg(address, expected, new, "monotonic")
    return builder.extract_value(found_and_success, 0)


@instruction(lambda array, position, expected, new: types.uint64, _emit_compare_and_swap)
def compare_and_swap(array: Words, position: u64, expected: u64, new: u64) -> u64:
    """Atomically store `new` if the element is `expected`. Returns what the element was."""
    found: u64 = array[position]
    if found == expected:
        array[position] = new
    return found

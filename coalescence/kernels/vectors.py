"""Functions of eight numbers at once, in the processor's vector registers. They exist only in compiled code.

Each is declared with a docstring that says what it does, and the emitter above it writes its machine code.
`vector_types` has the types and the operators.
"""

import functools
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types

from coalescence.kernels.instructions import INT32, INT64, array_start, call, element_address, instruction
from coalescence.kernels.jit import Records, inline, u64
from coalescence.kernels.processor import cpu_features
from coalescence.kernels.vector_types import FLOATS, WORDS, VectorType, as_truths, as_vectors, vector_among
from coalescence.kernels.vector_types import WIDTH as WIDTH

Vector: TypeAlias = Any

_WORD_PAIRS = ir.VectorType(INT64, WIDTH // 2)  # the eight words, as four of 64 bits
_SINGLES = ir.VectorType(ir.FloatType(), WIDTH)
_LOW_WORD = 2**32 - 1


# Reading and writing arrays


def _held_by(array: Any) -> VectorType:
    """The type of vector that holds an array's elements."""
    return FLOATS if array.dtype == types.float64 else WORDS


def _vector_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    first = element_address(context, builder, signature, values)
    return builder.bitcast(first, _held_by(signature.args[0]).machine_type.as_pointer())


def _emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_vector_address(context, builder, signature, values), align=4)


@instruction(lambda array, start: _held_by(array), _emit_load)
def load(array: Records, start: int) -> Vector:
    """The eight elements of an array from `start` on."""
    raise NotImplementedError


def _emit_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (vector,) = as_vectors(context, builder, values[2:], signature.args[2:], _held_by(signature.args[0]))
    builder.store(vector, _vector_address(context, builder, signature, values), align=4)
    return context.get_dummy_value()


@instruction(lambda array, start, vector: types.none, _emit_store)
def store(array: Records, start: int, vector: Vector) -> None:
    """Write eight elements of an array, from `start` on."""
    raise NotImplementedError


def _emit_look_up(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.return_type
    if not isinstance(kind, VectorType):
        return builder.zext(builder.load(element_address(context, builder, signature, values)), INT64)
    start = array_start(context, builder, signature, values)
    # Two positions to a 64-bit word, which halves the moves out of the vector registers.
    pairs = builder.bitcast(values[1], _WORD_PAIRS)
    result = kind.machine_type(None)
    for lane in range(WIDTH):
        pair = builder.extract_element(pairs, INT32(lane // 2))
        if lane % 2:
            position = builder.lshr(pair, INT64(32))
        else:
            position = builder.and_(pair, INT64(_LOW_WORD))
        found = builder.load(builder.gep(start, [position]))
        if kind != FLOATS:
            found = builder.trunc(found, INT32) if found.type == INT64 else builder.zext(found, INT32)
        result = builder.insert_element(result, found, INT32(lane))
    return result


@instruction(lambda array, positions: _held_by(array) if vector_among(positions) else types.int64, _emit_look_up)
def look_up(array: Records, positions: Vector) -> Vector:
    """Gather `array[positions]`. It also takes one position in an array of words."""
    return int(array[positions])


def shuffled(builder: Any, one: Any, other: Any, order: list[int]) -> Any:
    """Emit a vector of the lanes that `order` picks from two vectors, which count as one long one."""
    return builder.shuffle_vector(one, other, ir.VectorType(INT32, len(order))(order))


def transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Turn a vector for each of four words into lanes n and n + 4 in vector n, or back."""
    # As for any 4 × 4 matrix: first interleave single words of two rows, and then pairs of words of the results.
    word_orders = [0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]
    pair_orders = [0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15]
    columns = []
    for word_order in word_orders:
        upper = shuffled(builder, rows[0], rows[1], word_order)
        lower = shuffled(builder, rows[2], rows[3], word_order)
        columns += [shuffled(builder, upper, lower, pair_order) for pair_order in pair_orders]
    return columns


def _emit_look_up_quartets(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    quartet = ir.VectorType(INT32, 4)
    start = builder.bitcast(array_start(context, builder, signature, values), quartet.as_pointer())
    found = []
    for lane in range(WIDTH):
        position = builder.zext(builder.extract_element(values[1], INT32(lane)), INT64)
        found.append(builder.load(builder.gep(start, [position]), align=4))
    pairs = [shuffled(builder, found[lane], found[lane + 4], [*range(WIDTH)]) for lane in range(4)]
    return context.make_tuple(builder, signature.return_type, transposed(builder, pairs))


@instruction(lambda array, positions: types.UniTuple(WORDS, 4), _emit_look_up_quartets)
def look_up_quartets(array: Records, positions: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """Gather records of 16 bytes, as a vector for each of their four words."""
    raise NotImplementedError


# Choosing


def _emit_where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    flags = values[0]
    if_true, if_false = as_vectors(context, builder, values[1:], signature.args[1:], signature.return_type)
    if signature.return_type == FLOATS or "+avx2" not in cpu_features():
        return builder.select(as_truths(builder, flags), if_true, if_false)
    operands = (builder.bitcast(value, _SINGLES) for value in (if_false, if_true, flags))
    blended = call(builder, "llvm.x86.avx.blendv.ps.256", _SINGLES, *operands)
    return builder.bitcast(blended, WORDS.machine_type)


@instruction(lambda flags, if_true, if_false: vector_among(if_true, if_false) or WORDS, _emit_where)
def where(flags: Vector, if_true: Vector, if_false: Vector) -> Vector:
    """In each lane, the second argument if the flag is set, and otherwise the third."""
    raise NotImplementedError


def _emit_first_if(sign: str, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    a, b = as_vectors(context, builder, values, signature.args, FLOATS)
    return builder.select(builder.fcmp_ordered(sign, a, b), a, b)


@instruction(lambda a, b: FLOATS, functools.partial(_emit_first_if, ">"))
def larger(a: Vector, b: Vector) -> Vector:
    """The larger of two floats in each lane. It is the second where the first is not a number."""
    raise NotImplementedError


@instruction(lambda a, b: FLOATS, functools.partial(_emit_first_if, "<"))
def smaller(a: Vector, b: Vector) -> Vector:
    """The smaller of two floats in each lane. It is the second where the first is not a number."""
    raise NotImplementedError


# Arithmetic


def _emit_multiply_high(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    # Even and odd lanes apart, which is how the processor multiplies.
    vectors = as_vectors(context, builder, values, signature.args, WORDS)
    a, b = (builder.bitcast(vector, _WORD_PAIRS) for vector in vectors)
    even_lanes = _WORD_PAIRS([_LOW_WORD] * (WIDTH // 2))
    one_lane = _WORD_PAIRS([32] * (WIDTH // 2))
    even = builder.mul(builder.and_(a, even_lanes), builder.and_(b, even_lanes))
    odd = builder.mul(builder.lshr(a, one_lane), builder.lshr(b, one_lane))
    # Take the upper word of each product, from the even ones and the odd ones in turn.
    order = [lane + 1 if lane % 2 == 0 else WIDTH + lane for lane in range(WIDTH)]
    return shuffled(builder, builder.bitcast(even, WORDS.machine_type), builder.bitcast(odd, WORDS.machine_type), order)


@instruction(lambda a, b: WORDS, _emit_multiply_high)
def multiply_high(a: Vector, b: Vector) -> Vector:
    """The upper words of the 64-bit products."""
    raise NotImplementedError


def _emit_lowest_bit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    # AVX2 cannot count zeros. So the lowest bit alone is made a float, whose exponent is its position.
    words = WORDS.machine_type
    alone = builder.and_(values[0], builder.neg(values[0]))
    bits = builder.bitcast(builder.sitofp(alone, _SINGLES), words)
    biased_exponent = builder.and_(builder.lshr(bits, words([23] * WIDTH)), words([255] * WIDTH))
    return builder.sub(biased_exponent, words([127] * WIDTH))


@instruction(lambda words: WORDS, _emit_lowest_bit)
def lowest_bit(words: Vector) -> Vector:
    """The position of the lowest set bit, of words that are not 0."""
    raise NotImplementedError


def _emit_floor(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return call(builder, "llvm.floor.v8f64", FLOATS.machine_type, values[0])


@instruction(lambda floats: FLOATS, _emit_floor)
def floor(floats: Vector) -> Vector:
    """The floats, rounded down."""
    raise NotImplementedError


# Converting


def _emit_as_bits(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    byte = builder.bitcast(as_truths(builder, values[0]), ir.IntType(WIDTH))
    return builder.zext(byte, INT64)


@instruction(lambda flags: types.uint64, _emit_as_bits)
def as_bits(flags: Vector) -> u64:
    """The flags as one word, in which lane n is bit n."""
    raise NotImplementedError


def _emit_signed_floats(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.sitofp(values[0], FLOATS.machine_type)


@instruction(lambda words: FLOATS, _emit_signed_floats)
def signed_floats(words: Vector) -> Vector:
    """Convert to floats words that are taken to have a sign."""
    raise NotImplementedError


def _emit_signed_words(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.fptosi(values[0], WORDS.machine_type)


@instruction(lambda floats: WORDS, _emit_signed_words)
def signed_words(floats: Vector) -> Vector:
    """The floats as words with a sign, rounded towards 0. They must fit."""
    raise NotImplementedError


def _emit_floats_of(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    low, high = values
    interleaved = [lane + half for lane in range(WIDTH) for half in (0, WIDTH)]
    return builder.bitcast(shuffled(builder, low, high, interleaved), FLOATS.machine_type)


@instruction(lambda low, high: FLOATS, _emit_floats_of)
def floats_of(low: Vector, high: Vector) -> Vector:
    """The floats that are stored in these pairs of words."""
    raise NotImplementedError


@inline
def fractions_of(low: Vector, high: Vector) -> Vector:
    """Floats from 0 up to 1, made of all but the lowest 12 bits of these pairs of words."""
    exponent_of_one = 0x3FF00000  # with 52 bits under it, a float lies between 1 and 2
    return floats_of(high << 20 | low >> 12, high >> 12 | exponent_of_one) - 1.0


@inline
def in_every_lane(word: Any, like: Vector) -> Vector:
    """A vector that holds eight of one word. `like` is any vector of words."""
    zeros = like ^ like
    return zeros + word

"""A hash of 128 bits: seven rounds of AES, as in the ARS generator of Salmon et al. (2011).

x86 and ARM have an instruction for a round, and a table does it anywhere else. All three give the same bits. A block is
four words, each a column of AES's state with its first byte lowest.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from coalescence.kernels.instructions import INT32, INT64, call, element_address, instruction
from coalescence.kernels.jit import Ints, inline
from coalescence.kernels.processor import cpu_features
from coalescence.kernels.vector_types import WORDS, VectorType
from coalescence.kernels.vectors import WIDTH, Vector, look_up, shuffled, transposed

ROUNDS = 7
_POLYNOMIAL = 0x11B  # which defines AES's field
KEY_WORDS = 4 * (ROUNDS + 1)
Block = tuple[Vector, Vector, Vector, Vector]  # of words, or of vectors of them
_PAIR = ir.VectorType(INT64, 2)
_QUARTET = ir.VectorType(INT32, 4)
_BYTES = ir.VectorType(ir.IntType(8), 16)


def _doubled(byte: int) -> int:
    """Twice a byte, in AES's field of 256 elements."""
    overflows = byte & 0x80
    return (byte << 1) ^ (_POLYNOMIAL if overflows else 0)


def _substitutions() -> list[int]:
    """AES's S-box: each byte's inverse in the field, put through an affine map."""
    powers = [1]
    while len(powers) < 255:
        powers.append(powers[-1] ^ _doubled(powers[-1]))  # of 3, which reach every element but 0
    inverses = {0: 0} | {power: powers[-exponent] for exponent, power in enumerate(powers)}
    substitutions = []
    for byte in range(256):
        n = inverses[byte]
        shifted = n ^ (n << 1) ^ (n << 2) ^ (n << 3) ^ (n << 4)
        rotated = (shifted ^ (shifted >> 8)) & 0xFF  # what was shifted out comes in again
        substitutions.append(rotated ^ 0x63)
    return substitutions


def _mixed_column(byte: int) -> int:
    """What a byte in the first row adds to its column in a round: itself times 2, 1, 1 and 3."""
    twice = _doubled(byte)
    thrice = twice ^ byte
    return int.from_bytes(bytes([twice, byte, byte, thrice]), "little")


_SUBSTITUTIONS = _substitutions()
# For a byte in the first row. The entries for the other rows are rotations of these.
TABLE = np.array([_mixed_column(byte) for byte in _SUBSTITUTIONS], np.uint32)


def round_keys(key: int) -> list[int]:
    """The words of AES-128's key schedule, as far as they are needed. The key's first byte is its lowest."""
    words = [(key >> shift) & 0xFFFFFFFF for shift in (0, 32, 64, 96)]
    constant = 1
    while len(words) < KEY_WORDS:
        last = words[-1]
        if len(words) % 4 == 0:
            substituted = bytes(_SUBSTITUTIONS[byte] for byte in last.to_bytes(4, "little"))
            last = int.from_bytes(substituted[1:] + substituted[:1], "little") ^ constant
            constant = _doubled(constant)
        words.append(words[-4] ^ last)
    return words


@inline
def _column(keys: Ints, a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    """One column after a round, from the four columns that its bytes are shifted in from."""
    first = look_up(keys, a & 0xFF)
    second = look_up(keys, b >> 8 & 0xFF)
    third = look_up(keys, c >> 16 & 0xFF)
    fourth = look_up(keys, d >> 24)
    # Each row's entry is rotated by one more byte.
    mixed = first ^ (second << 8) ^ (second >> 24) ^ (third << 16) ^ (third >> 16) ^ (fourth << 24) ^ (fourth >> 8)
    return mixed & 0xFFFFFFFF


@inline
def encrypt_by_table(keys: Ints, first: int, block: Block) -> Block:
    """Encrypt a block. `keys` begins with the TABLE, and has the round keys from position `first` on."""
    a, b, c, d = block
    for at in range(first, first + KEY_WORDS, 4):
        if at > first:
            a, b, c, d = (
                _column(keys, a, b, c, d),
                _column(keys, b, c, d, a),
                _column(keys, c, d, a, b),
                _column(keys, d, a, b, c),
            )
        a = a ^ look_up(keys, at)
        b = b ^ look_up(keys, at + 1)
        c = c ^ look_up(keys, at + 2)
        d = d ^ look_up(keys, at + 3)
    return a, b, c, d


def instruction_set() -> str:
    """The best instructions for AES that Numba is compiling for: "vaes", "x86", "arm" or "table"."""
    features = cpu_features()
    if not features & {"+aes", "+crypto"}:  # the second is its older name on ARM
        return "table"
    if "+neon" in features:
        return "arm"
    return "vaes" if {"+vaes", "+avx2"} <= features else "x86"


def _round(builder: Any, instructions: str, state: Any, key: Any) -> Any:
    """Emit the LLVM code of one round."""
    if instructions == "arm":  # it adds its key first, where x86 adds it last
        shifted = call(builder, "llvm.aarch64.crypto.aese", _BYTES, builder.bitcast(state, _BYTES), _BYTES(None))
        mixed = call(builder, "llvm.aarch64.crypto.aesmc", _BYTES, shifted)
        return builder.xor(builder.bitcast(mixed, _QUARTET), key)
    if state.type.count == WIDTH:
        name = "aesenc.256"
        longs = ir.VectorType(INT64, 4)
    else:
        name = "aesenc"
        longs = _PAIR
    done = call(builder, f"llvm.x86.aesni.{name}", longs, builder.bitcast(state, longs), builder.bitcast(key, longs))
    return builder.bitcast(done, state.type)


def _states_of(builder: Any, words: list[Any], is_wide: bool) -> list[Any]:
    """Emit four vectors of words as AES's states. A wide state holds two blocks, which only VAES can take at once."""
    wide_states = transposed(builder, words)
    if is_wide:
        return wide_states
    halves = [0, 1, 2, 3], [4, 5, 6, 7]
    return [shuffled(builder, state, state, half) for state in wide_states for half in halves]


def _words_of(builder: Any, states: list[Any], is_wide: bool) -> list[Any]:
    """Emit the reverse of `_states_of`."""
    if not is_wide:
        states = [shuffled(builder, states[n], states[n + 1], [*range(WIDTH)]) for n in range(0, WIDTH, 2)]
    return transposed(builder, states)


def _encrypted(builder: Any, instructions: str, keys: Any, states: list[Any], is_wide: bool) -> list[Any]:
    """Emit all rounds for some states."""
    for number in range(ROUNDS + 1):
        address = builder.gep(keys, [INT32(4 * number)])
        key = builder.load(builder.bitcast(address, _QUARTET.as_pointer()), align=4)
        if is_wide:
            key = shuffled(builder, key, key, [0, 1, 2, 3] * 2)
        if number == 0:
            states = [builder.xor(state, key) for state in states]
        else:
            states = [_round(builder, instructions, state, key) for state in states]
    return states


def emit_rounds(builder: Any, instructions: str, keys: Any, words: list[Any]) -> list[Any]:
    """Emit the LLVM code that encrypts one block, or eight. `keys` points at the round keys."""
    is_one_block = words[0].type == INT32
    if is_one_block:
        state = _QUARTET(None)
        for position, word in enumerate(words):
            state = builder.insert_element(state, word, INT32(position))
        (state,) = _encrypted(builder, instructions, keys, [state], is_wide=False)
        return [builder.extract_element(state, INT32(position)) for position in range(4)]
    is_wide = instructions == "vaes"
    states = _encrypted(builder, instructions, keys, _states_of(builder, words, is_wide), is_wide)
    return _words_of(builder, states, is_wide)


def _encrypted_type(keys: Any, first: Any, block: Any) -> Any:
    word = WORDS if isinstance(block[0], VectorType) else types.int64
    return types.UniTuple(word, 4)


def _emit_encrypt(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    keys = element_address(context, builder, signature, values)
    words = [builder.extract_value(values[2], n) for n in range(4)]
    if signature.return_type.dtype == WORDS:
        words = emit_rounds(builder, instruction_set(), keys, words)
    else:  # one block, whose words kernels hold in 64 bits
        narrow = [builder.trunc(word, INT32) for word in words]
        words = [builder.zext(word, INT64) for word in emit_rounds(builder, instruction_set(), keys, narrow)]
    return context.make_tuple(builder, signature.return_type, words)


@instruction(_encrypted_type, _emit_encrypt)
def encrypt_by_instructions(keys: Ints, first: int, block: Block) -> Block:
    return encrypt_by_table(keys, first, block)


encrypt = encrypt_by_table if instruction_set() == "table" else encrypt_by_instructions

"""The three types of vector, and Python's operators for them.

A vector holds eight 32-bit words without a sign, eight floats, or eight flags. Each of the eight is a lane. Operators
work lane by lane, and a plain number stands for eight of itself. Words wrap round, as the processor's do.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from coalescence.kernels.instructions import INT32
from coalescence.kernels.processor import cpu_features

WIDTH = 8


class VectorType(types.Type):  # type: ignore[misc]
    """Numba's type for a vector. Its `machine_type` is LLVM's."""

    def __init__(self, name: str, element: Any) -> None:
        super().__init__(name)
        self.machine_type = ir.VectorType(element, WIDTH)


WORDS = VectorType("words", INT32)
FLOATS = VectorType("floats", ir.DoubleType())
FLAGS = VectorType("flags", INT32)  # each is a word of ones or of zeros

register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.machine_type))


def vector_among(*kinds: Any) -> Any:
    """The first of some types that is a vector's, or None."""
    return next((kind for kind in kinds if isinstance(kind, VectorType)), None)


def as_vectors(context: Any, builder: Any, values: Any, kinds: Any, wanted: VectorType) -> list[Any]:
    """Emit some values as vectors. A vector stays as it is, and a number becomes eight of itself."""
    element = types.float64 if wanted == FLOATS else types.uint32
    vectors = []
    for value, kind in zip(values, kinds, strict=True):
        if not isinstance(kind, VectorType):
            number = context.cast(builder, value, kind, element)
            in_first_lane = builder.insert_element(wanted.machine_type(None), number, INT32(0))
            value = builder.shuffle_vector(in_first_lane, in_first_lane, WORDS.machine_type(None))
        vectors.append(value)
    return vectors


def as_truths(builder: Any, flags: Any) -> Any:
    """Emit flags as LLVM's truth values."""
    return builder.icmp_signed("<", flags, flags.type(None))


def _as_flags(builder: Any, truths: Any) -> Any:
    """Emit LLVM's truth values as flags."""
    flags = builder.sext(truths, FLAGS.machine_type)
    if "+avx2" not in cpu_features():
        return flags
    # An empty instruction hides that from LLVM, which would pack and unpack flags, and use slow masked stores.
    return builder.asm(ir.FunctionType(flags.type, [flags.type]), "", "=x,0", [flags], False)


def _define(function: Any, typer: Any, emitter: Any) -> None:
    """Let an operator take two vectors, or a vector and a number."""
    type_callable(function)(lambda _: typer)
    for operands in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(function, *operands)(emitter)


def _define_arithmetic(name: str, on_words: str, on_floats: str = "") -> None:
    """Define one of Python's operators and its form in place, by the names of LLVM's instructions for it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.return_type
        a, b = as_vectors(context, builder, values, signature.args, kind)
        return getattr(builder, on_floats if kind == FLOATS else on_words)(a, b)

    for method in (f"__{name}__", f"__i{name}__"):
        _define(getattr(operator, method), lambda a, b: vector_among(a, b), emit)


def _define_comparison(function: Any, sign: str) -> None:
    """Define a comparison, whose result is flags."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = vector_among(*signature.args)
        a, b = as_vectors(context, builder, values, signature.args, kind)
        compare = builder.fcmp_ordered if kind == FLOATS else builder.icmp_unsigned
        return _as_flags(builder, compare(sign, a, b))

    _define(function, lambda a, b: FLAGS if vector_among(a, b) else None, emit)


def _emit_invert(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.not_(values[0])


_define_arithmetic("add", "add", "fadd")
_define_arithmetic("sub", "sub", "fsub")
_define_arithmetic("mul", "mul", "fmul")
_define_arithmetic("truediv", "udiv", "fdiv")
_define_arithmetic("and", "and_")
_define_arithmetic("or", "or_")
_define_arithmetic("xor", "xor")
_define_arithmetic("lshift", "shl")
_define_arithmetic("rshift", "lshr")
_define_comparison(operator.lt, "<")
_define_comparison(operator.le, "<=")
_define_comparison(operator.gt, ">")
_define_comparison(operator.ge, ">=")
_define_comparison(operator.eq, "==")
_define_comparison(operator.ne, "!=")
type_callable(operator.invert)(lambda _: lambda a: vector_among(a))
lower_builtin(operator.invert, VectorType)(_emit_invert)

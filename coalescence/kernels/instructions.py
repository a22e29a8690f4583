"""Declaring functions whose machine code we write ourselves, in LLVM's language.

Such a function has two companions. Its typer gives the type of its result from those of its arguments. Its emitter
writes the code for one call, and is given Numba's `context`, LLVM's `builder`, the call's `signature`, and the `values`
of its arguments. The function's own body is only ever run by plain Python.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from coalescence.kernels.jit import Function

INT32 = ir.IntType(32)
INT64 = ir.IntType(64)


def instruction(typer: Callable[..., Any], emitter: Callable[..., Any]) -> Callable[[Function], Function]:
    """A decorator that lets kernels call a function, given its typer and its emitter."""

    def register(declaration: Function) -> Function:
        type_callable(declaration)(lambda _: typer)
        lower_builtin(declaration, types.VarArg(types.Any))(emitter)
        return declaration

    return register


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Emit a call of one of LLVM's own functions, whose result has the given type."""
    shape = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), values)


def array_start(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the address of the array that is a call's first argument."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return array.data


def element_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the address of an element, from a call's first two arguments: an array and a position."""
    return builder.gep(array_start(context, builder, signature, values), [values[1]])

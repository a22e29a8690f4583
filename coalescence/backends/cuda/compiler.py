"""Compiling the package's own functions for the device, with a model's constants built in."""

import contextlib
import functools
import inspect
import math
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import cuda

from coalescence.kernels import aes, machine, vectors
from coalescence.kernels.jit import HELPERS, Records, i64, u64
from coalescence.model.dispersal.tables import ObstructedTables
from coalescence.model.landscape.obstructed import Obstructed
from coalescence.model.rules import Rules

SIMULATED = hasattr(cuda.jit(lambda: None), "fn")  # only the simulator's kernels have that attribute


def _element(array: Records, position: int) -> int:
    return i64(array[position])


# What the device does in plain code, where a CPU has an instruction.
_PLAIN_TWINS: dict[Any, Any] = {
    aes.encrypt_by_instructions: aes.encrypt_by_table,
    vectors.look_up: _element,
    machine.count_below: machine.count_below,
}


def _intrinsic(generate: Callable[..., Any], *argument_types: Any, result: Any) -> Any:
    """A function for the device whose code `generate` emits. It takes one argument or two."""
    from numba.cuda.extending import intrinsic

    signature = result(*argument_types)
    if len(argument_types) == 1:
        return intrinsic(lambda _, a: (signature, generate))
    return intrinsic(lambda _, a, b: (signature, generate))


def _multiply(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the high and the low half of a product of two words. PTX has an instruction for the high one."""
    word = ir.IntType(64)
    high = builder.asm(ir.FunctionType(word, [word, word]), "mul.hi.u64 $0, $1, $2;", "=l,l,l", values, False)
    return context.make_tuple(builder, signature.return_type, [high, builder.mul(*values)])


def _cast(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the same bits as another type."""
    return builder.bitcast(values[0], context.get_value_type(signature.return_type))


@functools.cache
def _instructions() -> dict[Any, Any]:
    """The device's forms of `kernels.machine`. The simulator runs their Python twins."""
    if SIMULATED:
        return {}
    from numba.cuda import types

    device = cuda.jit(device=True)
    word = types.uint64
    return {
        machine.multiply: _intrinsic(_multiply, word, word, result=types.UniTuple(word, 2)),
        machine.bits_of: _intrinsic(_cast, types.float64, result=word),
        machine.float_of: _intrinsic(_cast, word, result=types.float64),
        machine.trailing_zeros: device(lambda bits: u64(cuda.ffs(bits)) - u64(1)),
        machine.select: device(lambda condition, if_true, if_false: if_true if condition else if_false),
        machine.rarely: device(lambda condition: condition),
    }


# Each holds a landscape or tables of another kind, and its bodies call that one's.
_WRAPPERS = Obstructed, ObstructedTables


def _device_form(function: Any, kinds: tuple[type, ...]) -> Any:
    """What the device calls in place of a function: an instruction, a compiled helper, or the function itself."""
    function = _PLAIN_TWINS.get(function, function)
    if function in _instructions():
        return _instructions()[function]
    if function in HELPERS or function in _PLAIN_TWINS.values():
        return _helper(function, kinds)
    return function


def _rebound(function: Any, kinds: tuple[type, ...], extra: dict[str, Any]) -> FunctionType:
    """A copy of a function, which calls the device's forms of the helpers that it names."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if inspect.isfunction(names.get(name)):
            names[name] = _device_form(names[name], kinds)
    return FunctionType(function.__code__, names | extra, function.__name__)


@functools.cache
def _helper(function: Any, kinds: tuple[type, ...]) -> Any:
    """The device's form of a helper. A polymorphic one gets the body for whichever of the `kinds` it takes."""
    if hasattr(function, "dispatch"):  # a model has one kind of landscape, of streams and of tables
        kind = next((kind for kind in kinds if kind in function.registry), object)
        function = function.dispatch(kind)
        if kind in _WRAPPERS:
            kinds = tuple(kind for kind in kinds if kind not in _WRAPPERS)
    body = _rebound(function, kinds, {})
    return body if SIMULATED else cuda.jit(device=True, forceinline=True)(body)


class Blueprint(NamedTuple):
    """Rules and streams as the source of a function `model_of(arrays, thresholds, keys)`, with all their scalars."""

    source: str
    classes: tuple[type, ...]
    turnover: float  # if it is the same everywhere


def blueprint_of(rules: Rules, streams: Any) -> tuple[Blueprint, tuple[Records, ...]]:
    """The blueprint of a kernel for these rules, and the arrays that it expects."""
    arrays: list[Records] = [np.zeros(1)]  # a kernel cannot take an empty tuple
    classes: list[type] = []
    uniform = len(rules.turnover.rates) == 1

    def spell(value: Any) -> str:
        """The source of an expression that builds a value."""
        if value is rules.thresholds:  # these change from one phase to the next
            return "thresholds"
        if value is streams[0]:  # the keys of the hashes, which change from one seed to the next
            return "keys"
        if value is rules.turnover.rates and uniform:
            return "turnover"
        if isinstance(value, tuple):
            classes.append(type(value))
            return f"{type(value).__name__}({', '.join(map(spell, value))})"
        if isinstance(value, np.ndarray):
            arrays.append(np.ascontiguousarray(value))
            return f"arrays[{len(arrays) - 1}]"
        if isinstance(value, float):
            return repr(float(value))
        return f"u64({value})" if isinstance(value, np.uint64) else f"i64({value})"

    source = f"def model_of(arrays, thresholds, keys):\n    return {spell(rules)}, {spell(streams)}"
    turnover = float(rules.turnover.rates[0]) if uniform else 0.0
    return Blueprint(source, tuple(classes), turnover), tuple(arrays)


@functools.lru_cache(64)
def for_device(function: Callable[..., None], blueprint: Blueprint | None = None) -> Any:
    """A function as a CUDA kernel, which is compiled when it is first launched `without_fusing`."""
    if blueprint is None:
        return _jit(_rebound(function, (), {}))
    names: dict[str, Any] = {kind.__name__: kind for kind in blueprint.classes}
    names |= {"__name__": __name__, "i64": i64, "u64": u64, "inf": math.inf, "turnover": np.array([blueprint.turnover])}
    exec(blueprint.source, names)
    if SIMULATED:
        model_of = names["model_of"]
    else:
        model_of = cuda.jit(device=True, forceinline=True)(names["model_of"])
    return _jit(_rebound(function, blueprint.classes, {"model_of": model_of}))


def _jit(function: FunctionType) -> Any:
    """A function as a kernel, for the device or for the simulator."""
    if not SIMULATED:
        # Optimising at link time would fuse multiplications and additions after all.
        # As a decorator with options, cuda.jit would drop this one.
        return cuda.jit(function, lto=False)

    inner = cuda.jit(device=True)(function)

    def wrapping(*arguments: Any) -> None:
        with np.errstate(over="ignore"):  # integers are meant to wrap round
            inner(*arguments)

    return cuda.jit(wrapping)


@contextlib.contextmanager
def without_fusing() -> Iterator[None]:
    """Stop the compiler from fusing multiplications with additions, for which Numba has no option.

    A fused multiply-add rounds once, where a CPU rounds twice.
    """
    if SIMULATED:
        yield
        return
    from numba.cuda.cudadrv import nvvm

    original = nvvm.compile_ir
    nvvm.compile_ir = lambda code, **options: original(code, **(options | {"fma": False}))
    try:
        yield
    finally:
        nvvm.compile_ir = original

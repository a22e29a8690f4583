"""The decorators that compile Python, and the type names that compiled code uses.

Compiled code never allocates: its callers pass in every array. That lets it run without reference counts.
"""

import functools
import importlib
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from coalescence.kernels.compiling.choice import uses_own_compiler

# The two have the same three functions.
COMPILER = importlib.import_module(f"coalescence.kernels.compiling.{'compiler' if uses_own_compiler() else 'public'}")

Function = TypeVar("Function", bound=Callable[..., Any])

Ints: TypeAlias = NDArray[np.integer[Any]]
Floats: TypeAlias = NDArray[np.float64]
Words: TypeAlias = NDArray[np.uint64]
Flags: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = NDArray[Any]
Arrays: TypeAlias = dict[str, Records]
Record: TypeAlias = Any  # one element of a structured array

Map: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]  # does tasks, perhaps on threads

# Random bits are uint64 throughout. Mixed with a signed integer they would turn into a float.
u64 = np.uint64
# Widens any integer to what compiled code means by `int`.
i64 = cast(Callable[[Any], int], np.int64)

HUGE_PAGE = 1 << 21  # bytes

OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

# All that kernels may call, so that it can be compiled for a GPU too.
HELPERS: set[Callable[..., Any]] = set()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the interpreter lock, and is cached on disk."""
    return cast(Function, COMPILER.compiled_entry(function, OPTIONS, is_kept=True))


def inline(function: Function) -> Function:
    """Let kernels call a function, at no cost. It stays plain Python for every other caller."""
    COMPILER.register_helper(function, lambda _: function, OPTIONS | {"forceinline": True})
    HELPERS.add(function)
    return function


def outline(function: Function) -> Function:
    """Like `inline`, for a rare path that would only bloat its caller's loop."""
    COMPILER.register_helper(function, lambda _: function, OPTIONS | {"forceinline": False})
    vars(function)["is_outlined"] = True  # for the cache's key, since no bytecode shows it
    HELPERS.add(function)
    return function


def polymorphic(declaration: Function) -> Function:
    """Declare an inlined function that has a body for each named tuple that it may get first.

    The choice is made while compiling, so a run compiles only the bodies that its model needs.
    """
    dispatch = functools.singledispatch(declaration)
    COMPILER.register_helper(
        dispatch, lambda first: dispatch.dispatch(first.instance_class), OPTIONS | {"forceinline": True}
    )
    HELPERS.add(dispatch)
    return cast(Function, dispatch)


def implements(declaration: Any, kind: type) -> Callable[[Function], Function]:
    """Give a `polymorphic` function its body for one kind of first argument."""

    def register(body: Function) -> Function:
        declaration.register(kind, body)
        return body

    return register


def in_turn(work: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
    """The `Map` without threads."""
    return [work(task) for task in tasks]


def aligned_zeros(count: int, dtype: Any) -> Records:
    """An array that starts at a cache line. A large one fills whole huge pages, which speeds random reads."""
    size = count * np.dtype(dtype).itemsize
    unit = 64 if size < HUGE_PAGE // 2 else HUGE_PAGE
    memory = np.zeros(size + 2 * unit, np.uint8)
    to_next_unit = -memory.ctypes.data % unit  # bytes, from the memory's address
    return np.frombuffer(memory.data, dtype, count, to_next_unit)

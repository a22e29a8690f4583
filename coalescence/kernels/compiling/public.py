"""Compiling with Numba's public interface alone. It is slower to start, and keeps nothing between runs."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import overload


def compiled_entry(function: Callable[..., Any], options: dict[str, Any], *, is_kept: bool) -> Any:
    """A compiled function that Python can call. Numba's cache is not used, since it would miss a change to a helper."""
    return numba.njit(nogil=True, **options)(function)


def compiled_part(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """A compiled function that only other compiled functions call, and that becomes part of them."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **options)(function)


def register_helper(function: Callable[..., Any], body_for: Callable[[Any], Any], options: dict[str, Any]) -> None:
    """Let compiled code call a function. `body_for` picks its body by the type of its first argument."""
    overload(function, jit_options=options, strict=False)(lambda *kinds: body_for(kinds[0]))

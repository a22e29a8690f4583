"""Type inference that remembers its answers."""

import functools
import operator
from typing import Any

from numba import types
from numba.core import typing
from numba.cpython.builtins import do_minmax
from numba.extending import lower_builtin, type_callable


def _extreme(comparison: Any) -> Any:
    """A stand-in for `min` or `max` of numbers. Numba's own is a function, compiled anew for each pair of types."""

    def stand_in() -> None:
        raise NotImplementedError

    def typer_for(context: Any) -> Any:
        return lambda a, b, c=None, d=None: context.unify_types(*(kind for kind in (a, b, c, d) if kind is not None))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return do_minmax(context, builder, signature.args, values, comparison)

    type_callable(stand_in)(typer_for)
    lower_builtin(stand_in, types.VarArg(types.Any))(generate)
    return stand_in


_STAND_INS = {min: _extreme(operator.lt), max: _extreme(operator.gt)}


class Remembering(typing.Context):  # type: ignore[misc]
    """Numba tries hundreds of signatures for each `+`, every time that it passes one. This asks once."""

    signatures: dict[Any, Any]

    def resolve_value_type(self, value: Any) -> Any:
        if value is min or value is max:
            value = _STAND_INS[value]
        return super().resolve_value_type(value)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or type(function) not in (types.Function, types.NumberClass):
            return super().resolve_function_type(function, arguments, keywords)
        question = function, tuple(arguments)
        if question not in self.signatures:
            self.signatures[question] = super().resolve_function_type(function, arguments, keywords)
        return self.signatures[question]


@functools.cache
def remembering(context: Any) -> Remembering:
    """It shares all its tables with that typing context."""
    twin: Remembering = object.__new__(Remembering)
    twin.__dict__.update(vars(context), signatures={})
    return twin

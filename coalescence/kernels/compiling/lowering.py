"""Lowering, which is Numba's step from typed Python to LLVM's code, with fewer instructions on the way.

Numba writes many instructions that LLVM only removes again. Leaving them out shortens a first run, and changes no
result.
"""

import operator
from typing import Any

from numba.core import cgutils, typed_passes
from numba.core.callconv import CPUCallConv
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower


class _WholeValues:
    """Stands in for Numba's packer of arguments."""

    def __init__(self, context: Any, kinds: Any) -> None:
        self.argument_types = [context.get_value_type(kind) for kind in kinds]

    def as_arguments(self, builder: Any, values: Any) -> Any:
        return values

    from_arguments = as_arguments

    def assign_names(self, values: Any, names: Any) -> None:
        pass


class _InlineCalls(CPUCallConv):  # type: ignore[misc]
    """A calling convention that passes named tuples whole.

    Numba's own would take one apart for every call, and put it together again inside.
    """

    def _get_arg_packer(self, kinds: Any) -> _WholeValues:
        return _WholeValues(self.context, kinds)

    def declare(self, module: Any, description: Any) -> Any:
        """Declare a helper in an LLVM module, and mark it to be inlined."""
        shape = self.get_function_type(description.restype, description.argtypes)
        function = cgutils.get_or_insert_function(module, shape, description.mangled_name)
        self.decorate_function(function, description.args, description.argtypes)
        function.attributes.add("alwaysinline")
        return function


def inline_call(compiled: Any) -> Any:
    """The function that generates the calls of a helper that `InlineLowering` has lowered."""
    description = compiled.fndesc

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        calls = _InlineCalls(context)
        function = calls.declare(builder.module, description)
        status, result = calls.call_function(builder, function, description.restype, description.argtypes, values)
        with cgutils.if_unlikely(builder, status.is_error):
            calls.return_status_propagate(builder, status)
        return result

    vars(generate)["libs"] = (compiled.library,)
    return generate


class _KernelLower(Lower):  # type: ignore[misc]
    """Numba's lowering of one function, with a quicker way for operators."""

    def lower_binop(self, result_type: Any, expression: Any, function: Any) -> Any:
        """Lower an operator, without Numba's search for a special form for a constant. Only a power has one."""
        if function in (operator.pow, operator.ipow):
            return super().lower_binop(result_type, expression, function)
        signature = self.fndesc.calltypes[expression]
        values = []
        for operand, kind in zip((expression.lhs, expression.rhs), signature.args, strict=True):
            value = self.loadvar(operand.name)
            values.append(self.context.cast(self.builder, value, self.typeof(operand.name), kind))
        typing = self.context.typing_context
        operator_type = typing.resolve_value_type(function)
        operator_signature = typing.resolve_function_type(operator_type, signature.args, {})
        emit = self.context.get_function(operator_type, operator_signature)
        return self.context.cast(self.builder, emit(self.builder, values), signature.return_type, result_type)


class _InlineLower(_KernelLower):
    """The lowering of a helper that is inlined, which takes its arguments by `_InlineCalls`."""

    def setup_function(self, description: Any) -> None:
        self.function = _InlineCalls(self.context).declare(self.module, description)
        self.entry_block = self.function.append_basic_block("entry")
        self.builder = cgutils.ir.IRBuilder(self.entry_block)
        self.call_helper = self.call_conv.init_call_helper(self.builder)

    def extract_function_arguments(self) -> Any:
        self.fnargs = self.call_conv.get_arguments(self.function)
        return self.fnargs


@register_pass(mutates_CFG=True, analysis_only=False)
class KernelLowering(typed_passes.BaseNativeLowering):  # type: ignore[misc]
    """The compiler's pass that runs `_KernelLower`."""

    _name = "coalescence_kernel_lowering"
    lowering_class = _KernelLower


@register_pass(mutates_CFG=True, analysis_only=False)
class InlineLowering(typed_passes.BaseNativeLowering):  # type: ignore[misc]
    """The compiler's pass that runs `_InlineLower`."""

    _name = "coalescence_inline_lowering"
    lowering_class = _InlineLower

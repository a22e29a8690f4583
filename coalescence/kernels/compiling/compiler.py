"""Short cuts through Numba's compiler, which together take a third off the time of a first run."""

from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types
from numba.core import typed_passes as typed
from numba.core import untyped_passes as untyped
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import builtin_registry
from numba.extending import models, register_model

from coalescence.kernels.compiling.cache import KernelCache
from coalescence.kernels.compiling.inference import remembering
from coalescence.kernels.compiling.lowering import InlineLowering, KernelLowering, inline_call

# Kernels have no closures, generators, array expressions or parallel loops to look for, and no references to drop.
_PASSES = (
    untyped.TranslateByteCode,
    untyped.FixupArgs,
    untyped.IRProcessing,
    untyped.GenericRewrites,
    untyped.ReconstructSSA,
    typed.NopythonTypeInference,
    typed.PreLowerStripPhis,
    typed.AnnotateTypes,
)


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    """A kernel's code, which is optimised only once.

    Numba's two earlier rounds are there to remove reference counts, and kernels have none.
    """

    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # Once helpers are known to be private, they are only passed the fields of a named tuple that they use.
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal
                # Or the linker would hand this altered copy to any plain Numba function that calls the helper.
                function.name += ".private"
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _LinkOnlyLibrary(_KernelLibrary):
    """A helper's code, which only ever runs as part of a kernel, and so gets no machine code of its own.

    Nor are the helpers that it calls linked in, until a kernel asks: each would be copied for every caller above it.
    """

    _shared_module: Any

    def finalize(self) -> None:
        # Numba still expects an address for the variables that hold each function's environment.
        whole = self._final_module
        variables = (str(variable) for variable in whole.global_variables if "NumbaEnv" in variable.name)
        self._final_module = llvm.parse_assembly("\n".join(variables))
        self._finalize_final_module()
        self._final_module = whole

    def _gather(self, reached: dict[Any, None]) -> None:
        """Add the libraries that this one calls, directly or not."""
        for library in self._linking_libraries:
            if library not in reached:
                reached[library] = None
                if isinstance(library, _LinkOnlyLibrary):
                    library._gather(reached)

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        if self._shared_module is None:
            reached: dict[Any, None] = {}
            self._gather(reached)
            module = self._final_module.clone()
            for library in reached:
                if isinstance(library, _LinkOnlyLibrary):
                    module.link_in(library._final_module, preserve=True)
            # Numba's own come last, since the linker drops those that nothing calls yet.
            for library in reached:
                if not isinstance(library, _LinkOnlyLibrary):
                    module.link_in(library._get_module_for_linking(), preserve=True)
            for function in module.functions:
                if not function.is_declaration and function.linkage == llvm.Linkage.external:
                    function.linkage = llvm.Linkage.linkonce_odr
            self._shared_module = module
        return self._shared_module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class KernelCompiler(CompilerBase):  # type: ignore[misc]
    """Numba's compiler, with only the passes that a kernel needs."""

    library_class = _KernelLibrary
    lowering = KernelLowering

    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
        library = self.library_class(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(remembering(typing), target, library, *rest)

    def define_pipelines(self) -> list[Any]:
        pipeline = PassManager("kernel")
        for step in (*_PASSES, self.lowering, typed.NoPythonBackend):
            pipeline.add_pass(step, step.__name__)
        pipeline.finalize()
        return [pipeline]


class HelperCompiler(KernelCompiler):
    library_class = _LinkOnlyLibrary


class _InlineCompiler(HelperCompiler):
    lowering = InlineLowering


class _Helper(types.Function):  # type: ignore[misc]
    """The type of a helper. With Numba's own `overload`, it would be compiled again for each kind of caller."""

    def __init__(self, name: str, body_for: Callable[[Any], Any], options: dict[str, Any]) -> None:
        self.body_for = body_for
        self.options = options
        self.dispatchers: dict[Any, Any] = {}
        self.typing_key = name
        self.templates = ()
        types.Callable.__init__(self, name)

    def _compiled(self, arguments: Any) -> Any:
        """The helper for these types of argument, which is compiled on first use."""
        arguments = tuple(map(types.unliteral, arguments))
        body = self.body_for(arguments[0])
        is_inlined = self.options["forceinline"]
        if body not in self.dispatchers:
            compiler = _InlineCompiler if is_inlined else HelperCompiler
            self.dispatchers[body] = CPUDispatcher(body, {}, self.options, compiler)
        dispatcher = self.dispatchers[body]
        if arguments not in dispatcher.overloads:
            entry_point = dispatcher.compile(arguments)
            if is_inlined:  # its calls are then written by our convention, in place of Numba's
                write_call = inline_call(dispatcher.overloads[arguments])
                dispatcher.targetctx.remove_user_function(entry_point)
                dispatcher.targetctx._defns[entry_point].append(write_call, arguments)
        return dispatcher.overloads[arguments]

    @property
    def key(self) -> Any:
        return self.name

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        return self._compiled(arguments).signature

    def get_impl_key(self, signature: Any) -> Any:
        return self._compiled(signature.args).entry_point


register_model(_Helper)(models.OpaqueModel)


def compiled_entry(function: Callable[..., Any], options: dict[str, Any], *, is_kept: bool) -> Any:
    """A compiled function that Python can call. If it `is_kept`, later runs find it on disk."""
    dispatcher: Any = numba.njit(nogil=True, pipeline_class=KernelCompiler, **options)(function)
    if is_kept:
        dispatcher._cache = KernelCache(function)
    return dispatcher


def compiled_part(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """A function that only compiled code can call. Unlike a helper, it may be made at run time."""
    return numba.njit(pipeline_class=HelperCompiler, forceinline=True, no_cpython_wrapper=True, **options)(function)


def register_helper(function: Callable[..., Any], body_for: Callable[[Any], Any], options: dict[str, Any]) -> None:
    """Let kernels call `function`. `body_for` gives the code to compile, from the first argument's type."""
    options = options | {"nopython": True, "no_cpython_wrapper": True}
    builtin_registry.register_global(function, _Helper(f"{function.__module__}.{function.__name__}", body_for, options))

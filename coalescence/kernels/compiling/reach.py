"""All that a kernel's machine code depends on: the functions that it can reach, and the constants that they read.

Compiled code freezes every global that it names. So the names in a kernel's bytecode are followed, from function to
function, and each is summed up in a line of text. An edit to anything else leaves that text as it was.
"""

import enum
import functools
import hashlib
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

# The package `kernels` builds machine code in ways that no bytecode shows, so all of its source counts.
FOUNDATION = Path(__file__).resolve().parents[1]


@functools.cache
def foundation_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(FOUNDATION.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def reach_digest(kernel: FunctionType, signature: Any) -> str:
    """A hash that changes whenever the code that is compiled for this signature may change."""
    reach = _Reach(kernel.__module__.partition(".")[0])
    for argument in signature:
        reach.add_type(argument)
    reach.add_function(kernel)
    reach.add_polymorphic_bodies()
    text = "\n".join([foundation_digest(), *reach.lines])
    return hashlib.sha256(text.encode()).hexdigest()


def _code_and_inner_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_and_inner_code(constant)


class _Reach:
    """What has been reached so far. Only the `package`'s own code is followed: a library's is known by its version."""

    def __init__(self, package: str) -> None:
        self.package = package
        self.lines: list[str] = []
        self.functions: set[FunctionType] = set()
        self.polymorphic: list[Any] = []
        self.named_tuples: list[type] = []

    def _is_in_package(self, module: str) -> bool:
        return module.partition(".")[0] == self.package

    def add_type(self, kind: Any) -> None:
        """Add the named tuples in a type. A signature's text has the types of their fields, but not the names."""
        if isinstance(kind, numba.types.BaseNamedTuple):
            self.add_named_tuple(kind.instance_class)
        if isinstance(kind, numba.types.BaseTuple):
            for member in kind.types:
                self.add_type(member)

    def add_named_tuple(self, kind: Any) -> None:
        self.lines.append(f"{kind.__module__}.{kind.__name__} {kind._fields} {kind._field_defaults}")
        if kind not in self.named_tuples:
            self.named_tuples.append(kind)

    def add_function(self, function: FunctionType) -> None:
        """Add a function, and all that its code, its defaults and its closure reach."""
        is_outlined = getattr(function, "is_outlined", False)
        self.lines.append(f"{function.__module__}.{function.__qualname__} {is_outlined}")
        if function in self.functions or not self._is_in_package(function.__module__):
            return
        self.functions.add(function)
        if hasattr(function, "registry"):
            self.polymorphic.append(function)
            return
        for code in _code_and_inner_code(function.__code__):
            self._add_code(code, function)
        for default in function.__defaults__ or ():
            self.add_value(default)
        for cell in function.__closure__ or ():
            self.add_value(cell.cell_contents)

    def _add_code(self, code: CodeType, function: FunctionType) -> None:
        arguments = code.co_varnames[: code.co_argcount]
        self.lines.append(f"{arguments} {code.co_names} {code.co_code.hex()}")
        for constant in code.co_consts:
            if constant is not function.__doc__ and not isinstance(constant, CodeType):
                self.add_value(constant)
        self._add_names(code.co_names, function.__globals__)

    def _add_names(self, names: tuple[str, ...], namespace: dict[str, Any]) -> None:
        for name in names:
            if name not in namespace:  # a builtin, or an attribute of something else
                continue
            value = namespace[name]
            self.add_value(value)
            if isinstance(value, ModuleType) and self._is_in_package(value.__name__):
                self._add_names(tuple(other for other in names if other != name), vars(value))

    def add_value(self, value: Any) -> None:
        value = getattr(value, "py_func", value)  # a kernel that is called by another
        if isinstance(value, FunctionType):
            self.add_function(value)
        elif isinstance(value, np.ndarray):
            self.lines.append(f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}")
        elif isinstance(value, tuple):
            self.lines.append(f"{getattr(value, '_fields', '')} of {len(value)}")
            for member in value:
                self.add_value(member)
        elif isinstance(value, type) and hasattr(value, "_fields"):
            self.add_named_tuple(value)
        elif isinstance(value, enum.EnumType):
            self.lines.append(repr(dict(value.__members__)))
        elif hasattr(value, "__name__"):  # the repr of a module or a builtin would hold a path or an address
            self.lines.append(value.__name__)
        else:
            self.lines.append(f"{type(value).__name__} {value!r}")

    def add_polymorphic_bodies(self) -> None:
        """Add the bodies for the named tuples that the kernel is given or makes. Each may reach more of both."""
        functions_before = -1
        while len(self.functions) > functions_before:
            functions_before = len(self.functions)
            for declaration in list(self.polymorphic):
                for kind in list(self.named_tuples):
                    self.add_function(declaration.dispatch(kind))

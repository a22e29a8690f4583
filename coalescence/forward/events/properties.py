"""Values that can be watched. Observers are immediate callbacks, so none interrupts whoever made the change."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from coalescence.forward.events.context import Context

Value = TypeVar("Value")


def _differ(old: Any, new: Any) -> bool:
    if isinstance(old, np.ndarray) or isinstance(new, np.ndarray):
        return not np.array_equal(old, new)
    return bool(old != new)


class _Store(NamedTuple):
    """What one context holds of one property."""

    values: dict[Any, Any]
    observers: list[Any]


class _Property(Generic[Value]):
    """The name of a property. Each context has its own values for it."""

    def __init__(self, default: Value) -> None:
        self.default = default

    def __call__(self, context: Context) -> _Store:
        return _Store({}, [])

    def _get(self, context: Context, *key: int) -> Value:
        value: Value = context.data(self).values.get(key, self.default)
        return value

    def _set(self, context: Context, value: Value, *key: int) -> None:
        values, observers = context.data(self)
        old = values.get(key, self.default)
        values[key] = value
        if observers and _differ(old, value):
            for observer in observers:
                context.immediately(observer, *key, old, value)


class GlobalProperty(_Property[Value]):
    """A value of the whole simulation, which can be watched."""

    def get(self, context: Context) -> Value:
        return self._get(context)

    def set(self, context: Context, value: Value) -> None:
        self._set(context, value)

    def observe(self, context: Context, observer: Callable[[Context, Value, Value], object]) -> None:
        """Call `observer(old, new)` after each change."""
        context.data(self).observers.append(observer)


class IndividualProperty(_Property[Value]):
    """A value of each individual, which can be watched."""

    def get(self, context: Context, individual: int) -> Value:
        return self._get(context, individual)

    def set(self, context: Context, individual: int, value: Value) -> None:
        self._set(context, value, individual)

    def observe(self, context: Context, observer: Callable[[Context, int, Value, Value], object]) -> None:
        """Call `observer(individual, old, new)` after each change."""
        context.data(self).observers.append(observer)

"""The clock, the plans, and the data that components share."""

import itertools
import math
from collections import deque
from collections.abc import Callable
from heapq import heapify, heappop, heappush
from typing import Any, NewType, Protocol, TypeVar, TypeVarTuple, cast

from coalescence.errors import InputError
from coalescence.forward.streams import Streams

Data = TypeVar("Data")
Arguments = TypeVarTuple("Arguments")

# [time, number, callback, arguments]. A list, since Python compares those quickly and they can be blanked.
Plan = NewType("Plan", list[Any])


class Component(Protocol):
    def init(self, context: "Context") -> None: ...


class Context:
    """Every callback gets the context, and then the arguments that it was planned with."""

    def __init__(self, seed: int = 0) -> None:
        self.time = 0.0
        self.random = Streams(seed)
        self._plans: list[list[Any]] = []
        self._numbers = itertools.count()
        self._cancelled = 0
        self._immediate: deque[tuple[Any, tuple[Any, ...]]] = deque()
        self._data: dict[Any, Any] = {}
        self._until = -math.inf

    def add_component(self, component: Component) -> None:
        component.init(self)

    def data(self, container: Callable[["Context"], Data]) -> Data:
        """This context's one instance of a container, which is made from the context on first use."""
        if container not in self._data:
            self._data[container] = container(self)
        return cast(Data, self._data[container])

    def provide(self, container: Callable[..., Data], instance: Data) -> None:
        """For a container that needs more than the context to be made."""
        self._data[container] = instance

    def add_plan(
        self, time: float, callback: Callable[["Context", *Arguments], object], *arguments: *Arguments
    ) -> Plan:
        """Plans for the same time run in the order in which they were made."""
        if not self.time <= time < math.inf:
            raise InputError(f"cannot plan for time {time}: it is {self.time} now. Add context.time to a delay.")
        plan: Any = [time, next(self._numbers), callback, arguments]
        heappush(self._plans, plan)
        return plan  # type: ignore[no-any-return]

    def cancel(self, plan: Plan) -> bool:
        """False if it has run or been cancelled already."""
        if plan[2] is None:
            return False
        plan[2:] = None, ()
        self._cancelled += 1
        if 2 * self._cancelled > len(self._plans) + 100:
            self._plans[:], self._cancelled = [kept for kept in self._plans if kept[2] is not None], 0
            heapify(self._plans)
        return True

    def immediately(self, callback: Callable[["Context", *Arguments], object], *arguments: *Arguments) -> None:
        """Once the running callback has returned, and before any plan, even one for this very time."""
        self._immediate.append((callback, arguments))

    def stop(self) -> None:
        """End `run` before the next plan."""
        self._until = -math.inf

    def run(self, until: float = math.inf) -> None:
        """Until there are no plans left, or through all those up to and at that time."""
        if not until >= self.time:
            raise InputError(f"cannot run until time {until}: it is {self.time} now.")
        plans, immediate, self._until = self._plans, self._immediate, until
        while True:
            while immediate:
                callback, arguments = immediate.popleft()
                callback(self, *arguments)
            if not plans or plans[0][0] > self._until:
                break
            time, _, callback, arguments = plan = heappop(plans)
            if callback is None:
                self._cancelled -= 1
                continue
            self.time, plan[2] = time, None
            callback(self, *arguments) if arguments else callback(self)
        if math.isfinite(self._until):
            self.time = until

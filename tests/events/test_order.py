"""Putting events in order, against a plain sort."""

import numpy as np
import pytest

from coalescence.backends.threads import Threads
from coalescence.events.order import FEW, in_order
from coalescence.events.records import EVENT, EventBuffers

TIMES = {
    "even": lambda random, count: random.random(count),
    "all at once": lambda random, count: np.full(count, 7.0),
    "few moments": lambda random, count: random.integers(9, size=count) / 3,
    "skewed": lambda random, count: random.lognormal(0, 8, count),
    "all but equal": lambda random, count: np.append(1e14 + random.integers(4000, size=count - 1) / 64, 0.0),
}


@pytest.mark.parametrize("shared", [False, True], ids=["own arrays", "one buffer"])
@pytest.mark.parametrize("count", [40, FEW + 1, 70_000])
@pytest.mark.parametrize("times", TIMES)
def test_each_event_comes_once_in_order_under_its_smallest_name(times, count, shared):
    random, events = np.random.default_rng(count), np.zeros(count, EVENT)
    events["time"] = TIMES[times](random, count)
    events["x"], events["y"], events["index"] = random.integers(30, size=(3, count))
    events[: count // 5] = events[-(count // 5) :]  # as lineages that have met unnoticed give
    events["lineage"] = random.permutation(count)
    parts = [part.copy() for part in np.array_split(events, 3)]
    if shared:
        buffers = EventBuffers().empty(3 * count).reshape(3, -1)
        for number, part in enumerate(parts):
            buffers[number, : len(part)] = part
            parts[number] = buffers[number, : len(part)]

    expected = {}
    for *key, name in sorted(events[["time", "y", "x", "index", "lineage"]].tolist()):
        expected.setdefault(tuple(key), name)
    found = np.concatenate([piece.events for piece in in_order(parts, map_=Threads(2).map)])
    assert found[["time", "y", "x", "index"]].tolist() == list(expected)
    assert found["lineage"].tolist() == list(expected.values())


def test_a_buffer_is_used_again_only_when_nothing_refers_to_it():
    buffers = EventBuffers()
    kept = buffers.empty(100).reshape(4, -1)[2, :5]["time"]
    second = buffers.empty(100)
    assert not np.shares_memory(kept, second)
    address = second.ctypes.data
    del second
    assert buffers.empty(90).ctypes.data == address

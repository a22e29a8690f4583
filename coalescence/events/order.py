"""Putting events in time order, each once."""

import numpy as np

from coalescence.events.records import COALESCENCE, Output
from coalescence.kernels.jit import Ints, Records, kernel
from coalescence.kernels.machine import prefetch


@kernel
def _gather(events: Records, order: Ints, kept: Records, links: Records) -> tuple[int, int, bool]:
    """Returns the numbers of events and of links, and whether events at different places share a time."""
    count = linked = 0
    tied = False
    for position in range(len(order)):
        prefetch(events, order[min(position + 12, len(order) - 1)])
        event, last = events[order[position]], kept[max(count - 1, 0)]
        if count > 0 and event["time"] == last["time"]:
            if event["x"] == last["x"] and event["y"] == last["y"] and event["index"] == last["index"]:
                if event["speciation"] and linked < len(links):
                    links[linked]["lineage"] = max(event["lineage"], last["lineage"])
                    links[linked]["parent"] = min(event["lineage"], last["lineage"])
                    linked += 1
                if event["lineage"] < last["lineage"]:
                    kept[count - 1] = event
                continue
            tied = True
        kept[count] = event
        count += 1
    return count, linked, tied


def in_order(events: Records, *, links: bool = False) -> Output:
    """Sort one result's events by time, y, x and index, and keep each under its smallest name.

    Lineages that have met unnoticed repeat each other's events. `links` asks which of them speciated as one.
    """
    times = np.ascontiguousarray(events["time"])
    if (times[1:] > times[:-1]).all():
        return Output(events, np.empty(0, COALESCENCE))
    kept = np.empty(len(events), events.dtype)
    found = np.zeros(np.count_nonzero(events["speciation"]) if links else 0, COALESCENCE)
    count, linked, tied = _gather(events, np.argsort(times), kept, found)
    if tied:
        order = np.lexsort((events["index"], events["x"], events["y"], times))
        count, linked, _ = _gather(events, order, kept, found)
    return Output(kept[:count], found[:linked])

"""Putting events in time order, each once."""

from typing import NamedTuple

import numpy as np

from coalescence.events.records import COALESCENCE, EVENT, join_records, pick
from coalescence.events.sorting import pieces_of
from coalescence.kernels.jit import Ints, Map, Records, in_turn, kernel
from coalescence.kernels.machine import prefetch

FEW = 4000  # events, which are not worth cutting into pieces


class Ordered(NamedTuple):
    """A piece of a result's events, in time order."""

    events: Records
    links: Records  # coalescences of the lineages that speciated as one
    speciations: Records  # among the events


@kernel
def _gather(events: Records, order: Ints, kept: Records, links: Records, ends: Ints) -> tuple[int, int, int, bool]:
    """Copy events into `kept` in this order, and drop each that repeats the one before.

    Returns the numbers of events, of links and of `ends`, which are the positions of speciations; and whether different
    events had the same time, and so may be unsorted.
    """
    count = linked = ended = 0
    has_ties = False
    for position in range(len(order)):
        prefetch(events, order[min(position + 32, len(order) - 1)])
        event = events[order[position]]
        last = kept[max(count - 1, 0)]
        if count > 0 and event["time"] <= last["time"]:
            same_time = event["time"] == last["time"] and event["speciation"] == last["speciation"]
            same_place = event["x"] == last["x"] and event["y"] == last["y"] and event["index"] == last["index"]
            if same_time and same_place and event["to_index"] == last["to_index"]:
                # Two lineages had one event, so they are one. The one with the lower number stands for both.
                if event["speciation"] and linked < len(links):
                    links[linked]["lineage"] = max(event["lineage"], last["lineage"])
                    links[linked]["parent"] = min(event["lineage"], last["lineage"])
                    linked += 1
                if event["lineage"] < last["lineage"]:
                    kept[count - 1] = event
                continue
            has_ties = True
        kept[count] = event
        ends[ended] = count
        count += 1
        ended += event["speciation"]  # any other position is written over
    return count, linked, ended, has_ties


def _in_one_array(parts: list[Records]) -> tuple[Records, list[slice]]:
    """The array that holds all parts, and where each lies in it.

    Threads write to slices of one buffer, which then need no copying.
    """
    whole = parts[0].base
    if not isinstance(whole, np.ndarray) or whole.dtype != EVENT or any(part.base is not whole for part in parts):
        whole = join_records(parts, EVENT)
        return whole, [slice(0, len(whole))]
    starts = [(part.ctypes.data - whole.ctypes.data) // EVENT.itemsize for part in parts]
    return whole, [slice(start, start + len(part)) for start, part in zip(starts, parts, strict=True)]


def in_order(parts: list[Records], *, links: bool = False, map_: Map = in_turn) -> list[Ordered]:
    """Sort one result's events by time, y, x and index, and keep each under its smallest name. Returns pieces.

    Lineages that have met unnoticed repeat each other's events. `links` asks which of them speciated as one.
    """
    parts = [part for part in parts if len(part)]
    if not parts:
        return []
    times = parts[0]["time"]
    is_in_order = len(parts) == 1 and (times[1:] > times[:-1]).all()
    if is_in_order:
        return [Ordered(parts[0], np.empty(0, COALESCENCE), pick(parts[0], parts[0]["speciation"]))]
    few = sum(map(len, parts)) <= FEW
    events, spans = (join_records(parts, EVENT), []) if few else _in_one_array(parts)

    def gather(order: Ints) -> Ordered:
        kept = np.empty(len(order), EVENT)
        found = np.empty(len(order) if links else 0, COALESCENCE)
        ends = np.empty(len(order) + 1, np.int64)
        count, linked, ended, has_ties = _gather(events, order, kept, found, ends)
        if has_ties:  # which is rare, so only then are the other columns sorted too
            ordered = pick(events, order)
            order = np.lexsort([ordered[name] for name in ("to_index", "index", "x", "y", "time")])
            count, linked, ended, _ = _gather(ordered, order, kept, found, ends)
        return Ordered(kept[:count], found[:linked], pick(kept, ends[:ended]))

    if few:
        return [gather(np.argsort(events["time"], kind="stable"))]
    return map_(lambda piece: gather(piece.order()), pieces_of(events, spans, map_))

"""Eliminating the nodes that a lineage leaves too soon (Kron reduction).

A node's edges are the arms of a star. The node goes, and the star becomes a clique among its neighbours. That keeps the
resistance between any two other nodes, whatever the shape of the land, so gaps, corridors and islands stay what they
are. The neighbours also share out the node's mass, and are the heirs to which its lineages go.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.multiscale.levels.rows import (
    Rows,
    add_edge,
    add_rows,
    empty_rows,
    free_chunks,
    packed,
    put_row,
    take_row,
    with_more_room,
)
from coalescence.algorithms.multiscale.network import EDGE, HOP, LINK, Network, merged_loops
from coalescence.frozen.multiscale import ALL_QUANTA, FARTHEST, HEIRS, QUANTA, SWEEPS
from coalescence.kernels.counts import first_reaching
from coalescence.kernels.jit import Floats, Ints, Map, Record, Records, i64, in_turn, inline, kernel, u64
from coalescence.kernels.random import below, draw, unit

NODE = np.dtype([(name, "f8") for name in ("mass", "events", "resistance", "edge_total", "loop_total")])
NODES_AT_ONCE = 20_000  # between two reports of progress
GONE, LOOPS = range(2)


class Work(NamedTuple):
    """The nodes as they change during one elimination, and its scratch space."""

    nodes: Records
    heirs: Records  # [node, heir]: where a node's lineages go
    order: Ints  # the nodes that are gone, in the order in which they went
    loops: Records  # the loops that eliminating has made
    counts: Ints  # [GONE] and [LOOPS]: how much of `order` and of `loops` is filled
    star: Records  # the edges of the node that is being eliminated, the lightest first
    sums: Floats  # of their conductances, up to and with each
    spare: Records  # room for edges, while sorting or tidying
    quanta: int  # about how many pieces a star's conductance is shared out in


@inline
def _sort(star: Records, spare: Records, count: int) -> None:
    """Sort the first `count` arms of a star by conductance, the lightest first. It is Shell's sort."""
    gap = count
    while gap > 1:
        gap = max(gap * 4 // 11, 1)  # any factor near this one does well
        for last in range(gap, count):
            spare[0] = star[u64(last)]
            position = last
            while position >= gap and star[u64(position - gap)]["conductance"] > spare[0]["conductance"]:
                star[u64(position)] = star[u64(position - gap)]
                position -= gap
            star[u64(position)] = spare[0]


@inline
def _capped(offset: int) -> int:
    """An offset in tiles, kept within what a link can hold."""
    return min(max(offset, -FARTHEST), FARTHEST)


@inline
def _join(rows: Rows, work: Work, one: Record, other: Record, conductance: float) -> None:
    """Link the far ends of two arms. If they are copies of one node, the link is a loop."""
    source, target = i64(one["target"]), i64(other["target"])
    dx = _capped(i64(other["dx"]) - i64(one["dx"]))
    dy = _capped(i64(other["dy"]) - i64(one["dy"]))
    if source == target:
        loop = work.loops[work.counts[LOOPS]]
        work.counts[LOOPS] += 1
        loop["source"] = source
        loop["dx"] = dx
        loop["dy"] = dy
        loop["conductance"] = conductance
        work.nodes[source]["loop_total"] += 2.0 * conductance
        return
    add_edge(rows, source, target, dx, dy, conductance)
    add_edge(rows, target, source, -dx, -dy, conductance)
    work.nodes[u64(source)]["edge_total"] += conductance
    work.nodes[u64(target)]["edge_total"] += conductance


@inline
def _make_clique(rows: Rows, work: Work, arms: int, key: u64) -> None:
    """Link the ends of a star's arms to each other.

    The exact clique joins arms a and b by a × b ÷ total, which would fill the network with links. So each arm shares
    what it owes the heavier ones among just a few of them, in whole pieces. No arm is left out, however weak.
    """
    total = work.sums[arms - 1]
    for arm in range(arms - 1):
        heavier = total - work.sums[arm]
        shared = work.star[arm]["conductance"] * (heavier / total)
        pieces = int(work.quanta * shared / total) + 1
        offset = unit(draw(key, arm))
        step = heavier / pieces
        piece = 0
        other = arm
        # The pieces lie evenly along the heavier arms' running sum. All that fall on one arm make one link.
        while piece < pieces:
            position = work.sums[arm] + (piece + offset) * step
            other = first_reaching(work.sums, other + 1, arms - 1, position)
            reached = int((work.sums[other] - work.sums[arm]) / step - offset + 1.0)  # the first piece beyond that arm
            following = pieces if other == arms - 1 else min(max(reached, piece + 1), pieces)
            _join(rows, work, work.star[arm], work.star[other], shared * (following - piece) / pieces)
            piece = following


@inline
def _hand_on(node: Record, heir: Record, conductance: float, total: float) -> None:
    """Give a neighbour its share of a node, which is the share of the node's `total` conductance that leads to it.

    Whether a pair meets hangs on the node's resistance plus half of the network's, from the node to far away. So the
    share's resistance changes by half the difference of that from the neighbour's.
    """
    share = conductance / total
    # The resistances from each of the two to all its neighbours, and from one to the other.
    own_way = 1.0 / (total + node["loop_total"])
    heir_way = 1.0 / (max(heir["edge_total"], conductance) + heir["loop_total"])
    between = min(1.0 / conductance, own_way + heir_way)
    difference = 2.0 * own_way - between
    # The neighbour and its new share are resistors in parallel, each in series with half of the way out of the
    # neighbour. The floors keep both positive, since a node's own resistance may be below 0.
    given = max(node["resistance"] + (difference + heir_way) / 2.0, own_way / 16.0)
    held = max(heir["resistance"] + heir_way / 2.0, heir_way / 16.0)
    capacity = heir["mass"] / held + share * node["mass"] / given

    heir["mass"] += share * node["mass"]
    heir["events"] += share * node["events"]
    heir["loop_total"] += share * node["loop_total"]
    heir["edge_total"] -= conductance
    heir["resistance"] = heir["mass"] / capacity - heir_way / 2.0


@inline
def _name_heirs(work: Work, node: int, arms: int, key: u64) -> None:
    """Choose the neighbours that a node's lineages go to, in proportion to their conductances."""
    offset = unit(key)
    for number in range(HEIRS):
        running_sum = (number + offset) / HEIRS * work.sums[arms - 1]  # evenly spaced, from a random start
        arm = work.star[first_reaching(work.sums, i64(0), arms - 1, running_sum)]
        heir = work.heirs[node, number]
        heir["target"] = arm["target"]
        heir["dx"] = arm["dx"]
        heir["dy"] = arm["dy"]


@inline
def _tidy_neighbours(rows: Rows, work: Work, arms: int) -> None:
    """Merge the repeated edges of any neighbour whose row has grown long."""
    for arm in range(arms):
        neighbour = i64(work.star[arm]["target"])
        head = rows.heads[u64(neighbour)]
        has_grown_long = head["count"] > 3 * head["tidy_count"] + 32
        if has_grown_long:
            distinct = take_row(rows, neighbour, work.spare, i64(0))
            put_row(rows, neighbour, work.spare, i64(0), distinct)


@kernel
def _sweep(rows: Rows, work: Work, first: int, stop: int, shortest_stay: float, key: u64) -> int:
    """Eliminate the nodes in a range that are left too soon. Returns `stop`, or the node at which room ran out."""
    for node in range(first, stop):
        record = work.nodes[node]
        stays_long_enough = record["mass"] >= shortest_stay * record["edge_total"]  # a stay is mass ÷ conductance
        if rows.is_gone[node] or stays_long_enough:
            continue
        most_links = rows.heads[node]["count"] + work.quanta
        if free_chunks(rows) < 2 * most_links or work.counts[LOOPS] + most_links > len(work.loops):
            return node

        # The node and its edges make a star, whose arms are sorted by conductance.
        arms = take_row(rows, node, work.star, i64(0))
        _sort(work.star, work.spare, arms)
        total = 0.0
        for arm in range(arms):
            total += work.star[arm]["conductance"]
            work.sums[arm] = total
        if record["mass"] >= shortest_stay * total:  # the running total was mostly rounding error
            record["edge_total"] = total
            put_row(rows, node, work.star, i64(0), arms)
            continue

        rows.is_gone[node] = True
        work.order[work.counts[GONE]] = node
        work.counts[GONE] += 1
        _name_heirs(work, node, arms, draw(key, 2 * node))  # each node has two counters
        for arm in range(arms):
            _hand_on(record, work.nodes[u64(work.star[arm]["target"])], float(work.star[arm]["conductance"]), total)
        _make_clique(rows, work, arms, draw(key, 2 * node + 1))
        _tidy_neighbours(rows, work, arms)
    return stop


@kernel
def _settle_heirs(heirs: Records, order: Ints, key: u64) -> None:
    """Replace each heir by one of its own heirs, so that all are nodes that remain.

    It goes backwards, so the heirs of the nodes that went later are settled already.
    """
    for position in range(len(order) - 1, -1, -1):
        node = order[position]
        for number in range(HEIRS):
            heir = heirs[node, number]
            chosen = below(draw(key, node * HEIRS + number), HEIRS)
            final = heirs[heir["target"], chosen]
            heir["target"] = final["target"]
            heir["dx"] = _capped(i64(heir["dx"]) + final["dx"])
            heir["dy"] = _capped(i64(heir["dy"]) + final["dy"])


def _scratch(rows: Rows) -> tuple[Records, Floats, Records]:
    """The arrays `star`, `sums` and `spare` of a `Work`, large enough for any row."""
    room = len(rows.edges)
    return np.empty(room, EDGE), np.empty(room), np.empty(room, EDGE)


def _new_work(network: Network, rows: Rows, quanta: int) -> Work:
    nodes = np.empty(network.size, NODE)
    nodes["mass"] = network.masses
    nodes["events"] = network.events
    nodes["resistance"] = network.resistances
    nodes["edge_total"] = network.edge_totals()
    nodes["loop_total"] = network.loop_totals()
    heirs = np.zeros((network.size, HEIRS), HOP)
    order = np.empty(network.size, np.int64)
    loops = np.empty(len(rows.edges), LINK)
    star, sums, spare = _scratch(rows)
    return Work(nodes, heirs, order, loops, np.zeros(2, np.int64), star, sums, spare, quanta)


def _with_more_room(rows: Rows, work: Work) -> tuple[Rows, Work]:
    rows = with_more_room(rows)
    star, sums, spare = _scratch(rows)
    loops = np.empty(len(rows.edges), LINK)
    loops[: work.counts[LOOPS]] = work.loops[: work.counts[LOOPS]]
    return rows, work._replace(loops=loops, star=star, sums=sums, spare=spare)


def eliminate(
    network: Network, shortest_stay: float, key: u64, on_progress: Callable[[float], None], map_: Map = in_turn
) -> tuple[Network, Records]:
    """Eliminate the nodes at which a lineage stays for less than `shortest_stay`.

    Returns the coarser network, and the heirs in it of each node of the finer one.
    """
    fewest_quanta, most_quanta = QUANTA
    quanta = min(max(ALL_QUANTA // network.size, fewest_quanta), most_quanta)
    rows = empty_rows(network.size, 3 * len(network.edges) + 32 * quanta)
    add_rows(rows, network.starts, network.edges)
    work = _new_work(network, rows, quanta)
    for sweep, share in enumerate(SWEEPS):  # each allows a longer stay, so that the quickest nodes go first
        node = 0
        while node < network.size:
            on_progress((sweep + node / network.size) / len(SWEEPS))
            stop = min(node + NODES_AT_ONCE, network.size)
            node = _sweep(rows, work, node, stop, share * shortest_stay, key)
            if node < stop:
                rows, work = _with_more_room(rows, work)

    is_kept = ~rows.is_gone
    heirs = work.heirs
    heirs["target"][is_kept] = np.flatnonzero(is_kept)[:, None]  # a node that remains is its own heir
    _settle_heirs(heirs, work.order[: work.counts[GONE]], ~key)
    new_numbers = np.cumsum(is_kept, dtype=np.int32) - 1
    heirs["target"] = new_numbers[heirs["target"]]

    # A loop spreads lineages just as well from a neighbour.
    loops = np.concatenate([network.loops, work.loops[: work.counts[LOOPS]]])
    heirs_in_turn = np.arange(len(loops)) % HEIRS
    loops["source"] = heirs["target"][loops["source"], heirs_in_turn]
    loops["target"] = loops["source"]
    kept = work.nodes[is_kept]
    masses, events, resistances = (kept[name].copy() for name in ("mass", "events", "resistance"))
    return Network(masses, events, resistances, *packed(rows, map_), merged_loops(loops)), heirs

"""The tables by which lineages walk on a network."""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.multiscale.levels.folding import Folds, Hops, Shifts
from coalescence.algorithms.multiscale.network import NODES_IN_A_PIECE, Network
from coalescence.kernels.columns import end_to_end
from coalescence.kernels.draws.alias import SLOT, alias_rows
from coalescence.kernels.jit import Floats, Ints, Map, Records
from coalescence.kernels.pieces import slices

NODE = np.dtype(
    [
        ("leaving", "f8"),  # a rate
        ("meeting_time", "f8"),  # 1 ÷ the rate at which two lineages in one cell coalesce
        ("start", "i8"),  # of its slots
        ("turnover", "f8"),
        ("count", "i4"),
        ("shift_x", "u1"),  # a cell is 2 to this power tiles wide
        ("shift_y", "u1"),
    ],
    align=True,
)
LONG_HOP = np.dtype([("target", "i8"), ("dx", "i8"), ("dy", "i8")])

Folded = dict[int, tuple[Folds, Shifts]]  # by node


class Level(NamedTuple):
    """The nodes of one level, and where a lineage goes when it leaves each."""

    nodes: Records
    slots: Records  # of alias tables. An outcome is a node in the same tile or, if it is ~n, the hop with the number n.
    hops: Records  # the moves into another tile


class _Moves(NamedTuple):
    """The ways to leave nodes, as columns. `dx` and `dy` are in tiles."""

    sources: Ints
    targets: Ints
    dx: Ints
    dy: Ints
    conductances: Floats


def _both_ways(nodes: Ints, hops: Hops) -> _Moves:
    """The moves along some loops of these nodes: each forwards, and each backwards."""
    dx, dy = (np.concatenate([offsets, -offsets]).astype(np.int64) for offsets in (hops.dx, hops.dy))
    return _Moves(np.tile(nodes, 2), np.tile(nodes, 2), dx, dy, np.tile(hops.conductances, 2))


def _with_loops(network: Network, folded: Folded) -> tuple[Ints, _Moves]:
    """All moves, along edges and loops, in the order of their sources. Returns where each source's start, too."""
    edges = network.edges
    sources = np.repeat(np.arange(network.size), np.diff(network.starts))
    parts = [_Moves(sources, edges["target"], edges["dx"], edges["dy"], edges["conductance"])]
    is_plain = np.ones(network.size, bool)
    is_plain[list(folded)] = False
    plain = network.loops[is_plain[network.loops["source"]]]
    parts.append(_both_ways(plain["source"], Hops(plain["dx"], plain["dy"], plain["conductance"])))
    for node, (folds, shifts) in folded.items():
        hops = folds.hops(shifts)
        parts.append(_both_ways(np.full(len(hops.dx), node), hops))

    unsorted = end_to_end(parts)
    order = np.argsort(unsorted.sources, kind="stable")
    moves = _Moves._make(column[order] for column in unsorted)
    return np.searchsorted(moves.sources, np.arange(network.size + 1)), moves


def _alias_slots(starts: Ints, conductances: Floats, outcomes: Ints, map_: Map) -> Records:
    """An alias table for each node's moves, end to end."""
    slots = np.empty(len(outcomes), SLOT)

    def fill(nodes: slice) -> None:
        own_starts = starts[nodes.start : nodes.stop + 1]
        moves = slice(own_starts[0], own_starts[-1])
        slots[moves] = alias_rows(own_starts - moves.start, conductances[moves], outcomes[moves]).slots

    map_(fill, slices(len(starts) - 1, NODES_IN_A_PIECE))
    return slots


def level_of(network: Network, folded: Folded, map_: Map) -> Level:
    """Build the tables for walking on a network, some of whose nodes are folded."""
    if len(network.loops):
        starts, (sources, targets, dx, dy, conductances) = _with_loops(network, folded)
        totals = np.bincount(sources, conductances, network.size).astype(float)
    else:
        starts = network.starts
        targets, dx, dy, conductances = (network.edges[name] for name in ("target", "dx", "dy", "conductance"))
        totals = network.edge_totals()

    crossing = np.flatnonzero(dx | dy)  # the moves into another tile
    hops = np.empty(len(crossing), LONG_HOP)
    hops["target"] = targets[crossing]
    hops["dx"] = dx[crossing]
    hops["dy"] = dy[crossing]
    outcomes = targets.astype(np.int32)
    outcomes[crossing] = ~np.arange(len(crossing))

    nodes = np.zeros(network.size, NODE)
    nodes["leaving"] = totals / network.masses
    nodes["meeting_time"] = np.maximum(network.resistances, 0.0) * network.masses
    nodes["turnover"] = network.events / network.masses
    nodes["start"] = starts[:-1]
    nodes["count"] = np.diff(starts)
    for node, (folds, shifts) in folded.items():
        resistance = max(network.resistances[node] + folds.added_resistance(shifts), 0.0)
        tiles_in_cell = 2.0 ** sum(shifts)
        nodes["meeting_time"][node] = resistance * network.masses[node] * tiles_in_cell
        nodes["shift_x"][node], nodes["shift_y"][node] = shifts
    return Level(nodes, _alias_slots(starts, conductances, outcomes, map_), hops)

"""Walking lineages from one tier back to the next, each in its own variant.

A place's events are a pure function of the seed, and all variants share them. Parents are proposed by the envelope
until one exists in the lineage's variant. So a lineage goes just as it does in the baseline until it *touches* a place
that only one of the two has.

A block of rows takes each step together. Each row's outcome only decides which list it joins, in a loop of its own, so
the processor has no branch to guess and can overlap the rows.
"""

from typing import NamedTuple

import numpy as np

from coalescence.kernels.draws.poisson import next_event
from coalescence.kernels.jit import Flags, Ints, Record, Records, i64, inline, kernel, outline, u64
from coalescence.kernels.machine import rarely
from coalescence.kernels.places import Places
from coalescence.kernels.random import mix, prime
from coalescence.model.dispersal.parents import next_proposal, propose
from coalescence.model.landscape.grid import cell_number
from coalescence.model.rules import Rules, Turnover, may_speciate, rates_left, turnover_at
from coalescence.studies.futures.landscapes.variants import VariantDemes, deme_in

ENDED = -1  # the index of a lineage that has speciated at every rate
LANES = 256
REMEMBERED = 16  # variants for each lane, whose last touch it keeps in mind
STEPS_PER_CALL = 5_000_000
MOST_PROPOSALS = 1 << 27  # the most for one parent. So many take some seconds.
ROW_BITS = 32  # a touch holds its row in so many bits, and its variant above them

# It is a speciation for the rates from `lowest` up to, and without, `stop`.
SPECIATION = np.dtype([("id", "i8"), ("row", "i8"), ("lowest", "i4"), ("stop", "i4")])
BLOCK = np.dtype(
    [
        ("first", "i8"),  # the row in lane 0
        ("next", "i8"),  # the first row of the next block
        ("stuck", "i8"),  # 1 + a row that finds no parent, or else 0
        *((count, "i8") for count in ("waiting_count", "drawing_count", "touch_count", "speciation_count")),
        ("waiting", "u8", LANES + 1),  # the lanes that need their next event
        ("drawing", "u8", LANES + 1),  # and those that need a parent
        ("succeeded", "u1", LANES),  # by position in the list in hand
        ("time", "f8", LANES),
        ("key", "u8", LANES),  # of its last proposal
        ("proposals", "i8", LANES),
        ("rates", "i8", LANES),  # how many speciation rates it is still traced for
        ("last_settled", "i8", LANES),  # a variant that it has touched already, or that has no use for it
        ("settled", "i8", (REMEMBERED, LANES)),  # its touches of some variants, so that it seldom notes one twice
    ]
)


class Rows(NamedTuple):
    """Lineages to be walked, each with its place and its variant."""

    places: Places
    variants: Ints


class Leg(NamedTuple):
    """What one walk covers. Times count back from the last horizon."""

    key: u64
    start: float
    end: float
    stop: int  # the row after its last


class Notes(NamedTuple):
    """Room for what a walk finds on its way."""

    touches: Ints
    speciations: Records


@inline
def _load(habitats: VariantDemes, origins: Places, block: Record, leg: Leg, rates: int) -> None:
    """Fill a block's lanes with the next rows."""
    lanes = min(leg.stop - block["next"], LANES)
    block["first"] = block["next"]
    block["next"] += lanes
    block["waiting_count"] = lanes
    for lane in range(lanes):
        block["waiting"][lane] = lane
        block["time"][lane] = leg.start
        block["rates"][lane] = rates
        row = u64(block["first"] + lane)
        cell = cell_number(habitats.grid, origins.x[row], origins.y[row])
        sole = max(i64(habitats.sole_variants[cell]), 0)
        # If one variant alone alters this cell and lacks this place, it has no use for the lineage.
        lacks_origin = origins.indices[row] >= deme_in(habitats, sole, cell)
        block["last_settled"][lane] = sole if lacks_origin else 0


@inline
def _speciate(rules: Rules, block: Record, notes: Notes, lane: u64, event: u64) -> None:
    """Record an event as a speciation for any of a lane's rates at which it is one."""
    rates = block["rates"][lane]
    live_rates = rates_left(rules, rates, 0, event)
    if live_rates < rates:
        record = notes.speciations[block["speciation_count"]]
        record["id"] = mix(event) >> u64(1)  # so that it fits a signed number
        record["row"] = block["first"] + i64(lane)
        record["lowest"] = live_rates
        record["stop"] = rates
        block["speciation_count"] += 1
        block["rates"][lane] = live_rates


@outline
def _find_events(rules: Rules, ends: Places, block: Record, notes: Notes, leg: Leg) -> None:
    """Find each waiting lane's next event. It then draws a parent, unless it has passed the leg's end or speciated."""
    for position in range(u64(block["waiting_count"])):
        lane = block["waiting"][position]
        row = u64(block["first"]) + lane
        x, y = i64(ends.x[row]), i64(ends.y[row])
        place_key = prime(leg.key, x, y, ends.indices[row])
        time, event = next_event(place_key, turnover_at(rules.turnover, x, y), block["time"][lane], False)
        goes_on = time <= leg.end
        if rarely(may_speciate(event, rules.thresholds[u64(block["rates"][lane] - 1)])) and goes_on:
            _speciate(rules, block, notes, lane, event)
            if not block["rates"][lane]:
                ends.indices[row] = ENDED
                goes_on = False
        block["time"][lane] = time
        block["key"][lane] = event
        block["proposals"][lane] = 0
        block["succeeded"][position] = goes_on

    # List the lanes that go on. Each is written, and kept by counting it, which needs no branch.
    drawing = u64(block["drawing_count"])
    for position in range(u64(block["waiting_count"])):
        block["drawing"][drawing] = block["waiting"][position]
        drawing += u64(block["succeeded"][position])
    block["drawing_count"] = drawing


@inline
def _note_touches(
    habitats: VariantDemes, origins: Places, block: Record, notes: Notes, lane: u64, cell: u64, index: int
) -> None:
    """Note the variants that differ from the baseline in the place proposed to a lane.

    A variant that lacks the lane's origin has no such lineage, and is passed over.
    """
    row = u64(block["first"]) + lane
    for entry in range(u64(habitats.starts[cell]), u64(habitats.starts[cell + u64(1)])):
        variant = i64(habitats.variants[entry])
        touch = (variant << ROW_BITS) | i64(row)
        slot = u64(variant) % u64(REMEMBERED)
        if block["settled"][slot, lane] == touch:
            continue
        origin = cell_number(habitats.grid, origins.x[row], origins.y[row])
        has_origin = origins.indices[row] < deme_in(habitats, variant, origin)
        is_touch = (index < habitats.demes[entry]) != (index < habitats.today[cell])
        if is_touch or not has_origin:
            block["settled"][slot, lane] = touch
            block["last_settled"][lane] = variant
        notes.touches[u64(block["touch_count"])] = touch  # which is kept only if it is counted
        block["touch_count"] += is_touch & has_origin


@outline
def _propose_parents(
    rules: Rules, habitats: VariantDemes, rows: Rows, ends: Places, block: Record, notes: Notes
) -> None:
    """Propose one parent to each drawing lane. A lane whose parent exists moves there, and waits for its next event."""
    for position in range(u64(block["drawing_count"])):
        lane = block["drawing"][position]
        row = u64(block["first"]) + lane
        x, y, index = i64(ends.x[row]), i64(ends.y[row]), ends.indices[row]
        key = next_proposal(block["key"][lane])
        to_x, to_y, to_index = propose(rules.landscape, x, y, key, block["proposals"][lane])
        cell = cell_number(habitats.grid, to_x, to_y)
        variant = i64(rows.variants[row])
        sole = habitats.sole_variants[cell]
        # Where a lineage of the baseline tries an altered cell, that variant's may part from it.
        if (variant == 0) & (sole != 0) & (sole != block["last_settled"][lane]):
            _note_touches(habitats, rows.places, block, notes, lane, cell, to_index)

        exists = i64(to_index < deme_in(habitats, variant, cell))
        # Arithmetic in place of a branch, which the processor could not guess.
        ends.x[row] = x + exists * (to_x - x)
        ends.y[row] = y + exists * (to_y - y)
        ends.indices[row] = index + exists * (to_index - index)
        block["key"][lane] = key
        block["proposals"][lane] += 1
        block["succeeded"][position] = exists

    # Sort the lanes into those that now wait and those that must draw again.
    waiting = u64(0)
    drawing = u64(0)
    for position in range(u64(block["drawing_count"])):
        lane = block["drawing"][position]
        block["waiting"][waiting] = lane
        block["drawing"][drawing] = lane
        waiting += u64(block["succeeded"][position])
        drawing += u64(1) - u64(block["succeeded"][position])
    block["waiting_count"] = waiting
    block["drawing_count"] = drawing


@kernel
def walk(
    rules: Rules, habitats: VariantDemes, rows: Rows, ends: Places, blocks: Records, notes: Notes, leg: Leg
) -> bool:
    """Move `ends`, which start as a copy of the rows' places. Returns whether it is done.

    If not, take the notes and call it again. They must have room for more than one step can write.
    """
    block = blocks[0]
    steps = 0
    while steps < STEPS_PER_CALL:
        if not block["waiting_count"] + block["drawing_count"]:
            if block["next"] == leg.stop:
                return True
            _load(habitats, rows.places, block, leg, len(rules.thresholds))
        has_room_for_touches = block["touch_count"] + LANES * habitats.most_entries < len(notes.touches)
        if not has_room_for_touches or block["speciation_count"] + LANES > len(notes.speciations):
            break
        steps += block["waiting_count"] + block["drawing_count"]
        _find_events(rules, ends, block, notes, leg)
        _propose_parents(rules, habitats, rows, ends, block, notes)
        longest = block["drawing"][0]  # the list keeps its order
        if block["drawing_count"] and block["proposals"][longest] > MOST_PROPOSALS:
            block["stuck"] = 1 + block["first"] + i64(longest)
            break
    return False


@kernel
def find_stirred(turnover: Turnover, places: Places, leg: Leg, is_stirred: Flags) -> None:
    """Find the places that have any event in a leg. A lineage in another stays there, whatever its variant."""
    for row in range(u64(len(is_stirred))):
        x, y = i64(places.x[row]), i64(places.y[row])
        place_key = prime(leg.key, x, y, places.indices[row])
        time, _ = next_event(place_key, turnover_at(turnover, x, y), leg.start, False)
        is_stirred[row] = time <= leg.end

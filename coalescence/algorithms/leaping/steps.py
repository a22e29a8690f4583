"""Plain steps, for a cluster of lineages that may meet.

The cluster's events are applied in time order. Most are short jumps, which are drawn here. The others are the items
that `pending` has drawn beforehand: long jumps, and events that may be speciations.
"""

from coalescence.algorithms.common.bookkeeping import has_room, note_event, note_merge
from coalescence.algorithms.common.lineages import move, place_of
from coalescence.algorithms.leaping.counters import (
    FOR_INDEX,
    FOR_PARENT,
    FOR_RATES,
    FOR_STEPPER,
    FOR_TAKING_UP,
    FOR_WAIT,
)
from coalescence.algorithms.leaping.jumps import short_jump
from coalescence.algorithms.leaping.pending import EXCESS, SPECIAL, Field, Stretch, next_item, next_key, takes_place
from coalescence.frozen.leaping import TICK
from coalescence.kernels.draws.ziggurat import waiting_time
from coalescence.kernels.jit import i64, inline, outline, u64
from coalescence.kernels.machine import rarely
from coalescence.kernels.places import occupy
from coalescence.kernels.random import below, draw
from coalescence.model.dispersal.parents import Place, draw_parent, exists
from coalescence.model.landscape.grid import on_torus
from coalescence.model.landscape.terrain import taken_up
from coalescence.model.rules import rates_left_below, turnover_at

FEW = 10  # up to so many rows are quicker to search than to hash
NO_EVENT = -1  # in the place of a row's live rates: the event comes to nothing
ANYWHERE = -1  # in the place of a level: no jump has been drawn beforehand, and the ground need not be even


@outline
def _first_item(field: Field, first: int, stop: int, tick: int) -> tuple[float, int]:
    """The time of the earliest item, counted from this tick, and the position of its row."""
    earliest = 1e300
    found = first
    for position in range(first, stop):
        has_items = field.depths[field.order[position]] > 0
        if has_items:
            item = next_item(field, u64(field.order[position]))
            time = item["tick"] - tick + item["fraction"]
            if time < earliest:
                earliest = time
                found = position
    return earliest, found


@outline
def _parent(field: Field, x: int, y: int, key: u64) -> Place:
    return draw_parent(field.rules.landscape, x, y, key)


@outline
def _item_event(field: Field, row: u64, is_even: bool) -> tuple[int, Place]:
    """Take a row's next item. Returns the rates that the row then counts for, and where it goes.

    The rates are NO_EVENT if the item comes to nothing.
    """
    rules = field.rules
    ground = field.ground
    item = next_item(field, row)
    here = place_of(field.lineages.places, i64(row))
    from_x, from_y, _ = here
    field.depths[row] -= 1
    live_rates = i64(field.lineages.labels.rate_counts[row])
    key = item["key"]

    # An item proposes a place as if the ground were even. An item of the excess proposes one of the further places
    # that a cell of the map may have.
    if item["kind"] == EXCESS:
        low, high = ground.weight, ground.fullest
    else:
        low, high = 0, ground.weight
    x = on_torus(from_x + item["dx"])
    y = on_torus(from_y + item["dy"])
    index = low + below(draw(key, FOR_INDEX), high - low)
    end = x, y, taken_up(rules.landscape, x, y, index, draw(key, FOR_TAKING_UP))
    found = exists(rules.landscape, end[0], end[1], end[2])
    if item["kind"] != SPECIAL:
        return live_rates if found else NO_EVENT, end

    # A special item speciates for the highest rates, and is a move for any others.
    if not takes_place(rules, turnover_at(rules.turnover, from_x, from_y), key):
        return NO_EVENT, here
    live_rates = rates_left_below(rules.thresholds, live_rates, field.status[0]["rates"], draw(key, FOR_RATES))
    if found and is_even:
        return live_rates, end
    # Its jump was drawn for even ground, so here a parent is drawn afresh.
    return live_rates, _parent(field, from_x, from_y, draw(key, FOR_PARENT))


@outline
def _hash_rows(field: Field, first: int, stop: int) -> None:
    """Enter the rows of a part of the order in the table of places."""
    table = field.table[: 2 * (stop - first) + 2]
    places = field.lineages.places
    for position in range(len(table)):
        table[position] = 0
    for position in range(first, stop):
        row = field.order[position]
        occupy(table, places, row, places.x[row], places.y[row], places.indices[row])


@outline
def _move_among_many(field: Field, size: int, row: int, live_rates: int, time: float, end: Place) -> bool:
    """Move a row, and find whom it lands on by the table. Returns whether it is still a lineage."""
    return move(field.lineages, field.table[: 2 * size + 2], field.buffer, row, live_rates, time, end)


@inline
def _move_among_few(field: Field, first: int, stop: int, row: int, live_rates: int, time: float, end: Place) -> bool:
    """Move a row, and find whom it lands on by looking at all. Returns whether it is still a lineage."""
    places, labels = field.lineages
    x, y, index = end
    note_event(labels, field.buffer, row, live_rates, time, place_of(places, row), end)
    places.x[u64(row)], places.y[u64(row)], places.indices[u64(row)] = end
    for position in range(u64(first), u64(stop)):
        other = u64(field.order[position])
        is_in_cell = (places.x[other] == x) & (places.y[other] == y) & (other != u64(row))
        if rarely(is_in_cell) and places.indices[other] == index and live_rates:
            note_merge(labels, field.buffer, i64(other), row, time, end)
            return False
    return live_rates > 0


@outline
def step_plainly(field: Field, stretch: Stretch, length: float, known: int) -> bool:
    """Apply a cluster's events one by one, for `length` ticks from the stretch's start.

    Jumps that are long for the `known` level are among the items. Returns False if the buffer is full.
    """
    first, stop, tick, _ = stretch
    status = field.status[0]
    order = field.order
    ground = field.ground
    size = stop - first
    is_even = known != ANYWHERE
    now = 0.0
    steps = 0
    # On uneven ground, steps are drawn at the fastest turnover and thinned.
    shortening = 1.0 if is_even else ground.turnover / field.rules.fastest
    mean_wait = shortening / TICK  # of one row, in ticks
    if size > FEW:
        _hash_rows(field, first, stop)
    due, position = _first_item(field, first, stop, tick)  # the next item's time, and its row's place in the order
    wait = mean_wait / size  # between two steps of any rows
    while has_room(field.buffer, len(field.rules.thresholds)):
        key = next_key(status)
        now += waiting_time(draw(key, FOR_WAIT)) * wait
        if rarely(now >= min(due, length)):  # an item, or the end, comes before this step
            if due > length:
                status["work"] += steps
                return True
            now = due
            chosen = position
            row = i64(order[u64(chosen)])
            live_rates, end = _item_event(field, u64(row), is_even)
            due, position = _first_item(field, first, stop, tick)
        else:  # a short jump of any row
            chosen = first + below(draw(key, FOR_STEPPER), stop - first)
            row = i64(order[u64(chosen)])
            steps += 1
            x, y, _ = place_of(field.lineages.places, row)
            live_rates = i64(field.lineages.labels.rate_counts[u64(row)])
            if is_even:
                dx, dy, happens = short_jump(field.levels, known, key)
                end = on_torus(x + dx), on_torus(y + dy), below(draw(key, FOR_INDEX), ground.deme)
            else:
                end = _parent(field, x, y, key)
                happens = takes_place(field.rules, turnover_at(field.rules.turnover, x, y), key)
            live_rates = live_rates if happens else NO_EVENT
        if live_rates == NO_EVENT:
            continue
        time = status["time"] + (tick + now) * status["tick"]
        if size > FEW:
            goes_on = _move_among_many(field, size, row, live_rates, time, end)
        else:
            goes_on = _move_among_few(field, first, stop, row, live_rates, time, end)
        if rarely(not goes_on):  # the lineage has ended, and leaves the cluster
            stop -= 1  # its row is swapped to just past the cluster's end
            order[chosen] = order[stop]
            order[stop] = row
            if stop == first:
                return True
            due, position = _first_item(field, first, stop, tick)
            wait = mean_wait / (stop - first)
    return False

"""Top spans, which all lineages cross together: how long each is, and what is drawn before it begins."""

from coalescence.algorithms.common.bookkeeping import EVENTS
from coalescence.algorithms.leaping.clusters import Points, find_clusters, floor_log2
from coalescence.algorithms.leaping.counters import FOR_LENGTH, FOR_NEXT_ITEM, FOR_ROW, FOR_SPECIAL_JUMP
from coalescence.algorithms.leaping.crossing import cross, drop_ended, row_is_clear, safe_from_map
from coalescence.algorithms.leaping.ground import clear_of_map
from coalescence.algorithms.leaping.jumps import long_jump
from coalescence.algorithms.leaping.pending import (
    EXCESS,
    SPECIAL,
    Field,
    Stretch,
    draw_long_jumps,
    moment_in,
    next_key,
    push,
    takes_place,
)
from coalescence.algorithms.leaping.steps import ANYWHERE, step_plainly
from coalescence.algorithms.stepper import Span
from coalescence.frozen.leaping import LEAST_WORK, LEVEL_IN_MAP, LEVEL_NEAR_MAP, MOST_SPECIATIONS, MOST_WORK, TICK
from coalescence.kernels.draws.ziggurat import waiting_time
from coalescence.kernels.jit import Records, i64, inline, kernel, outline, u64
from coalescence.kernels.random import below, chance_of, draw, mix, unit
from coalescence.model.dispersal.jumps import jump

WORK_PER_CALL = 4_000_000
WORK_PER_SPAN = 20  # besides that of its lineages

Moment = tuple[int, float]  # a tick, and a fraction of it


@inline
def _random_row(field: Field, stretch: Stretch, key: u64) -> u64:
    return u64(field.order[below(draw(key, FOR_ROW), stretch.stop)])


@inline
def _draw_specials(field: Field, stretch: Stretch, rate: float) -> None:
    """Draw a top span's events that may be speciations. `rate` is their number for each row and tick.

    Each speciates at the highest speciation rate that any row counts for. At lower rates it may be a jump.
    """
    status = field.status[0]
    rules = field.rules
    expected = rate * stretch.end * stretch.stop  # a top span's ticks and rows both start at 0
    total = waiting_time(next_key(status))  # unit waits up to a mean give a Poisson number
    while total < expected:
        key = next_key(status)
        dx, dy = 0, 0
        if takes_place(rules, field.ground.turnover, key):
            dx, dy = jump(rules.landscape.jumps, draw(key, FOR_SPECIAL_JUMP))  # type: ignore[union-attr]
        row = _random_row(field, stretch, key)
        push(field.items, field.depths, row, moment_in(stretch, key), (i64(dx), i64(dy), i64(SPECIAL)), key)
        total += waiting_time(draw(key, FOR_NEXT_ITEM))


@inline
def _point_at(field: Field, row: u64, moment: Moment) -> tuple[int, int]:
    """Where a row's items up to a moment lead."""
    x = i64(field.lineages.places.x[row])
    y = i64(field.lineages.places.y[row])
    for position in range(field.depths[row]):
        item = field.items[position, row]
        if (item["tick"], item["fraction"]) <= moment:
            x += item["dx"]
            y += item["dy"]
    return x, y


@inline
def _first_near_map(field: Field, stretch: Stretch, safe: float) -> Moment:
    """The first moment at which an item takes its row near the map; or else the stretch's end."""
    earliest = stretch.end, 0.0
    for position in range(stretch.stop):
        row = u64(field.order[position])
        for number in range(field.depths[row]):
            item = field.items[number, row]
            moment = i64(item["tick"]), float(item["fraction"])
            x, y = _point_at(field, row, moment)
            if moment < earliest and not clear_of_map(field.ground, x, y, safe):
                earliest = moment
    return earliest


@outline
def _end_of_leaping(field: Field, stretch: Stretch, top: int) -> Moment:
    """The moment up to which a top span can be leapt, which is when a long jump first ends near the map.

    Cells of the map that are fuller than the ground draw more jumps than have been drawn. That excess is drawn here,
    and a jump of it becomes an item only if it is the first to end near the map.
    """
    ground = field.ground
    safe = safe_from_map(field, top)
    earliest = _first_near_map(field, stretch, safe)

    status = field.status[0]
    long_rate = field.levels.records[top]["long_rate"]
    on_even_ground = long_rate * stretch.end * stretch.stop
    excess = on_even_ground * (ground.fullest - ground.weight) / ground.weight
    total = waiting_time(next_key(status))
    while total < excess:
        key = next_key(status)
        dx, dy, is_real = long_jump(field.levels, long_rate * unit(draw(key, FOR_LENGTH)), key)
        row = _random_row(field, stretch, key)
        moment = moment_in(stretch, key)
        x, y = _point_at(field, row, moment)
        if is_real and moment < earliest and not clear_of_map(ground, x + dx, y + dy, safe):
            push(field.items, field.depths, row, moment, (dx, dy, i64(EXCESS)), key)
            earliest = moment
        total += waiting_time(draw(key, FOR_NEXT_ITEM))
    return earliest


@inline
def _level_clear_of_map(field: Field, rows: int, level: int) -> int:
    """The highest level, up to this one, at which all rows are clear of the map; or −1."""
    if field.ground.has_map:
        for position in range(rows):
            while level >= 0 and not row_is_clear(field, field.order[position], level):
                level -= 1
    return level


@inline
def _begin_span(field: Field, span: Span) -> float:
    """Set the status for a new top span. Returns the events in a tick that may be speciations, for each row."""
    status = field.status[0]
    rates = 1  # the most that any row still counts for
    for position in range(status["rows"]):
        row = field.order[position]
        field.depths[row] = 0
        rates = max(rates, i64(field.lineages.labels.rate_counts[row]))
    speciation = chance_of(field.rules.thresholds[rates - 1])
    status["rates"] = rates
    status["tick"] = TICK / (field.ground.turnover * (1.0 - speciation))  # the time of so many events that only move
    status["work"] = 0
    status["key"] = mix(draw(span.key, status["spans"]))
    return float(speciation * field.rules.fastest * status["tick"])


@inline
def _choose_level(field: Field, ticks_left: float, specials_per_tick: float) -> tuple[int, bool]:
    """A top span's level, and whether all rows must cross it in plain steps."""
    status = field.status[0]
    # The span must end within the phase, and hold few speciations.
    ticks_for_specials = MOST_SPECIATIONS / (specials_per_tick + 1e-300)
    most_ticks = min(min(ticks_left, ticks_for_specials), 2.0**60)
    highest = len(field.levels.records) - 2  # the last record is no level
    wanted = min(status["top"], highest)
    top = max(min(wanted, floor_log2(i64(most_ticks))), 0)

    clear = _level_clear_of_map(field, status["rows"], top)
    if ticks_left < 1.0:  # too little time is left for any leap
        return min(top, LEVEL_IN_MAP), True
    if not field.ground.has_long_jumps:  # those near the map cross it as a cluster, while the others leap
        return min(top, max(clear, LEVEL_NEAR_MAP)), False
    # A long jump could come from anywhere into the map, so all must be clear of it or nobody leaps.
    if clear < 0:
        return min(top, LEVEL_IN_MAP), True
    return clear, False


@inline
def _end_span(field: Field, top: int, rows: int) -> None:
    """Close a top span. The next is longer if this one was little work, and shorter if it was much."""
    status = field.status[0]
    was_easy = status["work"] < LEAST_WORK * status["rows"]
    was_hard = status["work"] > MOST_WORK * status["rows"]
    status["top"] = top + was_easy - was_hard
    status["rows"] = drop_ended(field, i64(0), rows)
    status["spans"] += u64(1)


@outline
def _top_span(field: Field, points: Points, stack: Records, span: Span) -> bool:
    """Take all rows across one top span. Returns False if the buffer is full."""
    status = field.status[0]
    rows = status["rows"]
    specials_per_tick = _begin_span(field, span)
    ticks_left = (span.until - status["time"]) / status["tick"]
    top, is_plain = _choose_level(field, ticks_left, specials_per_tick)
    whole = Stretch(i64(0), rows, i64(0), 1 << top)
    _draw_specials(field, whole, specials_per_tick)

    # So many whole ticks are leapt, and then some `stepped` in plain steps.
    if is_plain:
        leapt = i64(0)
        stepped = min(float(whole.end), ticks_left)
    else:
        leapt = whole.end
        stepped = 0.0
        none_known = len(field.levels.records) - 1  # the record for which no jump is long
        draw_long_jumps(field, whole, top, none_known)
        if field.ground.has_map and field.ground.has_long_jumps:
            leapt, stepped = _end_of_leaping(field, whole, top)
    fits = cross(field, Stretch(i64(0), rows, i64(0), leapt), top, points, stack)
    rows = drop_ended(field, i64(0), rows)
    if fits and rows and leapt < whole.end:
        known = ANYWHERE if is_plain else top
        fits = step_plainly(field, Stretch(i64(0), rows, leapt, leapt), stepped, i64(known))

    if leapt + stepped >= ticks_left:
        status["time"] = span.until
    else:
        status["time"] = min(status["time"] + (leapt + stepped) * status["tick"], span.until)
    _end_span(field, top, rows)
    return fits


@kernel
def advance(field: Field, points: Points, stack: Records, span: Span) -> bool:
    """Cross top spans until one lineage is left, or it is time to pause. Returns False if the buffer is full."""
    status = field.status[0]
    buffer = field.buffer
    work = 0
    while status["rows"] > 1 and status["time"] < min(span.until, span.pause) and work < WORK_PER_CALL:
        if not _top_span(field, points, stack, span):
            return False
        work += status["work"] + WORK_PER_SPAN
        if buffer.all_events and 4 * buffer.used[EVENTS] > len(buffer.events):  # so that the next span has room
            break
    return True


@kernel
def clustered_rows(field: Field, points: Points) -> int:
    """The number of rows that could not make even the shortest leap."""
    rows = field.status[0]["rows"]
    find_clusters(field, Stretch(i64(0), rows, i64(0), i64(1)), i64(0), points)
    count = 0
    for row in range(rows):
        is_near_map = not row_is_clear(field, row, i64(0))
        if is_near_map and field.ground.has_long_jumps:
            return i64(rows)
        count += is_near_map or points.sizes[points.leaders[row]] > 1
    return count

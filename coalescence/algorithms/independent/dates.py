"""The times of the lanes' events, from their ticks. `lanes` says what those are.

Only reporters of all events and maps of turnover need more than ticks.
"""

from coalescence.algorithms.independent.lane_cells import cells_of
from coalescence.algorithms.independent.lanes import HORIZON, SIGN_BIT, TICKS, UNMOVED, quantile_at, quantile_of
from coalescence.algorithms.independent.streams import A_HAIR_EARLY, SLOT_LENGTH, SLOTS_PER_EVENT, moment_of
from coalescence.kernels.bits import lower_half, upper_half
from coalescence.kernels.jit import Record, inline, outline
from coalescence.kernels.vectors import WIDTH, Vector, floor, load, look_up, signed_floats, signed_words, store, where
from coalescence.model.rules import Turnover


@inline
def _floats(words: Vector) -> Vector:
    """Unsigned words as floats. The processor converts only signed ones, so they are shifted down and up again."""
    return signed_floats(words ^ SIGN_BIT) + 2.0**31


@inline
def _words(floats: Vector) -> Vector:
    """Whole floats as unsigned words, which is the reverse of `_floats`."""
    return signed_words(floats - 2.0**31) ^ SIGN_BIT


@outline
def date_lanes(block: Record, lanes: int, high_slots: float) -> None:
    """Work out the column `time`: that of each lane's last event. `high_slots` is the part of a slot that all share."""
    for lane in range(0, lanes, WIDTH):
        tick = load(block["last_tick"], lane)
        below_tick = load(block["below_tick"], lane)
        slot = _floats(load(block["base"], lane) + upper_half(tick)) + high_slots
        quantile = _floats(quantile_of(tick, below_tick))
        fine = signed_floats(lower_half(below_tick))
        moment = moment_of(slot, quantile, fine, load(block["length"], lane))
        store(block["time"], lane, where(tick == UNMOVED, load(block["time"], lane), moment))


@inline
def _ticks(slots: Vector) -> Vector:
    """The tick at so many slots from a lane's base, or HORIZON if that is too far."""
    whole = floor(slots)
    ticks = signed_words((whole + quantile_at(slots - whole)) * TICKS)
    return where(slots < HORIZON / TICKS, ticks, HORIZON)


@outline
def change_rates(turnover: Turnover, block: Record, lanes: int, waterline: float) -> None:
    """Give new ticks to each lane that has reached a cell with another rate of turnover."""
    for lane in range(0, lanes, WIDTH):
        _, _, cells = cells_of(turnover.grid, load(block["x"], lane), load(block["y"], lane))
        rate = look_up(turnover.rates, cells)
        length = SLOT_LENGTH / rate
        per_time = rate * SLOTS_PER_EVENT
        changed = length != load(block["length"], lane)
        slots = load(block["time"], lane) * per_time
        base = floor(slots * A_HAIR_EARLY)
        now = _ticks(slots - base)
        stop = _ticks(waterline * per_time - base)
        # Lanes whose rate is the same keep their ticks.
        store(block["length"], lane, length)
        store(block["base"], lane, where(changed, _words(base), load(block["base"], lane)))
        store(block["now"], lane, where(changed, now, load(block["now"], lane)))
        store(block["stop"], lane, where(changed, stop, load(block["stop"], lane)))
        store(block["last_tick"], lane, where(changed, UNMOVED, load(block["last_tick"], lane)))

"""The limits of time as a float, whose steps grow with it. A run is refused where they could bias it by 0.1%."""

from coalescence.errors import InputError
from coalescence.kernels.jit import inline

# Limits on time × a rate of events. At the first, a place loses at most one event in 2,000 to a tie with the one
# before. At the second, `later` stretches the mean wait by less than one part in 10,000.
PLACE_LIMIT = 2.0**42
CLOCK_LIMIT = 2.0**45
SHORT_PHASE = 2.0**-10  # a phase is short below this share of its start time. A longer one dwarfs the clock's error.


@inline
def later(time: float, wait: float) -> float:
    """The time after a wait, which is always later than `time`."""
    # A short wait could round to nothing, and events would lose their order.
    return max(time + wait, time * (1.0 + 2.0**-52))


def check_clock(time: float, turnover: float, lineages: int = 1) -> None:
    """Refuse a time that the clock cannot tell exactly, when so many `lineages` share it."""
    latest = min(PLACE_LIMIT, CLOCK_LIMIT / max(lineages, 1)) / turnover
    if time <= latest:
        return
    remedy = "Lower sample.times and the times of history and protracted speciation, or narrow the range of turnover"
    if time * turnover <= PLACE_LIMIT:
        events = f"the events of {lineages:,} lineages"
        other = ', or use algorithm.kind = "independent"'
    else:
        events = f"events at a turnover of {turnover:.3g}"
        other = ', or try algorithm.kind = "skipping"'
    raise InputError(
        f"at time {time:.3g}, {events} are too close to tell apart, which would bias the result. "
        f"The clock is exact enough up to time {latest:.2g}.\n{remedy}{other}."
    )

"""How long a run has still to go."""

from collections import deque
from typing import NamedTuple

SHORTEST_PACE = 2.0  # seconds
NEARLY_DONE = 0.99  # a run reports this progress for as long as it outlasts its own forecast
STEADY = 1.3  # the most that recent forecasts of the whole time may differ by, as a factor
RECENT = 2 / 3  # the forecasts made after this share of the time so far must agree


class Mark(NamedTuple):
    """The share of a run that was done after so many seconds."""

    seconds: float
    done: float
    whole: float | None  # the seconds that the run then seemed to take in all


class TimeLeft:
    """A forecast by the pace of the later half of the run so far.

    The share that is done is itself an estimate, and can be far out at first. So nothing is said until the forecast
    has held for a while. Time that goes into compiling does not count, since it will not be needed again.
    """

    def __init__(self) -> None:
        self.marks: deque[Mark] = deque()
        self.last_call = 0.0
        self.compiling = 0.0  # seconds

    def at(self, seconds: float, done: float, *, is_compiling: bool = False) -> float | None:
        """The seconds that are left, or None if there is no telling."""
        if is_compiling:
            self.compiling += seconds - self.last_call
        self.last_call = seconds
        if is_compiling or done >= NEARLY_DONE:
            return None
        working = seconds - self.compiling
        left = self._by_pace(working, done)
        whole = None if left is None else working + left
        if not self.marks or working > self.marks[-1].seconds * 1.05:
            self.marks.append(Mark(working, done, whole))

        # An estimate is shown only once the whole time that it implies has been steady for a while.
        recent = [mark.whole for mark in self.marks if mark.seconds >= RECENT * working]
        has_held = all(whole and earlier and 1 / STEADY < whole / earlier < STEADY for earlier in recent)
        return left if has_held else None

    def _by_pace(self, seconds: float, done: float) -> float | None:
        """The seconds that are left at the recent pace, or None if that pace cannot be trusted."""
        marks = self.marks
        while len(marks) > 1 and marks[1].seconds <= seconds / 2:
            marks.popleft()
        if not marks or seconds - marks[0].seconds < SHORTEST_PACE or not done:
            return None
        recent_pace = (done - marks[0].done) / (seconds - marks[0].seconds)
        # A share stalls or falls when the run proves longer than it seemed, and then says nothing of how much longer.
        has_stalled = recent_pace < done / seconds / 2
        return None if has_stalled else (1 - done) / recent_pace

"""The Independent algorithm in edition 1, whose rows keep the times of their last events."""

from typing import Any

import numpy as np

from coalescence.algorithms.common.bookkeeping import RecordBuffer
from coalescence.algorithms.edition1.streams import OldStreams
from coalescence.algorithms.edition1.walk import BLOCK, OldWalkTask, walk
from coalescence.algorithms.independent.stepper import Independent
from coalescence.algorithms.independent.walk import Walker
from coalescence.kernels.random import stream
from coalescence.kernels.streams import Stream
from coalescence.model.model import Phase


class OldIndependent(Independent):
    """The Independent algorithm's stepper, with edition 1's streams and walk."""

    keeps_times = True
    waterline_cost = 2.5

    def streams(self, phase: Phase) -> Any:
        return OldStreams(stream(self.setup.seed, Stream.INDEPENDENT))

    def first_moment(self) -> float:
        return 0.0

    def last_moment(self, phase: Phase, waterline: float) -> float:
        return float(np.nextafter(waterline, 0.0))

    def walker(self, phase: Phase, rows: range, waterline: float) -> Walker:
        scratch = np.zeros(1, BLOCK)
        key = self.streams(phase).key

        def go_on(buffer: RecordBuffer, start: int) -> tuple[int, int, bool]:
            task = OldWalkTask(key, start, rows.stop, waterline)
            start, events = walk(phase.rules, self.lineages, self.times, buffer, scratch, task)
            return start, events, start == rows.stop

        return go_on

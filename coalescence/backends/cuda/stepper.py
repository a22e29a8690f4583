"""Keeping lineages on the device from one waterline to the next."""

import gc
import warnings
from typing import Any, NamedTuple

import numpy as np
from numba import cuda

from coalescence.algorithms.common.bookkeeping import Labels
from coalescence.algorithms.common.lineages import Lineages
from coalescence.algorithms.edition1.stepper import OldIndependent
from coalescence.algorithms.independent.stepper import RECORDS, Independent, Pace
from coalescence.algorithms.state import State
from coalescence.algorithms.stepper import Setup
from coalescence.backends.cuda import kernels
from coalescence.backends.cuda.compiler import SIMULATED, Blueprint, blueprint_of, for_device, without_fusing
from coalescence.backends.cuda.devices import free_memory
from coalescence.errors import InputError
from coalescence.events.records import COALESCENCE, EVENT, Output
from coalescence.kernels.counts import divide_up
from coalescence.kernels.jit import Floats, Ints, Records
from coalescence.kernels.places import Places
from coalescence.model.habitats.epochs import Epoch
from coalescence.model.model import Phase

BLOCK_SIZE = 128
BLOCKS_PER_MULTIPROCESSOR = 32
FIXED_COST = 500_000  # starting a waterline costs as much as so many events
EVENTS_PER_WATERLINE = 400_000_000
# A GPU's thread is many times slower than a core, so a few lineages with a long way behind them go on on the CPU.
FEW_LINEAGES = 2000
LONG_WAY = 100  # events for each lineage
ROWS_PER_THREAD = 2000  # the most rows that a thread takes in one launch
BYTES_PER_ROW = 57
BYTES_PER_NAME = 16  # a lineage's name, and the time of its last event
MOST_ROWS = 2**35  # a limit for the simulator, whose memory is endless
RESERVE = 1 << 28  # bytes of the device that are left for the kernels' own needs and the event buffer


class DeviceArrays(NamedTuple):
    """Arrays on the device. Only the first `rows` of them are in use."""

    lineages: Lineages
    times: Floats
    table: Records
    scratch: tuple[Ints, Ints]
    rows: int


def _columns(lineages: Lineages, times: Floats) -> list[Records]:
    """The arrays of some lineages as a flat list, which `_from_columns` turns back."""
    return [*lineages.places, *lineages.labels, times]


def _from_columns(columns: list[Records]) -> tuple[Lineages, Floats]:
    x, y, indices, rate_counts, names, priors, times = columns
    return Lineages(Places(x, y, indices), Labels(rate_counts, names, priors)), times


def _download(array: Any, count: int) -> Records:
    """The first rows of an array on the device, copied to the host."""
    count = min(count, len(array))
    found: Records = array[:count].copy_to_host() if count else np.empty((0, *array.shape[1:]), array.dtype)
    return found


class Cuda(Independent):
    """The Independent algorithm's stepper on a GPU.

    Whoever reads `lineages` or `times` brings them back from the device, and the next waterline sends them again.
    """

    keeps_times = True  # since a launch may end in the middle of a waterline

    def __init__(self, setup: Setup, state: State | None) -> None:
        self.held: DeviceArrays | None = None
        super().__init__(setup, state)
        config = setup.model.config.algorithm
        self.block_size = config.block_size or (2 if SIMULATED else BLOCK_SIZE)
        multiprocessors = 0 if SIMULATED else cuda.get_current_device().MULTIPROCESSOR_COUNT
        self.grid_size = config.grid_size or max(multiprocessors * BLOCKS_PER_MULTIPROCESSOR, 2)
        self.on_cpu = self.pace
        self.on_gpu = self.pace if SIMULATED else Pace(FIXED_COST, EVENTS_PER_WATERLINE)
        self.events = cuda.device_array(RECORDS + setup.rates, EVENT)
        self.most_rates = setup.rates
        self.loaded: tuple[Epoch, Blueprint, tuple[Records, ...]] | None = None
        self.capacity = 0  # rows
        self.stuck = False  # a parent took more proposals than a launch allows, so the CPU must finish the waterline

    def _bring_back(self) -> None:
        """Fetch the lineages from the device, if they are there."""
        if held := self.held:
            columns = [_download(column, held.rows) for column in _columns(held.lineages, held.times)]
            self.held = None
            self._lineages, self._times = _from_columns(columns)

    @property
    def lineages(self) -> Lineages:
        self._bring_back()
        return self._lineages

    @lineages.setter
    def lineages(self, lineages: Lineages) -> None:
        self._lineages = lineages

    @property
    def times(self) -> Floats:
        self._bring_back()
        return self._times

    @times.setter
    def times(self, times: Floats) -> None:
        self._times = times

    @property
    def remaining(self) -> int:
        return self.held.rows if self.held else len(self._times)

    def _most_rates(self) -> int:
        return self.most_rates if self.held else super()._most_rates()

    def _is_for_cpu(self, phase: Phase) -> bool:
        """Whether the lineages are so few, and so old, that the CPU traces them faster."""
        return self.remaining < FEW_LINEAGES and (self.waterline - self.setup.time) * phase.rules.fastest > LONG_WAY

    def next_waterline(self, phase: Phase, pause: float, ranks: int = 1) -> float:
        self.pace = self.on_cpu if self._is_for_cpu(phase) else self.on_gpu
        return super().next_waterline(phase, pause, ranks)

    def _launch(self, kernel: Any, rows: int, *arguments: Any) -> None:
        blocks = min(self.grid_size, max(divide_up(rows, self.block_size), 1))
        # Numba warns of small grids, which are all that the last few lineages need.
        with without_fusing(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*Grid size")
            try:
                kernel[blocks, self.block_size](*arguments)
            except Exception as error:
                if "OUT_OF_RESOURCES" in str(error):
                    raise InputError("algorithm.block_size: this GPU lacks the registers. Use 256 or less.") from None
                raise

    def _bytes_per_row(self) -> int:
        """The device's memory that a lineage takes."""
        for_name = BYTES_PER_NAME if self.setup.detail.names else 0
        for_link = COALESCENCE.itemsize if self.links else 0
        return BYTES_PER_ROW + self.setup.rates * (for_name + for_link)

    def _load(self, phase: Phase) -> tuple[Blueprint, tuple[Records, ...]]:
        """Send a phase's maps to the device unless they are there, and work out how many rows fit beside them."""
        epoch = phase.epoch
        if self.loaded is None or self.loaded[0] is not epoch:
            self._bring_back()
            self.loaded = None  # which frees the last epoch's maps
            blueprint, arrays = blueprint_of(epoch.rules, self.streams(phase))
            needed = sum(array.nbytes for array in arrays) + RESERVE
            free = free_memory()
            per_row = self._bytes_per_row()
            if free < needed + self.remaining * per_row:
                gc.collect()  # slow, but an earlier launch's arrays can linger in reference cycles
                free = free_memory()
            self.capacity = int(min((free - needed) / per_row, MOST_ROWS))
            if self.capacity < 1:
                raise InputError(
                    f"algorithm.kind: the maps need {needed / 1e9:.1f} GB on the GPU, and it has {free / 1e9:.1f} GB "
                    'free.\nUse another GPU, or kind = "independent", which gives the same results.'
                )
            self.loaded = epoch, blueprint, tuple(map(cuda.to_device, arrays))
        return self.loaded[1:]

    def _walk_on_device(
        self, phase: Phase, held: tuple[Lineages, Floats, int], waterline: float, outputs: list[Output]
    ) -> int:
        """Trace rows that are on the device up to a waterline, in as many launches as it takes."""
        blueprint, arrays = self._load(phase)
        kernel = for_device(kernels.walk, blueprint)
        keys = self.streams(phase)[0]
        if np.ndim(keys):  # edition 1 has one plain number
            keys = cuda.to_device(keys)
        varying = cuda.to_device(phase.rules.thresholds), keys
        moments = self.first_moment(), self.last_moment(phase, waterline)
        lineages, times, rows = held
        events = 0
        span = self.grid_size * self.block_size * ROWS_PER_THREAD
        for start in range(0, rows, span):
            stop = min(start + span, rows)
            task = (start, stop, *moments, self.all_events)
            unfinished = True
            while unfinished:
                self.setup.workers.check()
                counts = np.zeros(len(kernels.COUNTS), np.int64)
                counts[kernels.REFUSED] = len(self.events)  # the kernel lowers it to the first record that does not fit
                tally = cuda.to_device(counts)
                self._launch(kernel, stop - start, arrays, varying, task, lineages, times, self.events, tally)
                counts = tally.copy_to_host()
                records = min(counts[kernels.RESERVED], counts[kernels.REFUSED])
                written = _download(self.events, records)
                outputs.append(Output(written, np.empty(0, COALESCENCE)))
                events += int(counts[kernels.EVENTS])
                self.stuck |= bool(counts[kernels.STUCK])
                unfinished = bool(counts[kernels.UNFINISHED]) and not self.stuck
        return events

    def _trace(self, phase: Phase, waterline: float, outputs: list[Output]) -> int:
        self.stuck = False
        if self._is_for_cpu(phase):
            return self._trace_on_cpu(phase, waterline, outputs)
        events = self._trace_on_device(phase, waterline, outputs)
        if self.stuck:
            events += self._trace_on_cpu(phase, waterline, outputs)
        return events

    def _trace_on_cpu(self, phase: Phase, waterline: float, outputs: list[Output]) -> int:
        self._bring_back()  # first, or each thread would fetch and trace a copy of its own
        return super()._trace(phase, waterline, outputs)

    def reached(self, phase: Phase, rows: range, waterline: float) -> Floats | None:
        if self.stuck:
            return self.times[rows.start : rows.stop]
        return super().reached(phase, rows, waterline)

    def _trace_on_device(self, phase: Phase, waterline: float, outputs: list[Output]) -> int:
        """Trace all rows up to a waterline. They stay on the device if they fit, and else go there in parts."""
        self._load(phase)
        rows = self.remaining
        if rows > self.capacity:
            return sum(self._trace_part(phase, start, waterline, outputs) for start in range(0, rows, self.capacity))
        if not self.held:
            lineages, times = _from_columns([cuda.to_device(column) for column in _columns(self.lineages, self.times)])
            scratch = cuda.device_array(rows, np.int64), cuda.device_array(rows, np.int64)
            self.held = DeviceArrays(lineages, times, cuda.device_array(2 * rows, np.uint64), scratch, rows)
            del self._lineages, self._times
        return self._walk_on_device(phase, (self.held.lineages, self.held.times, rows), waterline, outputs)

    def _trace_part(self, phase: Phase, start: int, waterline: float, outputs: list[Output]) -> int:
        """Trace a part of the lineages. Until all fit on the device, they visit it in parts and merge on the host."""
        columns = [column[start : start + self.capacity] for column in _columns(self.lineages, self.times)]
        sent = [cuda.to_device(column) for column in columns]
        events = self._walk_on_device(phase, (*_from_columns(sent), len(columns[0])), waterline, outputs)
        for column, found in zip(columns, sent, strict=True):
            column[:] = _download(found, len(column))
        return events

    def _merge(self, waterline: float, outputs: list[Output], epoch: Epoch | None) -> int:
        """Merge the lineages that share a place, on the device if they are there. Returns how many were merged."""
        if not self.held or not self.held.rows:
            return super()._merge(waterline, outputs, epoch)
        lineages, times, table, scratch, rows = self.held
        table = table[: 2 * rows]
        tally = cuda.to_device(np.zeros(len(kernels.COUNTS), np.int64))
        first_guest, _ = scratch
        self._launch(for_device(kernels.clear), rows, table, first_guest, rows)
        self._launch(for_device(kernels.claim_places), rows, lineages, table, *scratch, rows, tally)
        alive, merged, most = tally.copy_to_host()[[kernels.ALIVE, kernels.MERGED, kernels.MOST_RATES]].tolist()
        if merged:
            links = cuda.device_array(merged * self.setup.rates if self.links else 0, COALESCENCE)
            self._launch(for_device(kernels.merge_guests), rows, lineages, *scratch, rows, links, tally)
            if self.links:
                outputs.append(Output(np.empty(0, EVENT), _download(links, tally.copy_to_host()[kernels.RESERVED])))
        if alive < rows:  # move the last rows into those of the lineages that have ended
            self._launch(
                for_device(kernels.list_holes), rows, lineages.labels.rate_counts, rows, alive, *scratch, tally
            )
            self._launch(for_device(kernels.fill_holes), rows - alive, lineages, times, *scratch, tally)
        self.held = self.held._replace(rows=alive)
        self.most_rates = max(most, 1)
        return int(merged)


class OldCuda(Cuda, OldIndependent):
    """The CUDA stepper with edition 1's streams."""

"""From what a file stores to what it means: nodata, classes and scale."""

import numpy as np

from coalescence.config.maps import MapFile, MapSource
from coalescence.errors import InputError
from coalescence.kernels.jit import Floats, Records
from coalescence.maps.rasters import Raster, first_of, hidden_by_any

# Values that often stand for water, cloud or no data without a tag to say so.
_IN_BYTES = 127, 128, 200, 210, 220, *range(249, 256)
_IN_WORDS = *range(32761, 32768), 65534, 65535, 2**31 - 1, 2**32 - 1
_NINES = 999, 9999, 99999, 999999
FLAGS = np.array(sorted([*_IN_BYTES, *_IN_WORDS, *_NINES]))
ABSURD = 1e19
MOST_CODES = 60
_LOOKED_AT = 20_000  # cells of each window, for its distinct values


def unpacked_values(stored: Records, unpacking: tuple[float, float]) -> Floats:
    """Scale and offset stored values. The CF conventions use the scale's precision, so that 50 × 0.01 is 0.5."""
    scale, offset = unpacking
    precision = np.float32 if isinstance(scale, np.float32) else np.float64
    return np.asarray(stored.astype(precision) * precision(scale) + precision(offset), np.float64)


class Values:
    """A reader of a raster's windows as amounts.

    It remembers enough of the stored values to tell if they look wrong.
    """

    def __init__(self, raster: Raster, source: MapSource) -> None:
        self.raster = raster
        self.options = source if isinstance(source, MapFile) else MapFile.model_construct()
        self.cells = 0  # that have been read
        self.largest = 0.0  # as an amount
        self.distinct: Floats = np.zeros(0)  # among some cells, and only until there are too many for codes
        self.flags: dict[int, int] = {}  # how many cells hold each
        self.largest_unflagged = 0.0
        self.hidden_cells = 0  # that have no data
        self.zero_cells = 0  # that have data, and an amount of 0

    def _stored(self, rows: slice, columns: slice) -> tuple[Records, Records | None]:
        """A window as it is stored but with 0 for no data, and which cells those are, or None if there are none."""
        stored, hidden = self.raster.read(rows, columns)
        if stored.dtype == bool:
            stored = stored.view(np.uint8)
        hiding = [] if hidden is None else [hidden]
        if stored.dtype.kind == "f":
            hiding.append(np.isnan(stored))
        for value in self.options.nodata or ():
            if abs(value) >= ABSURD:  # 3.4e38 is meant as the largest float, whatever its other digits
                hiding.append(stored >= ABSURD if value > 0 else stored <= -ABSURD)
            elif value % 1:  # a fraction may be stored in single precision
                hiding.append(np.isclose(stored, value, rtol=1e-6, atol=0))
            else:
                hiding.append(stored == value)
        hidden = hidden_by_any(hiding)
        if hidden is None or not hidden.any():
            return stored, None
        return np.where(hidden, stored.dtype.type(0), stored), hidden

    def _survey(self, stored: Records) -> None:
        """Note a window's distinct values and flags."""
        top = stored.max()
        self.cells += stored.size
        if len(self.distinct) <= MOST_CODES:
            stride = int((stored.size / _LOOKED_AT) ** 0.5) + 1
            self.distinct = np.union1d(self.distinct, np.append(stored[::stride, ::stride], top))
        if top in FLAGS:
            possible_flags = FLAGS[top >= FLAGS].astype(stored.dtype)  # larger ones would not fit its type
            flagged = np.isin(stored, possible_flags)
            for flag, count in zip(*np.unique(stored[flagged], return_counts=True), strict=True):
                self.flags[int(flag)] = self.flags.get(int(flag), 0) + int(count)
            top = stored.max(initial=0, where=~flagged)
        self.largest_unflagged = max(self.largest_unflagged, float(top))

    def _classified(self, stored: Records, classes: dict[str, float]) -> Floats:
        """The amount for each stored code, which is 0 for one that is not listed."""
        if stored.dtype.kind == "u" and stored.itemsize <= 2:  # so a table of all codes is small
            table = np.zeros(256**stored.itemsize)
            for code, amount in classes.items():
                if 0 <= int(code) < len(table):
                    table[int(code)] = amount
            return table.take(stored)
        if stored.dtype.kind == "f" and (broken := stored % 1 != 0).any():
            raise InputError(
                f"`classes` needs whole-number codes, but it holds {stored[broken][0]:g}. Remove that key."
            )
        values = np.zeros(stored.shape)
        for code, amount in classes.items():
            values[stored == int(code)] = amount
        return values

    def gaps(self, rows: slice, columns: slice) -> Floats:
        """A window that is 1 where there is no data, and 0 elsewhere."""
        stored, hidden = self._stored(rows, columns)
        return np.zeros(stored.shape) if hidden is None else hidden.astype(float)

    def read(self, rows: slice, columns: slice) -> Floats:
        """A window of the values, with 0 where there is no data."""
        stored, hidden = self._stored(rows, columns)
        options = self.options
        self._survey(stored)
        if options.classes:
            values = self._classified(stored, options.classes)
        elif self.raster.unpacking != (1, 0):
            values = unpacked_values(stored, self.raster.unpacking)
        else:
            values = stored.astype(np.float64)
        if options.scale:
            values *= options.scale
        hidden_cells = 0 if hidden is None else int(np.count_nonzero(hidden))
        if hidden is not None:
            values[hidden] = 0.0

        self.hidden_cells += hidden_cells
        self.zero_cells += values.size - int(np.count_nonzero(values)) - hidden_cells
        self.largest = max(self.largest, float(values.max()))
        may_be_negative = stored.dtype.kind != "u" or self.raster.unpacking[1]
        if self.largest >= ABSURD or (may_be_negative and values.min() < 0):
            bad = (values < 0) | (values >= ABSURD)
            example = np.clip(float(stored[bad][0]), -3.4e38, 3.4e38)
            raise InputError(
                f"some cells are negative or infinite, or absurdly large: the first, at "
                f"{first_of(bad, columns.start, rows.start)}, holds {stored[bad][0]:g}.\nIf that means no data, "
                f'say so, as in {{ file = "…", nodata = {example:.7g} }}. Otherwise replace it with 0.'
            )
        return values

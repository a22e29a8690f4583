"""The spatially explicit scenario's maps: read, checked, and repaired if the config allows it."""

import hashlib
from dataclasses import replace

import numpy as np

from coalescence.config.fields import MapSource
from coalescence.config.scenarios import DEFAULT_TURNOVER, DispersalMatrix, SpatiallyExplicit
from coalescence.errors import InputError, warn
from coalescence.kernels.jit import Flags, Floats, Ints, Records
from coalescence.maps.alignment import fit
from coalescence.maps.matrix_files import Weights, read_weights
from coalescence.maps.rasters import first_of, read_map
from coalescence.model.grid import BOUNDARIES, INFINITE, Grid
from coalescence.model.jumps import build_jumps, shape_of
from coalescence.model.matrix import Matrix, build_matrix, orphaned
from coalescence.model.rules import Turnover
from coalescence.model.shortlists import build_shortlists
from coalescence.model.terrain import Terrain

SQUARE = 1.2  # the most that a cell's sides may differ by, without a warning
ROUNDING = 0.1  # likewise, of the population
FAR_FROM_OUTSIDE = 1.5  # a mean deme that is unlike the default of `outside`


def checksum(*arrays: Records) -> str:
    """Of a map's values as they were read, so that it does not depend on the file's format."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(str(array.shape).encode())
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


class Maps:
    """Everything in the scenario that all its habitats, past and present, share."""

    def __init__(self, scenario: SpatiallyExplicit) -> None:
        self.scenario = scenario
        self.today = read_map(scenario.habitat, "scenario.habitat")
        self.checksums = {"scenario.habitat": checksum(self.today.values)}
        height, width = self.today.values.shape
        if self.today.doubt:
            warn(f"scenario.habitat: {self.today.doubt}")
        self.grid = Grid(width, height, BOUNDARIES[scenario.boundary])
        self.outside = (scenario.outside or 1) if self.grid.boundary == INFINITE else 0
        self.turnover = Turnover(self.grid, self._turnover_rates())
        self.weights: Weights | None = None
        if isinstance(scenario.dispersal, DispersalMatrix):
            self.weights = read_weights(scenario.dispersal, width * height)
            self.checksums["scenario.dispersal"] = checksum(*self.weights)
            if self.today.flipped:
                warn("scenario.dispersal: the habitat was turned north-up, and the matrix must number its cells so.")
        else:
            self._check_squareness()
            self.jumps = build_jumps(shape_of(scenario.dispersal))

    def _check_squareness(self) -> None:
        if self.today.georeference:
            across, down, _ = self.today.georeference.cell_size(np.flatnonzero(self.today.values.any(axis=1)))
            if len(across) and abs(np.log(ratio := max(across / down, key=lambda r: abs(np.log(r))))) > np.log(SQUARE):
                warn(
                    f"scenario.habitat: some cells are {ratio:.2g} times as wide on the ground as they are high, but "
                    "dispersal takes them to be square. Reproject the map, for example with `rio warp --dst-crs`."
                )

    def layer(self, source: MapSource, key: str) -> Floats:
        if (raster := read_map(source, key)).doubt:
            warn(f"{key}: {raster.doubt}")
        values = fit(raster, self.today, key)
        self.checksums[key] = checksum(values)
        return values

    def _turnover_rates(self) -> Floats:
        if isinstance(self.scenario.turnover, float):
            return np.array([self.scenario.turnover])
        if self.outside:
            warn(f"scenario.turnover: cells outside the map have the default turnover, {DEFAULT_TURNOVER}.")
        rates = self.layer(self.scenario.turnover, "scenario.turnover")
        return np.append(rates, DEFAULT_TURNOVER if self.outside else 0.0)

    def todays_demes(self) -> Ints:
        """Only once: the map's values are let go, since a large map's are the most memory that a run needs."""
        values = self.today.values
        self.today = replace(self.today, values=np.broadcast_to(0.0, values.shape))
        demes = self.demes(values, "scenario.habitat")
        if self.outside and self.scenario.outside is None:
            typical = demes[:-1].sum() / np.count_nonzero(demes[:-1])
            if typical >= FAR_FROM_OUTSIDE:
                warn(
                    f"scenario.outside: it is left out, so each cell past the edge holds 1 individual, where the map's "
                    f"habitable cells hold {typical:,.1f} on average. Richness depends strongly on it. Set it: "
                    f"outside = {max(round(self.scenario.deme), round(typical))} is unbroken habitat."
                )
        return demes

    def demes(self, values: Floats, key: str) -> Ints:
        """A habitat's demes over the grid."""
        if (largest := values.max() * self.scenario.deme) > 2**53 or values.sum() * self.scenario.deme > 2**62:
            raise InputError(
                f"{key}: the cell at {first_of(values == values.max())} would hold {largest:.3g} "
                "individuals.\nIf its value means no data, set it as the file's nodata value. "
                "Otherwise lower scenario.deme."
            )
        # Half the size keeps twice as much of the map in the processor's cache.
        flat: Ints = np.full(
            values.size + 1, self.outside, np.int32 if max(largest, self.outside) < 2**31 - 1 else np.int64
        )
        demes: Ints = flat[:-1].reshape(values.shape)
        for y in range(0, len(values), 256):
            demes[y : y + 256] = np.floor(values[y : y + 256] * self.scenario.deme + 0.5)
        if not demes.any():
            raise InputError(
                f"{key}: no cell holds an individual: the largest value, {values.max():g}, times scenario.deme "
                "rounds to 0.\nSet scenario.deme to the number of individuals in a cell whose value is 1."
            )
        if abs(change := demes.sum() / (values.sum() * self.scenario.deme) - 1) > ROUNDING:
            warn(
                f"{key}: rounding each cell to whole individuals changes their number by {change:+.0%}. "
                "If the map is cover from 0 to 1, set scenario.deme to the individuals in a fully covered cell."
            )
        where = "" if key == "scenario.habitat" else f" in {key}"
        if len(self.turnover.rates) > 1:
            still = (demes > 0) & (self.turnover.rates[:-1].reshape(demes.shape) == 0)
            self._empty(demes, still, "scenario.turnover", f"no turnover{where}", "Give them a rate above 0.")
        if self.weights:
            # Emptying a cell may take away another's last parent.
            habitable = demes > 0
            while (orphans := orphaned(self.weights, habitable)).any():
                habitable &= ~orphans
                if not self.scenario.repair:
                    break
            advice = "Rows of the matrix are offspring and columns are parents."
            self._empty(demes, (demes > 0) & ~habitable, "scenario.dispersal", f"no possible parent{where}", advice)
        return flat

    def _empty(self, demes: Ints, cells: Flags, key: str, lack: str, advice: str) -> None:
        if not (count := int(cells.sum())):
            return
        subject = "1 habitable cell has" if count == 1 else f"{count:,} habitable cells have"
        problem = f"{key}: {subject} {lack}, the first at {first_of(cells)}."
        if not self.scenario.repair:
            raise InputError(f"{problem}\n{advice} Set scenario.repair = true to empty these cells.")
        lost = int(demes[cells].sum())
        demes[cells] = 0
        if not demes.any():
            raise InputError(f"{problem}\nEmptying them leaves no habitat. {advice}")
        warn(f"{problem} Emptied, which removes {lost:,} individuals.")

    def landscape(self, demes: Ints) -> Matrix | Terrain:
        if self.weights:
            return build_matrix(demes[:-1].reshape(self.grid.height, self.grid.width), self.weights)
        shortlists = build_shortlists(self.grid, demes, self.jumps)
        return Terrain(self.grid, demes, int(demes.max()), self.jumps, shortlists)

    def fastest(self, demes: Ints) -> float:
        rates = self.turnover.rates
        return float(rates[0] if len(rates) == 1 else rates.max(initial=0, where=demes > 0))

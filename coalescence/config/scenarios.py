"""The `[scenario]` table: landscapes and dispersal kernels."""

import itertools
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from coalescence.config.calendar import Year
from coalescence.config.fields import (
    AS_WRITTEN,
    NUMBER,
    OR_METRES,
    OR_SQUARE_METRES,
    OR_YEARS,
    CrsText,
    Deme,
    Density,
    Location,
    NonNegative,
    Positive,
    Section,
    Side,
)
from coalescence.config.maps import Extent, MadeUpMap, Map, MapFiles, RateOrMap
from coalescence.config.obstacles import Barrier, Edge, Permeability

DEFAULT_TURNOVER = 0.5
NO_OBSTACLES_IN_MATRIX = (
    "a dispersal matrix has no jumps for a barrier or a permeability to hinder. Lower its weights, or use a kernel."
)

Length = Annotated[float, Field(ge=0, le=1e15), NUMBER, OR_METRES, AS_WRITTEN]
SideLength = Annotated[Side, OR_METRES, AS_WRITTEN]
TimeSpan = Annotated[NonNegative, OR_YEARS]
Boundary = Literal["closed", "periodic", "tiled", "infinite"]


class Normal(Section):
    """A normal kernel, with the standard deviation `sigma` along each axis."""

    kind: Literal["normal"] = "normal"
    sigma: Length
    own_cell: bool | None = None


class Clark2Dt(Section):
    """Clark's 2Dt kernel, with the scale `u`. A lower `p` gives a fatter tail."""

    kind: Literal["clark2dt"] = "clark2dt"
    u: Annotated[float, Field(ge=1e-30, le=1e30), NUMBER, OR_SQUARE_METRES, AS_WRITTEN]
    p: Positive
    own_cell: bool | None = None


class NormalUniform(Section):
    """A normal kernel, but for a share of long jumps that reach as far as `cutoff`."""

    kind: Literal["normal-uniform"] = "normal-uniform"
    sigma: Length
    long_probability: Annotated[float, Field(ge=0, le=1), NUMBER]
    cutoff: Length
    own_cell: bool | None = None


class DispersalMatrix(Section):
    """The weight of dispersal between each pair of cells."""

    kind: Literal["matrix"] = "matrix"
    file: Location | None = None
    band: Annotated[int, Field(ge=1), NUMBER] | None = None
    weights: Map | None = None
    own_cell: bool | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.weights is None):
            raise ValueError("a matrix needs exactly one of `file` and `weights`.")
        if isinstance(self.weights, MadeUpMap):
            raise ValueError("a matrix cannot be made up. Give its weights, or a file.")
        return self


JumpKernel = Normal | Clark2Dt | NormalUniform


def _check_size(area: tuple[int, int], deme: int) -> None:
    if area[0] * area[1] * deme > 2**62:
        raise ValueError("a community holds at most 2^62 individuals. Use a smaller area or deme.")


class NonSpatial(Section):
    """One well-mixed community."""

    kind: Literal["non-spatial"] = "non-spatial"
    area: tuple[Side, Side] = (1, 1)
    deme: Deme
    turnover: Positive = DEFAULT_TURNOVER

    @model_validator(mode="after")
    def _fits(self) -> Self:
        _check_size(self.area, self.deme)
        return self


class SpatiallyImplicit(Section):
    """A well-mixed local community, with migrants from a well-mixed metacommunity."""

    kind: Literal["spatially-implicit"] = "spatially-implicit"
    local_area: tuple[Side, Side] = (1, 1)
    local_deme: Deme
    meta_area: tuple[Side, Side] = (1, 1)
    meta_deme: Deme
    migration: Annotated[float, Field(ge=1e-15, le=1), NUMBER]
    turnover: Positive = DEFAULT_TURNOVER

    @field_validator("migration", mode="before")
    @classmethod
    def _finishes(cls, migration: object) -> object:
        if migration == 0:
            raise ValueError("should be above 0: local lineages never speciate, so the run would never end.")
        return migration

    @model_validator(mode="after")
    def _fits(self) -> Self:
        _check_size(self.local_area, self.local_deme)
        _check_size(self.meta_area, self.meta_deme)
        return self


class AlmostInfinite(Section):
    """An endless even plane, of which a circle, a rectangle or some plots are sampled."""

    kind: Literal["almost-infinite"] = "almost-infinite"
    radius: Annotated[float, Field(ge=0, le=2**29), NUMBER, OR_METRES, AS_WRITTEN] | None = None
    width: SideLength | None = None
    height: SideLength | None = None
    density: Density | None = None
    dispersal: Annotated[JumpKernel, Field(discriminator="kind")]
    turnover: Positive = DEFAULT_TURNOVER

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        has_one_side = (self.width is None) != (self.height is None)
        has_two_shapes = self.radius is not None and self.width is not None
        if has_one_side or has_two_shapes:  # no shape at all is right with plots
            raise ValueError("give the sample either a `radius`, or both a `width` and a `height`.")
        return self


class HistoryEntry(Section):
    """The landscape at another time than today."""

    time: TimeSpan
    year: Year | None = None  # which becomes a `time`
    habitat: Map
    surroundings: MapFiles | None = None
    boundary: Boundary | None = None
    barriers: tuple[Barrier, ...] | None = None
    change: Literal["step", "linear"] | None = None
    steps: Annotated[int, Field(ge=1, le=100_000), NUMBER] | None = None

    @model_validator(mode="after")
    def _steps_fit(self) -> Self:
        if self.steps and self.change != "linear":
            raise ValueError('`steps` has no effect here. Remove it, or set change = "linear".')
        return self


class GridConfig(Section):
    """The grid onto which the maps are reprojected, resampled or cropped."""

    crs: CrsText | None = None
    cell: Annotated[Positive, OR_METRES, AS_WRITTEN] | None = None
    extent: Extent | None = None

    @field_validator("cell")
    @classmethod
    def _has_a_size(cls, cell: float | None) -> float | None:
        if cell == 0:
            raise ValueError("should be above 0.")
        return cell


class SpatiallyExplicit(Section):
    """A landscape that is given by maps."""

    kind: Literal["spatially-explicit"] = "spatially-explicit"
    habitat: Map
    surroundings: MapFiles | None = None
    fecundity: Map | None = None
    deme: Positive = 1.0
    density: Density | None = None
    grid: GridConfig | None = None
    boundary: Boundary = "closed"
    outside: Deme | None = None
    turnover: RateOrMap = DEFAULT_TURNOVER
    repair: bool = False
    dispersal: Annotated[JumpKernel | DispersalMatrix, Field(discriminator="kind")]
    barriers: tuple[Barrier, ...] | None = None
    permeability: Permeability | None = None
    edge: Edge | None = None
    history: tuple[HistoryEntry, ...] = ()

    @property
    def boundaries(self) -> list[Boundary]:
        """Today's boundary, and then that of each entry of the history."""
        found = [self.boundary]
        for entry in self.history:
            found.append(entry.boundary or found[-1])
        return found

    @field_validator("history")
    @classmethod
    def _in_order(cls, history: tuple[HistoryEntry, ...]) -> tuple[HistoryEntry, ...]:
        times = [entry.time for entry in history]
        if 0 in times or len(set(times)) < len(times):
            raise ValueError("each entry needs a time of its own, above 0. Today's map is scenario.habitat.")
        return tuple(sorted(history, key=lambda entry: entry.time))

    @model_validator(mode="after")
    def _boundary_fits(self) -> Self:
        if self.density and self.deme != 1:
            raise ValueError("give either `deme` or `density`, and remove the other.")
        if self.outside is not None and "infinite" not in self.boundaries:
            raise ValueError('`outside` has no effect here. Remove it, or set boundary = "infinite".')
        if not self.surroundings and any(entry.surroundings for entry in self.history):
            raise ValueError("an entry of the history has `surroundings`, so today needs them too. Add them.")
        if self.dispersal.kind == "matrix" and self.surroundings:
            raise ValueError("a dispersal matrix cannot lead into `surroundings`. Remove them, or use a kernel.")
        if self.dispersal.kind == "matrix" and set(self.boundaries) != {"closed"}:
            raise ValueError('a dispersal matrix cannot lead past the edge of the map. Use boundary = "closed".')
        has_barriers = self.barriers or any(entry.barriers for entry in self.history)
        if self.dispersal.kind == "matrix" and (has_barriers or self.permeability):
            raise ValueError(NO_OBSTACLES_IN_MATRIX)
        for newer, older in itertools.pairwise(self.boundaries):
            if newer not in ("closed", older):
                raise ValueError(
                    f'a map that is "{newer}" cannot have been "{older}" before. Only a closed map may once have had '
                    "another `boundary`."
                )
        return self


Scenario = NonSpatial | SpatiallyImplicit | AlmostInfinite | SpatiallyExplicit

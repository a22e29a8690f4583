"""What a prediction is of: more plots, a region, or areas round the census. Each is a set of the model's places."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coalescence.config.studies import PredictConfig
from coalescence.config.units import Measure, area_text
from coalescence.errors import InputError, warn
from coalescence.frozen.predicting import CURVE_POINTS, MOST_IN_ALL_TARGETS, MOST_IN_CURVE_POINT, MOST_IN_TARGET
from coalescence.kernels.jit import Flags, Floats, Ints
from coalescence.kernels.random import stream
from coalescence.kernels.streams import Stream
from coalescence.maps.layers.regions import read_mask
from coalescence.model.model import Model
from coalescence.model.sampling.plots import Shares, cell_keys
from coalescence.studies.predicting.placing import Placed, placed_plots

LARGEST_RADIUS = 2**29  # cells
MOST_OUTSIDE = 0.05  # the share of an area that may lie past the map's edge without a warning


class Places(NamedTuple):
    """A set of places: in each of some cells, `counts` of them from the index `firsts` on."""

    x: Ints
    y: Ints
    firsts: Ints
    counts: Ints

    @classmethod
    def of(cls, shares: Shares, plots: Flags) -> "Places":
        """The places of the chosen plots."""
        rows = plots[shares.plots]
        return cls(shares.x[rows], shares.y[rows], shares.firsts[rows], shares.counts[rows])

    @property
    def middle(self) -> Floats:
        return np.asarray(np.average([self.x + 0.5, self.y + 0.5], axis=1, weights=self.counts))

    def spread_round(self, point: Floats) -> float:
        """The root of the mean squared distance from a point, in cells."""
        # A point in a unit square has a mean squared distance of 1/6 from its centre.
        squares = (self.x + 0.5 - point[0]) ** 2 + (self.y + 0.5 - point[1]) ** 2 + 1 / 6
        return math.sqrt(np.average(squares, weights=self.counts))


class Target(NamedTuple):
    """Land whose richness is to be predicted."""

    name: str
    individuals: int
    traced: Places  # all of its individuals, or a random share of them
    has_plots: Flags  # of the census, those that lie wholly in it
    square_metres: float | None
    is_asked: bool = True  # or else it is a point of the species-area curve

    @property
    def fraction(self) -> float:
        return float(self.traced.counts.sum() / self.individuals)


class TargetReader:
    """Turns the `[predict]` table into targets."""

    def __init__(self, model: Model, table: PredictConfig) -> None:
        self.model = model
        self.table = table
        self.placed: Placed = placed_plots(model, table.plots)
        self.is_censused = np.arange(len(self.placed.is_wanted)) < self.placed.censused
        self.census = Places.of(self.placed.shares, self.is_censused)
        self.random = np.random.default_rng(int(stream(0, Stream.PREDICTION)))
        # The targets share a limit on the individuals that are traced.
        asked = (table.plots is not None) + (table.mask is not None) + len(table.areas or ())
        self.most = max(min(MOST_IN_TARGET, MOST_IN_ALL_TARGETS // asked), MOST_IN_CURVE_POINT)

    def targets(self) -> list[Target]:
        """The targets that are asked for, and then the points of the species-area curve."""
        asked = []
        if self.table.plots is not None:
            asked.append(self._plots("plots", self.placed.is_wanted, is_asked=True))
        if self.table.mask is not None:
            asked.append(self._region())
        for area in self.table.areas or ():
            assert isinstance(area, Measure)
            asked.append(self._asked_area(area))
        has_only_plots = self.table.mask is None and not self.table.areas
        curve = self._curve_of_plots() if has_only_plots else self._curve_of_areas(asked)
        return asked + list(curve)

    def _thinned(self, places: Places, most: int) -> Places:
        """A random share of some places, with about `most` of them; or all, if they are no more."""
        total = places.counts.sum()
        counts = self.random.binomial(places.counts, most / total) if total > most else places.counts
        is_kept = counts > 0
        return Places(places.x[is_kept], places.y[is_kept], places.firsts[is_kept], counts[is_kept])

    def ground_of(self, places: Places) -> float | None:
        """The square metres that these individuals stand on, with any gaps in their cells."""
        if not self.model.cell_size:
            return None
        area = self.placed.area
        is_even = len(area.demes) == 1
        demes = area.demes[0] if is_even else area.demes[places.y * area.width + places.x]
        return float((places.counts / demes).sum() * self.model.cell_size**2)

    def _plots(self, name: str, is_chosen: Flags, *, is_asked: bool) -> Target:
        """The target that is made of the chosen plots."""
        whole = Places.of(self.placed.shares, is_chosen)
        traced = self._thinned(whole, MOST_IN_ALL_TARGETS if is_asked else MOST_IN_TARGET)
        has_plots = is_chosen[self.is_censused]
        return Target(name, int(whole.counts.sum()), traced, has_plots, self.ground_of(whole), is_asked)

    def _curve_of_plots(self) -> Iterator[Target]:
        """The census with ever more of the other plots, in a random order."""
        others = self.random.permutation(np.flatnonzero(~self.is_censused))
        censused = self.placed.censused
        all_plots = censused + len(others)
        counts = np.geomspace(censused, all_plots, CURVE_POINTS + 2).round().astype(int)
        is_between = (counts > censused) & (counts < all_plots)
        for count in np.unique(counts[is_between]).tolist():
            is_chosen = self.is_censused.copy()
            is_chosen[others[: count - censused]] = True
            yield self._plots(f"{count:,} plots", is_chosen, is_asked=False)

    def _plots_among(self, is_inside: Flags) -> Flags:
        """The census's plots that lie wholly inside, given whether each of its places does."""
        of_all_places = self.placed.shares.plots
        of_census = of_all_places[self.is_censused[of_all_places]]
        places_outside = np.bincount(of_census, ~is_inside, self.placed.censused)
        return np.asarray(places_outside == 0)

    def _on_map(self, name: str, marked: Flags, most: int, *, is_asked: bool) -> Target:
        """The target that is made of the marked cells. About `most` of its individuals are traced."""
        demes = self.model.on_grid(self.model.epochs[0].demes) * marked
        y, x = np.nonzero(demes)
        whole = Places(x, y, np.zeros_like(x), demes[y, x].astype(np.int64))
        has_plots = self._plots_among(marked[self.census.y, self.census.x])
        area = self.model.cell_size and float(marked.sum()) * self.model.cell_size**2
        return Target(name, int(whole.counts.sum()), self._thinned(whole, most), has_plots, area, is_asked)

    def _region(self) -> Target:
        """The target that `predict.mask` marks."""
        if not self.model.maps:
            raise InputError(
                "predict.mask: a region lies on a map, and this scenario has none.\n"
                'Give its size in `areas`, or use kind = "spatially-explicit".'
            )
        assert self.table.mask is not None
        marked = read_mask(self.model.base, self.table.mask, "predict.mask").values
        region = self._on_map("mask", marked, self.most, is_asked=True)
        if not region.individuals:
            raise InputError("predict.mask: it overlaps no habitat. Check its coordinates, and their system.")
        return region

    def _asked_area(self, area: Measure) -> Target:
        """A disc of this area round the census's middle, as a target."""
        if not self.model.cell_size:
            raise InputError('predict.areas: the size of a cell is not known. Give scenario.density, as in "430 / ha".')
        if math.sqrt(area / math.pi) > LARGEST_RADIUS * self.model.cell_size:
            raise InputError(f"predict.areas: {area.text} is larger than any landscape. Check its unit.")
        disc = self._disc(area.text, area, self.most, is_asked=True)
        if not disc.individuals:
            raise InputError(f"predict.areas: {area.text} round the census's middle holds nobody. Give a larger area.")
        if self._share_past_edge(area) > MOST_OUTSIDE:
            warn(
                f"predict.areas: {self._share_past_edge(area):.0%} of the {area.text} round the census lies past the "
                "map's edge, and is left out. Use a larger map or, for endless forest, the almost-infinite scenario."
            )
        return disc

    def _share_past_edge(self, square_metres: float) -> float:
        """The share of a disc of this area that lies off the map."""
        if not self.model.maps:
            return 0.0
        assert self.model.cell_size
        x, y = self._points_in_disc(math.sqrt(square_metres / math.pi) / self.model.cell_size, 10_000)
        return float(np.mean((x < 0) | (y < 0) | (x >= self.model.grid.width) | (y >= self.model.grid.height)))

    def _points_in_disc(self, radius: float, count: int) -> tuple[Floats, Floats]:
        """Points that are spread evenly round the census's middle, along a sunflower's spiral."""
        steps = np.arange(count) + 0.5
        distances = radius * np.sqrt(steps / count)
        angles = steps * math.pi * (3 - math.sqrt(5))  # the golden angle
        middle_x, middle_y = self.census.middle
        return middle_x + distances * np.cos(angles), middle_y + distances * np.sin(angles)

    def _disc(self, name: str, square_metres: float, most: int, *, is_asked: bool) -> Target:
        """The target that is a disc of this area round the census's middle."""
        assert self.model.cell_size
        cells = square_metres / self.model.cell_size**2
        radius = math.sqrt(cells / math.pi)
        middle_x, middle_y = self.census.middle

        def is_inside(x: Ints, y: Ints) -> Flags:
            return np.asarray(np.hypot(x + 0.5 - middle_x, y + 0.5 - middle_y) <= radius)

        if self.model.maps:
            rows, columns = np.ogrid[: self.model.grid.height, : self.model.grid.width]
            return self._on_map(name, is_inside(columns, rows), most, is_asked=is_asked)
        # On the plane each cell holds one individual, and a large disc's are too many to list.
        side = 2 * math.ceil(radius) + 2
        is_large = cells > 10 * most
        if is_large:  # so cells are drawn from the square round it, enough for about `most` to fall inside
            x, y = self.random.integers(side, size=(2, round(most * side**2 / cells)))
        else:
            y, x = np.indices((side, side)).reshape(2, -1)
        x += math.floor(middle_x) - side // 2
        y += math.floor(middle_y) - side // 2
        _, distinct = np.unique(cell_keys(x, y), return_index=True)
        kept = distinct[is_inside(x, y)[distinct]]
        listed = Places(x[kept], y[kept], np.zeros_like(kept), np.ones_like(kept))
        individuals = round(cells) if is_large else len(kept)
        has_plots = self._plots_among(is_inside(self.census.x, self.census.y))
        return Target(name, individuals, self._thinned(listed, most), has_plots, square_metres, is_asked)

    def _curve_of_areas(self, asked: list[Target]) -> Iterator[Target]:
        """Discs from the census's own area up to the largest that is asked for."""
        smallest = self.ground_of(self.census)
        if not smallest:
            return
        largest = max(target.square_metres or 0.0 for target in asked)
        areas = np.geomspace(min(smallest, largest), max(smallest, largest), CURVE_POINTS + 1)
        for area in areas[:-1].tolist():
            disc = self._disc(area_text(area), area, MOST_IN_CURVE_POINT, is_asked=False)
            if disc.traced.counts.sum() and self._share_past_edge(area) <= MOST_OUTSIDE:
                yield disc

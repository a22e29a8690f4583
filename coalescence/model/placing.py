"""From the coordinates of plots to a landscape's cells, and from there to a sample."""

import math

import numpy as np

from coalescence.config.fields import suggest
from coalescence.config.schema import Config
from coalescence.errors import InputError, note, warn
from coalescence.kernels.jit import Floats, Ints
from coalescence.maps.censuses import Census, read_census
from coalescence.maps.georeference import Georeference, moved, parse_crs
from coalescence.maps.grids import MapGrid
from coalescence.maps.plot_files import KEY, GivenPlots, read_plots
from coalescence.maps.polygons import Polygons, cells_in
from coalescence.maps.read_once import once
from coalescence.model.grid import CLOSED, Grid
from coalescence.model.plots import Plot, PlotSet, Shares, cell_keys, runs_of
from coalescence.model.sample import Area, ListedSample, SampledCells

WIDEST = 2**30  # cells
MOST_SHIFT = 2.0  # of a plot's individuals from its centre, in its own radii, without a warning


def read_study(config: Config) -> tuple[GivenPlots | None, Census | None]:
    """The plots and the census, with the same sites in the same order."""
    source, observed = config.sample.plots, config.observed
    given = once(lambda: read_plots(source), KEY, source) if source else None
    census = once(lambda: read_census(observed.counts, "observed.counts"), "census", observed) if observed else None
    if given and census:
        census, given = _matched(census, given)
    if given and given.sizes is None and not given.polygons:
        raise InputError(f"{KEY}: nothing says how large the plots are.\nAdd a column `individuals`, or [observed].")
    if given and given.sizes and not all(given.sizes):
        raise InputError(f"{KEY}: '{given.names[given.sizes.index(0)]:.40}' has no individuals. Remove it.")
    return given, census


def _matched(census: Census, given: GivenPlots) -> tuple[Census, GivenPlots]:
    numbered = census.sites in ([""], [str(n) for n in range(1, len(census.sites) + 1)])
    if numbered and len(census.sites) == len(given.names) and not set(census.sites) & set(given.names):
        note("observed.counts: its rows have no names, so they are taken to be in the order of sample.plots.")
        census = census._replace(sites=given.names)
    rows = {site: row for row, site in enumerate(census.sites) if census.counts[row].any()}
    if unknown := [site for site in rows if site not in given.names]:
        hint = suggest(unknown[0], given.names[:60])
        raise InputError(f"observed.counts: its site '{unknown[0]:.40}' is not among sample.plots.\n{hint}")
    kept = [number for number, name in enumerate(given.names) if name in rows]
    if left_out := [name for name in given.names if name not in rows]:
        note(f"{KEY}: the census has nobody in {len(left_out):,} of them, such as '{left_out[0]}'. They are left out.")
    names = [given.names[number] for number in kept]
    counts = census.counts[[rows[name] for name in names]]
    plots = GivenPlots(names, given.points[:, kept], counts.sum(axis=1).tolist(), given.crs)
    return Census(names, census.species, counts), plots


def _plots(given: GivenPlots, place: Georeference, width: int, height: int) -> list[Plot]:
    # Rounded, since the last digits of a projection differ between machines.
    x, y = np.round(np.array(place.cells(*moved(given.points[0], given.points[1], given.crs, place.crs))) * 1024) / 1024
    if not (inside := (x >= 0) & (x <= width) & (y >= 0) & (y <= height)).all():
        east, north = given.points[:, inside.argmin()]
        raise InputError(
            f"{KEY}: '{given.names[inside.argmin()]:.40}', at {east:.10g}, {north:.10g}, lies outside the map.\n"
            "Use the habitat's coordinates, or name another system as `crs`. Without a georeference, they are cells."
        )
    if given.sizes:
        return [Plot(*own, []) for own in zip(given.names, x.tolist(), y.tolist(), given.sizes, strict=True)]
    assert given.polygons
    runs = [runs_of(*cells_in(shape, height, width)[::-1]) for shape in given.polygons.in_cells(place, width)]
    return [Plot(name, float(x[n]), float(y[n]), None, runs[n]) for n, name in enumerate(given.names)]


def _as_cells(given: GivenPlots, left: float = 0.0, top: float = 0.0) -> Georeference:
    """A point names a cell, and so lies in the middle of it."""
    half = 0.0 if given.polygons else 0.5
    return Georeference((1.0, 0.0, left - half, 0.0, 1.0, top - half))


def plots_on_map(given: GivenPlots, grid: MapGrid) -> PlotSet:
    place = grid.cells.place if grid.is_located else _as_cells(given)
    return PlotSet(_plots(given, place, *grid.cells.shape[::-1]))


def _in_metres(given: GivenPlots) -> GivenPlots:
    """Distances from the middle of the plots stay true."""
    longitudes, latitudes = np.radians(moved(given.points[0], given.points[1], given.crs, parse_crs("EPSG:4326")))
    middle = np.degrees([np.arctan2(np.sin(longitudes).sum(), np.cos(longitudes).sum()), latitudes.mean()])
    crs = parse_crs("+proj=aeqd +lon_0={:.4f} +lat_0={:.4f} +datum=WGS84".format(*middle))
    polygons = given.polygons and Polygons(
        given.names, given.polygons.in_cells(Georeference((1, 0, 0, 0, 1, 0), crs), 1), None
    )
    return given._replace(
        points=np.array(moved(given.points[0], given.points[1], given.crs, crs)), crs=None, polygons=polygons
    )


def plots_on_plane(given: GivenPlots, cell_size: float | None, *, in_space: bool = True) -> tuple[PlotSet, Grid]:
    """With the rectangle around them. Coordinates are metres if cells have a size, and otherwise cells."""
    if given.crs and not cell_size:
        raise InputError(f'{KEY}: their coordinates are on the ground, so give scenario.density, as in "430 / ha".')
    given, cell = _in_metres(given) if given.crs else given, cell_size or 1.0
    corners: Floats = given.points
    if given.polygons:
        corners = np.array([shape.bounds for shape in given.polygons.shapes]).reshape(-1, 2).T
    margin = cell * (math.isqrt(sum(given.sizes or [0])) + 2) if in_space else 0.0
    (left, bottom), (right, top) = corners.min(axis=1) - margin, corners.max(axis=1) + margin
    width, height = (math.ceil(side / cell) + 1 for side in (right - left, top - bottom))
    if max(width, height) > WIDEST:
        raise InputError(f"{KEY}: they span {max(width, height):,} cells, and the limit is {WIDEST:,}. Check the unit.")
    place = Georeference((cell, 0.0, left, 0.0, -cell, top)) if cell_size else _as_cells(given, left, bottom)
    return PlotSet(_plots(given, place, width, height), in_space), Grid(width, height, CLOSED)


def _check_shares(plots: PlotSet, shares: Shares) -> None:
    sizes = np.bincount(shares.plots, shares.counts, len(plots.plots))
    for plot, size in zip(plots.plots, sizes, strict=True):
        if plot.individuals is None and not size:
            raise InputError(f"{KEY}: '{plot.name}' holds the centre of no habitable cell. Use finer cells.")
        if size < (plot.individuals or 0):
            raise InputError(
                f"sample: its plots or census have {sum(own.individuals or 0 for own in plots.plots):,} "
                f"individuals, and the community has only {int(sizes.sum()):,}.\nRaise its deme or density."
            )
    if not plots.in_space or plots.plots[0].individuals is None:
        return
    means = [np.bincount(shares.plots, shares.counts * (axis + 0.5)) / sizes for axis in (shares.x, shares.y)]
    radii = np.sqrt(np.bincount(shares.plots) / math.pi) + 1
    if (shifts := np.hypot(*(means - plots.centres.T)) / radii).max() > MOST_SHIFT or _crowded(plots, radii):
        warn(
            f"{KEY}: some, such as '{plots.plots[shifts.argmax()].name}', take their individuals from well away "
            "from their centre, since they overlap or lie off the habitat. Check the density and their unit."
        )


def _crowded(plots: PlotSet, radii: Floats) -> bool:
    """Whether all lie within a cell or two of each other, as when degrees are taken for metres."""
    return len(radii) > 2 and bool(np.ptp(plots.centres, axis=0).max() < radii.min() - 2)


def sample_plots(plots: PlotSet, area: Area) -> tuple[ListedSample, Shares]:
    def demes(x: Ints, y: Ints) -> Ints:
        inside = (x >= 0) & (x < area.width) & (y >= 0) & (y < area.height)
        cells = (y * area.width + x) * inside if len(area.demes) > 1 else np.zeros_like(x)
        return np.asarray(area.demes[cells] * inside, np.int64)

    shares = plots.shares(demes, (0, 0, area.width, area.height))
    _check_shares(plots, shares)
    _, rows, cells = np.unique(cell_keys(shares.x, shares.y), return_index=True, return_inverse=True)
    if plots.plots[0].individuals is None and len(rows) < len(cells):
        warn(f"{KEY}: some polygons overlap, and share the individuals there.")
    counts = np.zeros(len(rows), np.int64)
    np.maximum.at(counts, cells, shares.firsts + shares.counts)
    x, y = (axis[rows].astype(np.int32) for axis in (shares.x, shares.y))
    return ListedSample(area, SampledCells(x, y, counts)), shares

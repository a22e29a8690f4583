"""Plots from a table of coordinates, or from the points or polygons of a vector file."""

import functools
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from coalescence.config.fields import letters_of
from coalescence.config.maps import MapFile
from coalescence.config.tables import PlotsFile
from coalescence.errors import InputError
from coalescence.kernels.jit import Floats, Ints
from coalescence.maps.fieldwork.counting import labels_of
from coalescence.maps.formats.archives import holds_only_tables
from coalescence.maps.formats.features import Features
from coalescence.maps.formats.options import warn_of_unread
from coalescence.maps.grids.date_line import in_one_piece
from coalescence.maps.grids.georeference import parse_crs
from coalescence.maps.grids.polygons import Polygons, polygons_of, united
from coalescence.maps.opening import opened_features, reading
from coalescence.maps.tables import signs
from coalescence.maps.tables.cells import Cells, Column
from coalescence.maps.tables.headings import Role, names_a_total
from coalescence.maps.tables.names import NameIndex, folded
from coalescence.maps.tables.opening import Found, interpret, read_table
from coalescence.maps.tables.remarks import Keys, Remarks, UndecidedError, WrongTableError, counted, listed
from coalescence.maps.tables.sheets import sheet_of, text_of

KEY = "sample.plots"
PLANAR = ("metres", "meters", "m", "cells")  # what `crs` may be, to say that coordinates are no degrees
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pq")
_FEATURE = "(feature)"  # the heading of a column that numbers a vector file's features


class GivenPlots(NamedTuple):
    """Plots as their file has them: points, or else polygons."""

    names: list[str]
    points: Floats  # [axis, plot]
    sizes: list[int] | None
    crs: Any
    polygons: Polygons | None = None
    may_be_degrees: bool = False  # although nothing says so


def _open_columns(source: PlotsFile, cells: Cells, *taken: Column) -> list[Column]:
    """The columns that have values, and that are neither taken nor ignored."""
    left_out = [*taken, *map(cells.find, source.ignore or ())]
    return [column for column in cells.columns if column not in left_out and not signs.is_empty(column)]


def _axis(source: PlotsFile, cells: Cells, key: str, role: Role) -> Column | None:
    """The column of one coordinate: the one that the user names under `key`, or else one with a heading that fits."""
    if told := getattr(source, key):
        return cells.named(told, key)
    headed = [column for column in _open_columns(source, cells) if column.role is role]
    # One without any values is found too, so that the error names the lines that lack them.
    headed = headed or [column for column in cells.columns if column.role is role and signs.is_empty(column)]
    # R calls its row numbers X, when it reads its own file again.
    for column in headed:
        if not signs.is_running(column):
            return column
    return headed[-1] if headed else None


def _coordinates(source: PlotsFile, cells: Cells) -> tuple[Column, Column]:
    """The columns of x and y, or else those of longitude and latitude."""
    for roles in ((Role.X, Role.Y), (Role.LONGITUDE, Role.LATITUDE)):
        x = _axis(source, cells, "x", roles[0])
        y = _axis(source, cells, "y", roles[1])
        if x and y and not (signs.is_empty(x) and signs.is_empty(y)):
            return x, y
    names = ", ".join(column.name for column in cells.columns[:30])
    raise WrongTableError(
        f"it needs a line for each plot, with columns x and y. Its columns are: {names}.\n"
        f'Say which hold the coordinates, as in {{ file = "{source.file.name}", x = "east", y = "north" }}.'
    )


def _name_columns(source: PlotsFile, cells: Cells, columns: list[Column], sites: Sequence[str]) -> list[Column]:
    """The columns that name plots: the user's, or the one with the census's sites, or one with such a heading."""
    if (told := source.field or source.name) is not None:
        return [cells.named(name, "name") for name in ([told] if isinstance(told, str) else told)]

    def rank(column: Column) -> tuple[bool, bool, bool]:
        return letters_of(column.heading) == "name", column.role is Role.SITE, bool(column.heading)

    headed = [column for column in columns if column.role in (Role.SITE, Role.LABEL) or not column.heading]
    # Columns whose names all differ come first, and among those the better headings.
    headed.sort(key=rank, reverse=True)
    headed.sort(key=lambda column: not signs.is_unique(column))
    others = [column for column in columns if column not in headed and signs.is_unique(column)]
    if sites:
        for column in [*headed, *others]:
            if NameIndex(column.texts).share_found(list(sites)) == 1:
                return [column]
    if len(headed) > 1 and not signs.is_unique(headed[0]):  # it takes two, as with a plot and its subplot
        return sorted(headed[:2], key=lambda column: column.position)
    return headed[:1]


def _size_column(source: PlotsFile, cells: Cells, columns: list[Column]) -> Column | None:
    """The column that says how many individuals each plot has, if there is one."""
    if isinstance(source.individuals, str):
        return cells.named(source.individuals, "individuals")
    plain = [column for column in columns if column.role is Role.COUNT]
    exact = [column for column in plain if letters_of(column.heading) == "individuals"]
    amounts = [column for column in columns if column.role in (Role.AMOUNT, Role.MEMBER, Role.STEM)]
    amounts = [column for column in amounts if signs.may_be_counts(column)]
    # A column that runs 1, 2, 3, … only numbers the rows.
    amounts = [column for column in amounts if not (signs.is_running(column) and column.top[0] in ("0", "1"))]
    sizes = [column for column in columns if letters_of(column.heading) == "size"]
    choices = exact or plain or amounts or sizes
    if len({tuple(column.top) for column in choices}) > 1:
        readings: list[Keys] = [{"individuals": column.name} for column in choices]
        raise UndecidedError("it is not clear which column says how many individuals each plot has", readings)
    return next(iter(choices), None)


def _without_ignored(source: PlotsFile, cells: Cells, names: list[Column]) -> tuple[Cells, list[str]]:
    """The table without its ignored rows and its totals, and the names of those totals."""
    labels = labels_of(names or cells.columns[:1])
    insisted = set(map(folded, source.include or ()))
    totals = [name for name in labels.names if names_a_total(name) and folded(name) not in insisted]
    ignored = set(map(folded, [*totals, *(source.ignore or ())]))
    kept = np.array([folded(name) not in ignored for name in labels.names])[labels.codes]
    if not kept.any():
        raise InputError("it has no plots, once totals and all that `ignore` lists are left out.")
    return cells.only(kept), totals


def _named_plots(
    source: PlotsFile, cells: Cells, taken: list[Column], sites: Sequence[str]
) -> tuple[Cells, list[str], list[int] | None, Keys]:
    """The plots' rows, names and sizes, and the keys that would say so. A census gives its own sizes."""
    name_columns = _name_columns(source, cells, _open_columns(source, cells, *taken), sites)
    name_keys = [column.name for column in name_columns]
    taken_keys = [column.name for column in taken] + name_keys
    cells, totals = _without_ignored(source, cells, name_columns)
    keys: Keys = {"name": name_keys, "ignore": [*(source.ignore or ()), *totals] or None}
    if name_keys:
        labels = labels_of([cells.named(name, "name") for name in name_keys])
        names = [labels.names[code] for code in labels.codes]
    else:
        names = [str(number) for number in range(1, len(cells) + 1)]

    if isinstance(source.individuals, int):
        return cells, names, [source.individuals] * len(cells), keys
    columns = [column for column in _open_columns(source, cells) if column.name not in taken_keys]
    size = None if sites and not source.individuals else _size_column(source, cells, columns)
    if not size:
        return cells, names, None, keys
    return cells, names, cells.counts(size).tolist(), keys | {"individuals": size.name}


def _check_names(names: list[str]) -> None:
    twice = [name for name, times in Counter(names).items() if times > 1 or not name]
    if twice:
        raise InputError(
            f"each plot needs a name of its own, unlike '{twice[0]:.40}'. Say which columns hold it, with `name`, "
            "or choose among the rows with `keep`."
        )


def _contents(plots: GivenPlots, where: str) -> str:
    sizes = f" with {counted(sum(plots.sizes), 'individual')}" if plots.sizes else ""
    return f"{counted(len(plots.names), 'plot')}{sizes}, {where}"


def _plots_in_table(source: PlotsFile, sites: Sequence[str], cells: Cells, remarks: Remarks) -> Found[GivenPlots]:
    """Read plots from a table that has a row of coordinates for each."""
    axes = _coordinates(source, cells)
    cells, names, sizes, keys = _named_plots(source, cells, list(axes), sites)
    x, y = (cells.named(axis.name, "x") for axis in axes)
    points = np.array([cells.numbers(x, beside=(y,)), cells.numbers(y, beside=(x,))])
    ends_without_coordinates = np.isnan(points[:, -1]).all()
    if sizes and len(sizes) > 2 and ends_without_coordinates and sizes[-1] == sum(sizes[:-1]):
        remarks.note(f"'{names[-1]}' only sums up the others, and is left out.")
        names = names[:-1]
        sizes = sizes[:-1]
        points = points[:, :-1]
    is_placed = np.isfinite(points).all(axis=0)
    if not is_placed.all():
        raise InputError(f"line {cells.lines[is_placed.argmin()]} lacks a coordinate. Fill it in, or remove it.")
    _check_names(names)

    crs_text = source.crs or ("EPSG:4326" if x.role is Role.LONGITUDE else None)
    crs = parse_crs(crs_text) if crs_text and crs_text.lower() not in PLANAR else None
    fits_the_globe = bool((np.abs(points) <= [[360], [90]]).all())
    if crs and crs.is_geographic and not fits_the_globe:
        raise InputError("its x and y should be longitudes and latitudes, and are not. Give their system as `crs`.")
    may_be_degrees = not crs_text and fits_the_globe and bool((points % 1).any())
    plots = GivenPlots(names, points, sizes, crs, may_be_degrees=may_be_degrees)
    where = f"placed by {listed([x.name, y.name])}" + (f" in {crs_text}" if crs_text else "")
    return Found(plots, keys | {"x": x.name, "y": y.name, "crs": crs_text}, _contents(plots, where))


def _feature_numbers(cells: Cells) -> Ints:
    """The positions in their file of the features that are still in the table."""
    return cells.counts(cells.named(_FEATURE, ""))


def _plots_at_points(
    source: PlotsFile, sites: Sequence[str], features: Features, cells: Cells, remarks: Remarks
) -> Found[GivenPlots]:
    """Read plots from a vector file's points, whose fields are the table's `cells`."""
    import shapely

    cells, names, sizes, keys = _named_plots(source, cells, [cells.named(_FEATURE, "")], sites)
    chosen = features.only(_feature_numbers(cells))
    if not keys["name"]:
        names = chosen.names(None)
    _check_names(names)
    if (shapely.get_num_geometries(chosen.shapes) > 1).any():
        raise InputError("some of its features have several points. Give each plot one.")
    plots = GivenPlots(names, shapely.get_coordinates(chosen.shapes).T, sizes, features.crs)
    return Found(plots, keys, _contents(plots, "as points"))


def _plots_in_polygons(
    source: PlotsFile, sites: Sequence[str], features: Features, cells: Cells, remarks: Remarks
) -> Found[GivenPlots]:
    """Read plots from polygons. They are named by the field that holds the census's sites, if one does."""
    import shapely

    told = source.field or source.name
    if isinstance(source.individuals, str) or isinstance(told, tuple):
        raise InputError("for polygons, `name` can only be one field, and `individuals` one number. Or give a census.")
    features = features.only(_feature_numbers(cells))
    field = told or features.naming_field()
    if sites and not told:
        for other in [field, *features.fields]:
            if NameIndex(features.names(other)).share_found(list(sites)) == 1:
                field = other
                break
    ignored = set(map(folded, source.ignore or ()))
    features = features.only(np.flatnonzero([folded(name) not in ignored for name in features.names(field)]))

    polygons = polygons_of(features, field)
    if merging := polygons.merging_note():
        remarks.note(merging)
    polygons = united(polygons)
    if polygons.crs and polygons.crs.is_geographic:
        whole = in_one_piece(polygons.shapes)
    else:
        whole = polygons.shapes
    sizes = [source.individuals] * len(polygons.names) if source.individuals else None
    points = shapely.get_coordinates(shapely.centroid(whole)).T
    plots = GivenPlots(polygons.names, points, sizes, polygons.crs, polygons)
    return Found(plots, {"field": field}, _contents(plots, "as polygons" + (f" named by '{field}'" if field else "")))


def _is_table(source: PlotsFile) -> bool:
    """Whether the plots' file is a table, as opposed to a vector file."""
    with reading(source.file, KEY, "table"):
        if source.file.suffix.lower() in (".zip", ".gz"):
            return holds_only_tables(source.file, source.member)
    return source.file.suffix.lower() in _TABLE_SUFFIXES


def read_plots(source: PlotsFile, sites: Sequence[str] = (), key: str = KEY) -> GivenPlots:
    """Read plots from a table or a vector file. The `sites` of a census, if there is one, help to find their names."""
    if _is_table(source):
        if source.layer:
            warn_of_unread(key, "layer")
        return read_table(source, key, functools.partial(_plots_in_table, source, sites))
    for option in ("sheet", "header", "x", "y"):
        if getattr(source, option) is not None:
            warn_of_unread(key, option, "these plots are points or polygons, and no table")
    if source.member and source.file.suffix.lower() != ".zip":
        warn_of_unread(key, "member")
    options = source.model_dump(include={"file", "crs", "layer", "member"})
    with opened_features(MapFile.model_validate(options), key) as features:
        # A vector file's fields are a table like any other.
        columns = [[name, *map(text_of, values.tolist())] for name, values in features.fields.items()]
        columns.append([_FEATURE, *map(str, range(len(features.shapes)))])
        read = _plots_at_points if features.are_points else _plots_in_polygons
        sheets = [("", sheet_of(columns, has_header=True))]
        return interpret(sheets, source, key, functools.partial(read, source, sites, features))

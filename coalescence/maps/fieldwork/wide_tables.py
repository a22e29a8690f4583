"""Guessing the reading of a wide table, which has a column for each species or for each site."""

import itertools
from dataclasses import replace

import numpy as np

from coalescence.config.formats.text import toml_value
from coalescence.config.tables import Layout
from coalescence.maps.fieldwork.reading import Evidence, Reading, names_of
from coalescence.maps.tables import signs
from coalescence.maps.tables.cells import Column, joint_codes
from coalescence.maps.tables.headings import Role, names_a_total
from coalescence.maps.tables.names import (
    is_binomial,
    is_like_species,
    is_unidentified,
    share_like_sites,
    share_like_species,
)
from coalescence.maps.tables.remarks import UndecidedError, listed

ENOUGH_ROWS = 5  # it takes so many rows for running numbers to be more than chance
NEARLY_ALL = 0.75  # the share of the headings that must look like species
_MAY_NAME_ROWS = (Role.UNKNOWN, Role.LABEL, Role.AMOUNT, Role.X)
_NEVER_COUNTS = (Role.X, Role.Y, Role.LONGITUDE, Role.LATITUDE, Role.PLACE, Role.DATE, Role.TOTAL, Role.SITE)


def counted_columns(evidence: Evidence, labels: list[Column]) -> list[Column]:
    """The columns that would hold the counts, if the table were wide."""
    columns = [column for column in evidence.open_columns(*labels) if not evidence.is_filtered(column)]
    headings = [column.heading for column in columns]
    # Among columns called A, B, C and so on, N and X are just more of them.
    are_letters = sum(len(heading) == 1 for heading in headings) > max(len(headings) / 2, 3)
    rows_are_species = any(column.role is Role.SPECIES or signs.holds_species(column) for column in labels)

    def holds_counts(column: Column) -> bool:
        is_one_of_letters = are_letters and len(column.heading) == 1
        if evidence.is_data(column.heading) or is_one_of_letters:
            return column.heading != "" and (signs.has_numbers(column) or signs.is_empty(column))
        if column is evidence.cells.columns[0] and _is_row_numbers(evidence, column):
            return False
        if not is_like_species(column.heading) and signs.is_ranking(column):
            return False
        if not column.heading and evidence.cells.header:
            return signs.may_be_counts(column)
        if column.role is Role.UNKNOWN:
            return not signs.is_text(column) or signs.has_numbers(column)
        # A site may be called North or Survey, and a species' code may be DIA. Absences give them away.
        is_compass_point = rows_are_species and column.heading.lower() in ("north", "east")
        may_be_a_name = column.role not in _NEVER_COUNTS and signs.has_numbers(column) and signs.has_absences(column)
        return signs.may_be_counts(column) and (is_compass_point or may_be_a_name)

    return list(filter(holds_counts, columns))


def _is_odd_one(column: Column, columns: list[Column]) -> bool:
    """Whether its heading is no species, where nearly all the others are."""
    others = [other.heading for other in columns[:200] if other is not column]
    is_name = is_like_species(column.heading) or is_unidentified(column.heading)
    return not is_name and len(others) > 1 and share_like_species(others) >= NEARLY_ALL


def _row_names(evidence: Evidence) -> list[Column]:
    """The column that names the rows of a table whose headings do not say."""
    columns = [column for column in evidence.open_columns() if not evidence.is_filtered(column)]
    has_row_numbers = len(columns) > 2 and _is_row_numbers(evidence, columns[0])
    if has_row_numbers:
        names = _names_among(evidence, columns[1:])
        if names and signs.is_unique(names[0]):
            return names
    return _names_among(evidence, columns)


def _is_row_numbers(evidence: Evidence, column: Column) -> bool:
    """Whether a column numbers the rows, as R and pandas do, or as people do before the names."""
    following = evidence.cells.columns[1:2]
    precedes_names = any(map(signs.is_text, following)) and not is_like_species(column.heading)
    if precedes_names and column.top[:3] == ["1", "2", "3"] and signs.is_running(column):
        return True
    is_headed_so = not column.heading or column.role in (Role.LABEL, Role.X)
    return bool(evidence.cells.header) and is_headed_so and signs.is_ascending(column)


def _names_among(evidence: Evidence, columns: list[Column]) -> list[Column]:
    """The column among these that names the rows, or none."""
    leading = list(itertools.takewhile(signs.has_text, columns))

    def may_be_names(column: Column) -> bool:
        stands_first = column is columns[0] and not is_binomial(column.heading)  # then a little text is enough
        return column.role in _MAY_NAME_ROWS and (signs.is_text(column) or stands_first)

    texts = list(filter(may_be_names, leading))
    if texts:
        return [max(texts, key=lambda column: column.distinct)]

    # There is no text, but the first column may number the sites.
    if not columns or columns[0].role not in _MAY_NAME_ROWS or evidence.is_data(columns[0].heading):
        return []
    first = columns[0]
    is_corner = not first.heading and evidence.cells.header
    is_headed_as_numbers = first.role is not Role.UNKNOWN and signs.is_running(first)
    if is_corner or first.role is Role.LABEL or is_headed_as_numbers:
        return [first]
    if first.role is not Role.UNKNOWN or is_like_species(first.heading) or len(columns) < 2:
        return []
    rows = len(evidence.cells)
    is_odd = _is_odd_one(first, columns) and signs.is_unique(first) and not signs.has_absences(first)
    if is_odd or (signs.is_running(first) and rows >= ENOUGH_ROWS):
        return [first]
    if (signs.is_running(first) and rows >= 3) or (signs.is_ascending(first) and rows >= ENOUGH_ROWS):
        readings = [Reading("sites-by-species", site).keys() for site in ((first.name,), ())]
        raise UndecidedError(f"'{first.name}' may number its sites, or count a species", readings)
    return []


def _layout(evidence: Evidence, labels: list[Column], columns: list[Column]) -> Layout:
    """The layout of a table whose rows have names of no known kind."""
    headings = [column.heading for column in columns if not names_a_total(column.heading)]
    rows = [name for name in labels[0].sample if not names_a_total(name)] if labels else []
    # Each pair is the evidence that the rows are sites, and that the columns are. The surest comes first.
    for for_rows, for_columns in (
        (evidence.plots.share_found(rows), evidence.plots.share_found(headings)),
        (share_like_species(headings), share_like_species(rows)),
        (share_like_sites(rows), share_like_sites(headings)),
    ):
        if abs(for_rows - for_columns) >= 0.5:
            return "sites-by-species" if for_rows > for_columns else "species-by-sites"
    if len(columns) == 1:
        return "species-by-sites"
    if len(evidence.cells) > 1:
        evidence.remarks.warn(
            f"nothing says which way round it is, so its rows are taken as sites, and {listed(names_of(columns[:3]))} "
            'as species. Write layout = "sites-by-species" if that is right, and "species-by-sites" if not.'
        )
    return "sites-by-species"


def _with_subplots(evidence: Evidence, site: list[Column]) -> list[Column]:
    """The site's columns, with a second, such as a subplot's, if it takes two to tell the rows apart."""
    if evidence.told.site is not None or len(site) != 1 or signs.is_unique(site[0]):
        return site
    headed = [column for column in evidence.open_columns(*site) if column.role is Role.SITE]
    for column in headed:
        if joint_codes(site[0].codes, column.codes).max() + 1 == len(evidence.cells):
            return sorted([*site, column], key=lambda column: column.position)
    return site


def _outsiders(evidence: Evidence, reading: Reading, columns: list[Column]) -> list[Column]:
    """Columns that stand apart from the main block of counts, by their place or by their headings."""
    named = [column for column in columns if is_like_species(column.heading)]
    if reading.layout == "sites-by-species" and len(named) >= max(len(columns) / 2, 2):
        outer = [column for column in columns if not named[0].position <= column.position <= named[-1].position]
        return [column for column in outer if not is_unidentified(column.heading)]
    # The longest run of counted columns that stand side by side.
    counted = set(columns)
    runs = itertools.groupby(evidence.cells.columns, key=counted.__contains__)
    main = max((list(run) for is_counted, run in runs if is_counted), key=len, default=[])
    is_most = len(main) > max(len(columns) / 2, 1)
    in_main = set(main)
    return [column for column in columns if column not in in_main] if is_most else []


def _without_measurements(evidence: Evidence, reading: Reading, columns: list[Column]) -> list[Column]:
    """The columns without those that measure the sites, such as pH or rainfall, among the species.

    If most columns are like that, the table holds no counts at all.
    """
    guessed = [column for column in columns if not evidence.is_data(column.heading)]
    measured = [column for column in guessed if signs.is_measured(column) and not is_like_species(column.heading)]
    if measured and len(measured) < len(columns) / 2:
        evidence.remarks.warn(
            f"{listed(names_of(measured))} hold fractions, and are left out. To say that this is right, "
            "list them in `ignore`."
        )
        columns = [column for column in columns if column not in measured]

    # Whole numbers may be measurements too, if the column stands out and has no absences.
    odd = [column for column in _outsiders(evidence, reading, columns) if column in guessed]
    odd = [column for column in odd if not signs.has_absences(column) and not _sums(column, columns)]
    if not odd:
        return columns
    names = names_of(odd)
    usual = [column for column in columns if column not in odd]
    is_unlike = [_is_odd_one(column, usual) and np.nanmin(column.sampled_numbers) >= 10 for column in odd]
    if not any(is_unlike):
        evidence.remarks.warn(
            f"{listed(names)} may hold no counts, and are counted. If they hold none, write "
            f"ignore = {toml_value(list(names))}; if they do, list them in `include`."
        )
        return columns
    told = evidence.told
    choices = [{"ignore": (*(told.ignore or ()), *names)}, {"include": (*(told.include or ()), *names)}]
    raise UndecidedError(
        f"{listed(names)} may be species, or facts about the sites", [reading.keys() | keys for keys in choices]
    )


def _sums(column: Column, columns: list[Column]) -> bool:
    """Whether a column looks like the others' total or their richness. The counts themselves settle that later."""
    others = [other for other in columns if other is not column]
    others = [other for other in others if is_like_species(other.heading)] or others
    numbers = np.nan_to_num([signs.top_numbers(other) for other in others])
    found = np.nan_to_num(signs.top_numbers(column))
    as_total = (found == numbers.sum(axis=0)).mean()
    as_richness = (found == (numbers > 0).sum(axis=0)).mean()
    return bool(max(as_total, as_richness) > 0.5)


def wide_reading(evidence: Evidence, site: list[Column], species: list[Column]) -> Reading:
    """The one reading of a wide table. It raises `UndecidedError` if there are several."""
    layout = evidence.told.layout
    if not layout and species:
        layout = "species-by-sites"
    elif not layout and site:
        layout = "sites-by-species"
    if layout == "sites-by-species":
        is_told = evidence.told.site is not None
        labels = _with_subplots(evidence, site)
    else:
        is_told = evidence.told.species is not None
        labels = species
    if not labels and not is_told:
        labels = _row_names(evidence)
    columns = counted_columns(evidence, labels)
    layout = layout or _layout(evidence, labels, columns)
    names = names_of(labels)
    if layout == "sites-by-species":
        reading = Reading(layout, site=names)
    else:
        reading = Reading(layout, species=names)
    counted = set(_without_measurements(evidence, reading, columns))
    others = [column for column in evidence.open_columns(*labels) if column not in counted]
    others = [column for column in others if not evidence.is_filtered(column)]
    _tell_of_left_out(evidence, others)
    return replace(reading, ignore=names_of(others))


def _tell_of_left_out(evidence: Evidence, others: list[Column]) -> None:
    """Name the columns that are not counted, and warn of any that may tell several censuses apart."""
    headed = [column for column in others if column.heading and column.role is not Role.TOTAL]
    if headed:
        evidence.remarks.note(f"these columns are no counts, and are left out: {listed(names_of(headed))}.")
    for column in others:
        if column.role in (Role.VISIT, Role.STATUS) and len(set(column.texts)) > 1:
            evidence.remarks.warn(
                f"'{column.name}' holds {listed(column.texts)}, and all are counted together. Choose among them "
                "with `keep`, or list the column in `ignore`."
            )

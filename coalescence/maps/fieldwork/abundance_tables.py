"""Tables that give the number of species at each abundance, as R's `table(table(species))` does."""

import numpy as np

from coalescence.errors import InputError
from coalescence.maps.fieldwork.reading import Evidence, Reading
from coalescence.maps.tables import signs
from coalescence.maps.tables.cells import Column
from coalescence.maps.tables.remarks import UndecidedError

FEWEST_CLASSES = 5  # it takes so many classes of abundance for their shape to be more than chance


def _number_columns(evidence: Evidence) -> list[Column]:
    """The open columns, without the row numbers that R and pandas write."""
    columns = [column for column in evidence.open_columns() if not evidence.is_filtered(column)]
    columns = [column for column in columns if not signs.is_empty(column)]
    has_row_numbers = len(columns) > 1 and not columns[0].heading and signs.is_running(columns[0])
    # Of two columns without any header, the first may be abundances that happen to run 1, 2, 3.
    can_be_spared = evidence.cells.header or len(columns) > 2
    return columns[1:] if has_row_numbers and can_be_spared else columns


def abundance_reading(evidence: Evidence) -> Reading:
    """The reading of a table that the user says has this layout. The abundances come before the counts of species."""
    told = evidence.told
    columns = [column for column in _number_columns(evidence) if signs.may_be_counts(column)]
    unnamed = [column.name for column in columns]
    lacking = [told.abundance, told.count].count(None)
    has_one_for_each = lacking in (0, len(columns))
    # With neither named, the first column is the abundances only if it rises as they do.
    if not has_one_for_each or (lacking == 2 and not signs.is_ascending(columns[0])):
        raise InputError(
            "name its column of abundances as `abundance`, and that of how many species have each as `count`."
        )
    return Reading("species-by-abundance", abundance=told.abundance or unnamed[0], count=told.count or unnamed[-1])


def _are_classes(abundances: Column, counts: Column) -> bool:
    """Whether these have the shape of a community: many rare species, and a few common ones that lie far apart."""
    if not signs.is_ascending(abundances) or signs.has_text(counts) or not signs.may_be_counts(counts):
        return False
    classes = signs.top_numbers(abundances)
    species = np.nan_to_num(signs.top_numbers(counts))
    if len(classes) < FEWEST_CLASSES or classes[0] > 2:
        return False
    middle = len(classes) // 2
    skips_abundances = (np.diff(classes[middle:]) > 1).any()
    thins_out = skips_abundances or (species[middle:] == 0).any()
    has_lone_commonest = species[-1] == 1 and np.median(species[middle:]) <= 1
    return bool(thins_out and has_lone_commonest and species[:middle].mean() > species[middle:].mean())


def check_not_classes(evidence: Evidence) -> None:
    """Raise `UndecidedError` if two columns of numbers may be such a table, or numbered species with their counts."""
    told = evidence.told
    if told.layout or told.species is not None or told.count:
        return
    columns = _number_columns(evidence)
    if len(columns) == 2 and _are_classes(*columns):
        first, second = (column.name for column in columns)
        readings = [
            Reading("species-by-abundance", abundance=first, count=second),
            Reading("long", species=(first,), count=second),
        ]
        raise UndecidedError(
            f"'{first}' may hold abundances, beside the number of species that have each, or it may number the species",
            [reading.keys() for reading in readings],
        )

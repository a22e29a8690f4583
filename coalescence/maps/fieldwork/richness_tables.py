"""A table of plots or islands, with the number of species in each."""

import functools

from coalescence.config.fields import letters_of, suggest
from coalescence.config.tables import RichnessFile
from coalescence.errors import InputError
from coalescence.maps.tables import signs
from coalescence.maps.tables.cells import Cells, Column
from coalescence.maps.tables.headings import names_a_total
from coalescence.maps.tables.names import NameIndex, folded, is_missing
from coalescence.maps.tables.opening import Found, read_table
from coalescence.maps.tables.remarks import Keys, Remarks, UndecidedError, WrongTableError, counted

KEY = "observed.richness"


def _name_column(source: RichnessFile, cells: Cells, plots: NameIndex) -> Column:
    """The column that names the plots: the user's, or the one with most of their names."""
    if source.name:
        return cells.named(source.name, "name")
    best = max(cells.columns, key=lambda column: plots.share_found(column.texts))
    if not plots.share_found(best.texts):
        raise WrongTableError(f"none of its columns has the names of sample.plots, such as '{plots.names[0]:.40}'.")
    return best


def _richness_column(source: RichnessFile, cells: Cells, names: Column) -> Column:
    """The column with the number of species: the user's, or one with such a heading, or the only one of counts."""
    if source.richness:
        return cells.named(source.richness, "richness")
    left_out = [names, *map(cells.find, source.ignore or ())]
    choices = [column for column in cells.columns if column not in left_out and signs.may_be_counts(column)]
    headed = [column for column in choices if "richness" in letters_of(column.heading)]
    choices = headed or [column for column in choices if column.heading or not signs.is_running(column)]
    if not choices:
        raise WrongTableError("it has no column of whole numbers. Give each plot's species in one called `richness`.")
    if len(choices) > 1:
        readings: list[Keys] = [{"richness": column.name} for column in choices]
        raise UndecidedError("it is not clear which column has the number of species", readings)
    return choices[0]


def _richness_in(source: RichnessFile, plots: NameIndex, cells: Cells, remarks: Remarks) -> Found[dict[str, int]]:
    """Read the number of species of each plot."""
    names = _name_column(source, cells, plots)
    numbers = _richness_column(source, cells, names)
    ignored = set(map(folded, source.ignore or ()))
    richness: dict[str, int] = {}
    for row, count in enumerate(cells.counts(numbers).tolist()):
        name = names.text_at(row)
        plot = plots.find(name)
        if folded(name) in ignored:
            continue
        if not plot and names_a_total(name):
            remarks.note(f"'{name}' is taken for a row of totals, and left out.")
        elif not plot:
            raise InputError(f"'{name:.40}' is not among sample.plots.\n{suggest(name, plots.names[:60])}")
        elif plot in richness:
            raise InputError(f"'{name:.40}' has several rows. Give it one, or choose among them with `keep`.")
        elif is_missing(numbers.text_at(row)):
            remarks.note(f"'{name:.40}' has no number, and is left out.")
        elif not count:
            raise InputError(f"'{name:.40}' has no species, and a plot in the model always has one. Leave it out.")
        else:
            richness[plot] = count
    if not richness:
        raise InputError("it gives no plot a number of species.")
    contents = f"{counted(len(richness), 'plot')} with {min(richness.values()):,} to {max(richness.values()):,} species"
    return Found(richness, {"name": names.name, "richness": numbers.name}, f"{contents}, in '{numbers.name}'")


def read_richness(source: RichnessFile, plots: list[str]) -> dict[str, int]:
    """The species in each plot that the table has, by the plot's name."""
    return read_table(source, KEY, functools.partial(_richness_in, source, NameIndex(plots)))

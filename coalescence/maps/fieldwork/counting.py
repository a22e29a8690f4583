"""From a reading to counts. Nothing is guessed here about what a column is."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from coalescence.config.fields import letters_of
from coalescence.errors import InputError
from coalescence.kernels.jit import Ints, Records
from coalescence.maps.fieldwork.reading import Evidence, Reading
from coalescence.maps.tables.cells import Cells, Column, first_rows, joint_codes
from coalescence.maps.tables.names import folded, is_missing
from coalescence.maps.tables.remarks import Remarks, counted
from coalescence.resources import require_memory

BYTES_PER_NAME = 300
BYTES_PER_COUNT = 24  # with the copies that tidying makes
MOST_STRADDLING = 0.1  # the share of individuals with stems at two sites, above which each site has its own numbers


class Census(NamedTuple):
    """The individuals of each species at each site."""

    sites: list[str]  # one with no name, if the table has none
    species: list[str]
    counts: Ints  # [site, species]

    def only(self, sites: Ints, species: Ints) -> "Census":
        """The census of the sites and the species at these positions."""
        if (len(sites), len(species)) == self.counts.shape:
            return self
        counts = self.counts[np.ix_(sites, species)]
        return Census([self.sites[row] for row in sites], [self.species[column] for column in species], counts)


class RowNames(NamedTuple):
    """A name for each row of a table, as a position in a list of the different names."""

    names: list[str]
    codes: Ints  # for each row, the position of its name


def labels_of(columns: list[Column], *, whole: bool = False) -> RowNames:
    """Each row's texts in these columns, joined. If it must be `whole`, a genus without an epithet is no name."""
    codes = joint_codes(*(column.codes for column in columns))
    names = []
    for row in first_rows(codes):
        parts = [column.texts[column.codes[row]] for column in columns]
        is_unnamed = whole and len(parts) > 1 and is_missing(parts[1])
        names.append("" if is_unnamed else " ".join(" ".join(parts).split()))
    return RowNames(names, codes)


def numbered(rows: int) -> RowNames:
    """The names 1, 2, 3, … for rows that have none."""
    return RowNames([str(number) for number in range(1, rows + 1)], np.arange(rows))


def _is_ignored(names: list[str], reading: Reading) -> Ints:
    """Which of these names the reading's `ignore` lists."""
    ignored = set(map(folded, reading.ignore))
    return np.array([folded(name) in ignored for name in names], bool)


def without_ignored_rows(cells: Cells, reading: Reading) -> Cells:
    """The table without the rows whose site or species the reading's `ignore` lists."""
    kept = np.ones(len(cells), bool)
    if reading.ignore:
        for key, names in (("site", reading.site), ("species", reading.species)):
            columns = [cells.named(name, key) for name in names]
            # A name may be given whole, or as one of the parts that it is joined from.
            spellings = [[column] for column in columns]
            if len(columns) > 1:
                spellings.append(columns)
            for parts in spellings:
                labels = labels_of(parts)
                kept &= ~_is_ignored(labels.names, reading)[labels.codes]
    if not kept.any():
        raise InputError("it counts no individuals, once totals and all that `ignore` lists are left out.")
    return cells.only(kept)


def _individuals(columns: list[Column], sites: Ints, species: Ints, remarks: Remarks) -> Ints:
    """The first row of each individual, whose id is in these columns. A row without an id is one of its own."""
    ids: Ints = joint_codes(*(column.codes for column in columns)).astype(np.int64)
    nameless = columns[-1].blank_rows()
    if len(nameless):
        ids[nameless] = ids.max() + 1 + np.arange(len(nameless))
        ids = joint_codes(ids)
    firsts = first_rows(ids)
    # Which rows differ from their individual's first row: in their site, and in their species.
    elsewhere = sites != sites[firsts][ids]
    unlike = species != species[firsts][ids]
    if (elsewhere & unlike).any() or elsewhere.mean() > MOST_STRADDLING:
        remarks.note(f"the numbers in '{columns[0].name}' are used again at other sites, for other individuals.")
        ids = joint_codes(ids, sites)
        firsts = first_rows(ids)
        unlike = species != species[firsts][ids]
    if unlike.any():
        example = columns[0].text_at(int(unlike.argmax()))
        remarks.warn(
            f"{counted(int(unlike.sum()), 'row')} of one individual, such as '{example:.40}', name another species "
            "than its first row, which is the one that counts. Check `individual`."
        )
    return firsts


def _counts_in(cells: Cells, column: Column, remarks: Remarks) -> Ints:
    """A column's counts. In Darwin Core a record needs none, and then stands for at least one individual."""
    is_darwin_core = letters_of(column.heading) in ("individualcount", "organismquantity")
    blank = 1 if is_darwin_core else 0
    if len(rows := column.blank_rows()):
        remarks.warn(
            f"'{column.name}' is empty in {counted(len(rows), 'row')}, the first on line {cells.lines[rows[0]]}. "
            f"Each is taken as a `count` of {blank}. If that is wrong, fill them in."
        )
    return _counted_once(column, cells.counts(column, blank), remarks)


def _counted_once(column: Column, counts: Ints, remarks: Remarks) -> Ints:
    """A column's counts, with 0 for each copy of a merged cell. Unlike a label, a count is there only once."""
    if not column.copies:
        return counts
    is_copy = np.isin(column.rows, column.copies) & (counts > 0)
    if is_copy.any():
        remarks.warn(f"'{column.name}' has a count that is merged over several rows. It counts for the first alone.")
    return np.where(is_copy, 0, counts)


def _long(cells: Cells, reading: Reading, remarks: Remarks) -> Census:
    """Count a table that has a row for each individual, or for each species at each site."""
    site, species, individual = (
        [cells.named(name, key) for name in getattr(reading, key)] for key in ("site", "species", "individual")
    )
    for column in (*site, *species, *individual):
        cells.check_readable(column)
    sites = labels_of(site) if site else RowNames([""], np.zeros(len(cells), np.int32))
    names = labels_of(species, whole=True) if species else numbered(len(cells))
    weights: Records
    if reading.count:
        weights = _counts_in(cells, cells.named(reading.count, "count"), remarks)
    else:
        weights = np.ones(len(cells))
    rows: Ints | slice
    if individual:
        rows = _individuals(individual, sites.codes, names.codes, remarks)
    else:
        rows = slice(None)

    shape = len(sites.names), len(names.names)
    require_memory(
        BYTES_PER_COUNT * shape[0] * shape[1],
        f"a table of {shape[0]:,} sites × {shape[1]:,} species",
        "Check `site` and `species`, or pool the sites with site = [].",
    )
    counts = np.zeros(shape, np.int64)
    entries = sites.codes[rows] * np.int64(shape[1]) + names.codes[rows]
    np.add.at(counts.ravel(), entries, weights[rows].astype(np.int64))
    return Census(sites.names, names.names, counts)


def _wide(evidence: Evidence, cells: Cells, reading: Reading) -> Census:
    """Count a table that has a column for each species or for each site."""
    by_site = reading.layout == "sites-by-species"
    row_kind, column_kind = ("site", "species") if by_site else ("species", "site")
    label_columns = [cells.named(name, row_kind) for name in reading.site or reading.species]
    filtered = [cells.find(name) for name in evidence.told.keep or ()]
    left_out = {*label_columns, *filtered, *map(cells.find, reading.ignore)}
    columns = [column for column in cells.columns if column not in left_out]
    if not columns:
        raise InputError('it has no columns of counts. If it has a row for each individual, set layout = "long".')

    for column in label_columns:
        cells.check_readable(column)
    if label_columns:
        labels = labels_of(label_columns, whole=not by_site)
    else:
        labels = numbered(len(cells))
    rows = [labels.names[code] for code in labels.codes]
    headings = [column.heading or column.name for column in columns]
    for names, kind in ((rows, row_kind), (headings, column_kind)):
        twice = [name for name, times in Counter(names).items() if times > 1 and not is_missing(name)]
        if twice:
            raise InputError(
                f"it has the {kind} '{twice[0]:.40}' twice. Give each one row or column. If it holds several censuses, "
                f"choose one with `keep`; if it takes two columns to name a {row_kind}, list both as `{row_kind}`."
            )

    counts = np.column_stack([_counted_once(column, cells.counts(column), evidence.remarks) for column in columns])
    marks = {text for column in columns for text in column.texts if is_missing(text)} - {"", "-", "–", "—", "."}
    if marks:
        # In a table that also writes 0, such a mark may mean that nobody looked.
        if any("0" in column.texts for column in columns):
            say = evidence.remarks.warn
        else:
            say = evidence.remarks.note
        say(f"cells that hold '{min(marks)}' are taken to count nobody.")
    return Census(rows, headings, counts) if by_site else Census(headings, rows, counts.T)


def _by_abundance(cells: Cells, reading: Reading, remarks: Remarks) -> Census:
    """Count a table of how many species have each abundance. The species get numbers for names."""
    assert reading.abundance and reading.count
    abundances = cells.counts(cells.named(reading.abundance, "abundance"))
    species = _counts_in(cells, cells.named(reading.count, "count"), remarks)
    if uncounted := int(species[abundances == 0].sum()):
        raise InputError(
            f"it has {uncounted:,} species whose '{reading.abundance}' is 0 or missing. Give that, or remove the row."
        )
    richness = species.sum(dtype=float)
    require_memory(BYTES_PER_NAME * richness, f"a list of {richness:,.0f} species", "Check `abundance` and `count`.")
    counts = abundances.repeat(species)
    return Census([""], numbered(len(counts)).names, counts[None])


def count(evidence: Evidence, reading: Reading) -> Census:
    """Count a table by a reading. Names are as the file has them, so one may be missing, or be spelt in two ways."""
    cells = without_ignored_rows(evidence.cells, reading)
    if reading.layout == "long":
        return _long(cells, reading, evidence.remarks)
    if reading.layout == "species-by-abundance":
        return _by_abundance(cells, reading, evidence.remarks)
    return _wide(evidence, cells, reading)

"""Warnings about the columns that the reading of a long table leaves unused, and that could change what it means.

They go by a column's values wherever they can, since no list of headings is ever complete.
"""

import numpy as np

from coalescence.config.fields import letters_of
from coalescence.config.formats.text import toml_key, toml_value
from coalescence.maps.fieldwork.counting import labels_of
from coalescence.maps.fieldwork.reading import Evidence, Reading, names_of
from coalescence.maps.tables import signs
from coalescence.maps.tables.cells import Column, joint_codes, settles
from coalescence.maps.tables.headings import Role, names_a_total
from coalescence.maps.tables.names import is_unidentified
from coalescence.maps.tables.remarks import listed

ENOUGH_ROWS = 6  # it takes so many rows for a sign in the data to be more than chance
MOST_STATES = 30
SPECIES_IN_A_DATA_SET = 3  # if a column's values have fewer species each, they are more likely genera or families
FAR_FROM_ZERO = 5  # times the usual step between a column's values
OF_INDIVIDUALS = (Role.INDIVIDUAL, Role.STEM, Role.SIZE)
_LIVING = ("a", "alive", "live", "living", "present", "1")


def is_condition(column: Column) -> bool:
    """Whether a column may tell the living from the dead, or one census from another."""
    if column.role in (Role.STATUS, Role.VISIT):
        return True
    has_few_values = column.role is Role.UNKNOWN and 1 < len(column.sample) <= MOST_STATES
    return has_few_values and (signs.holds_years(column) or signs.holds_states(column))


def share_repeated(species: list[Column], others: list[Column]) -> float:
    """The share of the rows of named species that agree with an earlier one in all these columns."""
    labels = labels_of(species)
    is_named = np.array([not is_unidentified(name) and not names_a_total(name) for name in labels.names])
    codes = joint_codes(labels.codes, *(column.codes for column in others))[is_named[labels.codes]]
    if not len(codes):
        return 0.0
    return 1 - np.count_nonzero(np.bincount(codes)) / len(codes)


def _follows_a_label(evidence: Evidence, species: list[Column], column: Column) -> bool:
    """Whether a column is a fact about a species, a site or a visit. A count differs between the rows of each."""
    # A label is of use here only if its values repeat. The sample rules out most others at a glance.
    may_repeat = [other for other in evidence.cells.columns if len(other.sample) <= len(other.rows) / 2]
    labels = [other for other in may_repeat if signs.is_text(other) or other.role is Role.SITE]
    repeating = [label for label in (*species[-1:], *labels) if label.distinct <= len(label.rows) / 2]
    return column.distinct == 1 or any(settles(label.codes, column.codes) for label in repeating)


def warn_of_counts(evidence: Evidence, species: list[Column], columns: list[Column]) -> None:
    """Warn that each row is taken as one individual, although one of these columns may be a count."""
    if not columns:
        return
    if len(columns) > 1:
        columns = [column for column in columns if not _follows_a_label(evidence, species, column)] or columns
    if len(columns) == 1:
        remedy = f"If that is a count, write count = {toml_value(columns[0].name)}; if not, list it in `ignore`."
    else:
        remedy = "If one of them is a count, name it as `count`; if not, list them in `ignore`."
    evidence.remarks.warn(
        f"each row is taken as one individual, whatever {listed(names_of(columns))} may say. {remedy}"
    )


def _spans_censuses(date: Column, site: list[Column]) -> bool:
    """Whether a site was visited in years that lie apart. One census may run on into the next year."""
    matches = map(signs.YEAR.search, date.texts)
    years = [int(found[0]) if found else 0 for found in matches]
    by_row = np.array(years)[date.codes]
    sites = labels_of(site).codes if site else np.zeros(len(by_row), np.int32)
    latest = np.zeros(sites.max() + 1, np.int64)
    np.maximum.at(latest, sites, by_row)  # each site's last year. A row without a year has 0.
    is_long_before = (by_row > 0) & (latest[sites] - by_row > 1)
    return bool(is_long_before.any())


def _has_zeros_apart(column: Column) -> bool:
    """Whether a column measures the individuals but for some zeros, as a diameter does where 0 marks a dead tree."""
    if column.role not in (Role.SIZE, Role.UNKNOWN) or signs.has_text(column):
        return False
    numbers = column.sampled_numbers
    sizes = np.unique(numbers[numbers > 0])
    flags = np.unique(numbers[numbers <= 0])
    if len(flags) != 1 or len(sizes) < ENOUGH_ROWS:
        return False
    return column.role is Role.SIZE or sizes[0] > FAR_FROM_ZERO * np.median(np.diff(sizes))


class _Unused:
    """The columns that a reading does not use, beside those that it does."""

    def __init__(self, evidence: Evidence, reading: Reading) -> None:
        cells = evidence.cells
        self.evidence = evidence
        self.reading = reading
        self.site = [cells.named(name, "site") for name in reading.site]
        self.species = [cells.named(name, "species") for name in reading.species]
        self.count = cells.named(reading.count, "count") if reading.count else None
        individual = [cells.named(name, "individual") for name in reading.individual]
        self.used = [*self.site, *self.species, *individual, *filter(None, [self.count])]
        others = evidence.open_columns(*self.used)
        self.filtered_roles = {column.role for column in others if evidence.is_filtered(column)}
        self.columns = [column for column in others if not evidence.is_filtered(column)]
        self.repeats = share_repeated(self.species, self.site) if self.species else 0.0

    def _separates_data_sets(self, column: Column) -> bool:
        """Whether the rows come in a block for each of its values, and the same sites turn up in several blocks."""
        if not (self.site and self.species) or column.role not in (Role.UNKNOWN, Role.LABEL):
            return False
        if len(column.sample) > MOST_STATES or not signs.is_grouped(column):
            return False
        sites = labels_of(self.site).codes
        # Each site and each species counts once for every block that it is in.
        sites_in_blocks = joint_codes(sites, column.codes).max() + 1
        species_in_blocks = joint_codes(labels_of(self.species).codes, column.codes).max() + 1
        sites_recur = sites_in_blocks >= 1.5 * (sites.max() + 1) and sites.max() > 0
        return bool(sites_recur and species_in_blocks >= SPECIES_IN_A_DATA_SET * column.distinct)

    def _may_choose_rows(self, column: Column) -> bool:
        """Whether the user may have meant to count only the rows with some of its values."""
        if column.role is Role.STEM:
            has_ids = any(other.role is Role.INDIVIDUAL for other in self.columns + self.used)
            is_joined = has_ids or self.reading.individual or self.evidence.told.individual
            return not is_joined and not signs.is_unique(column)
        if column.role is Role.DATE:
            return Role.VISIT not in self.filtered_roles and _spans_censuses(column, self.site)
        if is_condition(column) or self._separates_data_sets(column):
            return True
        # Species may repeat at a site just because their counts are split by this column.
        may_split_counts = bool(self.count and self.repeats) and column.role is Role.UNKNOWN
        return may_split_counts and not share_repeated(self.species, [*self.site, column])

    def warn_of_conditions(self) -> None:
        """Warn of columns that may say which rows should be counted."""
        covered_roles = self.filtered_roles & {Role.STATUS}
        for column in self.columns:
            is_covered = column.role is not Role.UNKNOWN and column.role in covered_roles
            if not is_covered and self._may_choose_rows(column) and len(set(column.texts)) > 1:
                covered_roles.add(column.role)
                self.evidence.remarks.warn(
                    f"'{column.name}' holds {listed(column.texts)}, and all are counted together. To choose among "
                    f"them, write keep = {{ {toml_key(column.name)} = {_value_to_keep(column)} }}; to count them all, "
                    "list the column in `ignore`."
                )

    def warn_of_zeros(self) -> None:
        """Warn of a measurement whose zeros may mark the dead."""
        if self.count or Role.STATUS in self.filtered_roles:
            return
        for column in filter(_has_zeros_apart, self.columns):
            flag = column.sampled_numbers.min()
            self.evidence.remarks.warn(
                f"'{column.name}' is {flag:g} in some rows, unlike all its other values. That may mark the dead or the "
                "missing, and they are counted. To leave them out, give the column a `min` in `keep`; to count them, "
                "list it in `ignore`."
            )
            return

    def warn_of_presences(self) -> None:
        """Warn if the rows may say only that a species is present."""
        is_of_individuals = self.reading.individual or any(column.role in OF_INDIVIDUALS for column in self.columns)
        has_amounts = any("cover" in column.heading.lower() or signs.is_measured(column) for column in self.columns)
        has_no_pairs = not self.repeats and (len(self.evidence.cells) >= 2 * ENOUGH_ROWS or has_amounts)
        if has_no_pairs and not (self.count or is_of_individuals or self.evidence.told.layout):
            self.evidence.remarks.warn(
                "no species has two rows at one site, so it may be a list of presences, and no census. Each row is "
                'taken as one individual. If a column holds the counts, name it, as in count = "n".'
            )

    def warn_of_unit(self) -> None:
        """Warn of a column with one text throughout, which may say what the numbers of a guessed count are."""
        count = self.count
        if not count or self.evidence.told.count:
            return
        texts = [column for column in self.columns if column.role is Role.UNKNOWN and signs.is_text(column)]
        for column in texts:
            is_named_after_count = letters_of(column.heading).startswith(letters_of(count.heading))
            may_be_unit = len(column.sample) == 1 and (count.role is Role.UNKNOWN or is_named_after_count)
            if may_be_unit and not column.top[0].lower().startswith("individual"):
                self.evidence.remarks.warn(
                    f"'{count.name}' is taken to count individuals, whatever '{column.name}' may mean by "
                    f"{listed(column.sample)}. Cover or biomass is no census. If they are counts, name them as `count`."
                )
                return

    def check_no_count_is_broken(self) -> None:
        """Refuse a column of nothing but broken cells, which looks empty, and may be the count."""
        for column in self.columns:
            may_be_count = not self.count and column.role in (Role.COUNT, Role.AMOUNT, Role.UNKNOWN)
            if may_be_count and column.broken and signs.is_empty(column):
                self.evidence.cells.check_readable(column)


def _value_to_keep(column: Column) -> str:
    """The value to propose for `keep`, as TOML: the one for the living or the latest census, if that is plain."""
    living = [text for text in column.texts if text.lower() in _LIVING]
    if living and (column.role is Role.STATUS or signs.holds_states(column)):
        value = living[0]
    elif signs.holds_years(column) or (column.role is Role.VISIT and not signs.has_text(column)):
        value = f"{column.sampled_numbers.max():g}"
    else:
        return "…"
    return toml_value(int(value) if value.isdecimal() else value)


def warn_of_unexplained(evidence: Evidence, reading: Reading) -> None:
    """Warn of all that a reading leaves unused, and that may matter."""
    unused = _Unused(evidence, reading)
    unused.check_no_count_is_broken()
    unused.warn_of_conditions()
    unused.warn_of_zeros()
    unused.warn_of_presences()
    unused.warn_of_unit()

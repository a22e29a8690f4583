"""Guessing the reading of a long table, which has a row for each individual, or for each species at each site."""

from dataclasses import replace

import numpy as np

from coalescence.config.fields import letters_of
from coalescence.config.formats.text import toml_value
from coalescence.errors import InputError
from coalescence.maps.fieldwork.reading import Evidence, Reading, names_of
from coalescence.maps.fieldwork.unexplained import (
    ENOUGH_ROWS,
    OF_INDIVIDUALS,
    is_condition,
    share_repeated,
    warn_of_counts,
    warn_of_unexplained,
)
from coalescence.maps.tables import signs
from coalescence.maps.tables.cells import Column, joint_codes
from coalescence.maps.tables.headings import Role
from coalescence.maps.tables.remarks import UndecidedError, listed

FEW_REPEATS = 0.1  # in a table of counts, up to this share of rows may be repeated by a slip


def _unheaded_sites(evidence: Evidence, species: list[Column]) -> list[list[Column]]:
    """The columns that may name the sites: they tell apart the rows of one species."""
    repeats = share_repeated(species, []) if species else 0.0

    def may_name_sites(column: Column) -> bool:
        if column.role not in (Role.UNKNOWN, Role.LABEL):
            return False
        has_rows_to_a_value = 1 < column.distinct <= len(evidence.cells) / 1.5
        return has_rows_to_a_value and not is_condition(column) and share_repeated(species, [column]) < repeats

    columns = list(filter(may_name_sites, evidence.open_columns(*species)))

    # The best sign is that a column's rows come in blocks, and the next that no species repeats within its values.
    grouped = list(filter(signs.is_grouped, columns))
    telling = [column for column in columns if not share_repeated(species, [column])]
    both = [column for column in grouped if column in telling]
    telling_texts = list(filter(signs.is_text, telling))
    before_species = [column for column in columns if signs.is_text(column) and column.position < species[0].position]
    # Without plots the sites are pooled, so that the choice matters only if another column may be the count.
    best = both or grouped[:1] or telling_texts[:1] or telling or before_species[:1]
    return [[column] for column in best] or [[]]


def _plain_counts(evidence: Evidence, columns: list[Column]) -> list[Column]:
    """The columns whose headings plainly say that they are counts, without any that repeat the first."""
    plain = [column for column in columns if column.role is Role.COUNT and not signs.is_empty(column)]
    # Darwin Core's headings come first.
    by_name = {letters_of(column.heading): column for column in evidence.cells.columns}
    if by_name.get("individualcount") in plain:
        return [by_name["individualcount"]]
    if by_name.get("organismquantity") in plain:  # which in Darwin Core may be cover or biomass
        unit = by_name.get("organismquantitytype")
    else:
        unit = None
    odd = [text for text in unit.texts if text and not text.lower().startswith("individual")] if unit else []
    if odd:
        raise InputError(
            f"its quantities are in {listed(odd)}, and not in individuals. Choose rows with `keep`, or, if they "
            'are counts after all, write count = "organismQuantity".'
        )
    return [column for column in plain if column is plain[0] or column.sample != plain[0].sample]


class _CountSearch:
    """The search for a column of counts, in a table where no heading plainly names one."""

    def __init__(self, evidence: Evidence, columns: list[Column], site: list[Column], species: list[Column]) -> None:
        self.evidence = evidence
        self.columns = columns
        self.site = site
        self.species = species
        self.conditions = list(filter(is_condition, columns))
        # In a table of counts a species has one row at a site, so repeats point to a row for each individual.
        self.repeats = share_repeated(species, [*site, *self.conditions]) if species else 0.0
        self.has_ids = bool(evidence.told.individual) or any(column.role is Role.INDIVIDUAL for column in columns)
        self.about_individuals = evidence.cells.with_role(*OF_INDIVIDUALS)

    def choices(self) -> list[Column | None]:
        """The columns that may hold counts. None stands for a row for each individual."""
        numbers = self._whole_numbers()
        if self._is_bare_list(numbers):
            return [numbers[0]]

        numbers = [column for column in numbers if not self._only_numbers_rows(column)]
        amounts = [column for column in numbers if column.role is Role.AMOUNT]  # with a heading such as "trees"
        if self.has_ids:
            if amounts:
                warn_of_counts(self.evidence, self.species, amounts)
            return [None]
        if amounts:
            # Beside a diameter, "stems" may be those of one tree.
            is_in_doubt = self.about_individuals and self.repeats and "stem" in amounts[0].heading.lower()
            return [*amounts, None] if is_in_doubt else [*amounts]
        return self._among_unknown(numbers)

    def _whole_numbers(self) -> list[Column]:
        """The columns whose headings and values would both allow them to be counts."""
        roles = [Role.AMOUNT, Role.MEMBER, Role.UNKNOWN, Role.TOTAL]
        if not self.repeats:
            roles.append(Role.STEM)
        if len(self.evidence.cells.columns) <= 2:
            roles.append(Role.X)  # as R heads a vector
        headed = [column for column in self.columns if column.role in roles and not signs.is_empty(column)]
        return [column for column in headed if signs.may_be_counts(column) and column not in self.conditions]

    def _follows_species(self, column: Column) -> bool:
        return bool(self.species) and column.position > self.species[-1].position

    def _is_bare_list(self, numbers: list[Column]) -> bool:
        """Whether the table is just a list of species, with one number after each."""
        if self.site or self.repeats or self.has_ids or len(numbers) != 1:
            return False
        (column,) = numbers
        numbers_individuals = column.role is Role.MEMBER and signs.is_serial(column)
        return (not self.species or self._follows_species(column)) and not numbers_individuals

    def _only_numbers_rows(self, column: Column) -> bool:
        """Whether a column's numbers are labels, as 1, 2, 3 are."""
        if column.role is Role.AMOUNT and not self.repeats and self._follows_species(column):
            return False
        if signs.is_serial(column) or signs.is_ranking(column):
            return True
        are_row_numbers = signs.is_running(column) and not column.heading
        all_differ = signs.is_unique(column) and len(self.evidence.cells) >= ENOUGH_ROWS
        return are_row_numbers or bool(self.repeats and all_differ)

    def _is_sure_of_species(self) -> bool:
        if self.evidence.told.species or len(self.species) > 1:
            return True
        return any(column.role is not Role.UNKNOWN or signs.holds_species(column) for column in self.species)

    def _among_unknown(self, numbers: list[Column]) -> list[Column | None]:
        """The choices, where the headings of all the columns of numbers say nothing."""
        measures_individuals = any(column not in numbers for column in self.about_individuals)
        if not numbers or measures_individuals:
            return [None]
        if self.repeats > FEW_REPEATS and self._is_sure_of_species():
            passed_over = [column for column in numbers if column.role is not Role.MEMBER]
            warn_of_counts(self.evidence, self.species, passed_over)
            return [None]

        # One column is taken without asking if it looks like a census: no repeats, and some rare species.
        column = numbers[0]
        has_rare_species = len(numbers) == 1 and np.nanmin(column.sampled_numbers) <= 2
        may_be_ids = column.role is Role.MEMBER and signs.is_unique(column)
        if has_rare_species and not self.repeats and not may_be_ids:
            return [column]
        return [*numbers, None]


def _count_choices(evidence: Evidence, site: list[Column], species: list[Column]) -> list[Column | None]:
    """The columns that may hold counts. None stands for a row for each individual."""
    columns = [column for column in evidence.open_columns(*site, *species) if not evidence.is_filtered(column)]
    if plain := _plain_counts(evidence, columns):
        return [*plain]
    return _CountSearch(evidence, columns, site, species).choices()


def _individual(evidence: Evidence, site: list[Column], species: list[Column]) -> list[Column]:
    """The columns that tell trees apart. Where there is a column for stems, rows with one tree's id are its stems."""
    if (told := evidence.told_columns("individual")) is not None:
        return told
    columns = evidence.open_columns(*site, *species)
    has_stems = any(column.role is Role.STEM for column in columns)
    ids = [column for column in columns if column.role is Role.INDIVIDUAL or (has_stems and column.role is Role.MEMBER)]
    ids = [column for column in ids if not signs.is_empty(column)]
    # A tag may be replaced, and a database's own id never is.
    ids.sort(key=lambda column: not letters_of(column.heading).endswith("id"))
    if not ids or not species or signs.is_unique(ids[0]):
        return []

    # The id matters only if some rows agree in it, in their site and in their species.
    is_named = np.ones(len(evidence.cells), bool)
    is_named[ids[0].blank_rows()] = False
    alike = joint_codes(ids[0].codes, *(column.codes for column in (*site, *species)))[is_named]
    if np.bincount(alike).max(initial=0) < 2:
        return []
    if has_stems:
        return ids[:1]
    evidence.remarks.warn(
        f"some rows have the same '{ids[0].name}', and each is counted. If they are one individual, write "
        f"individual = {toml_value(ids[0].name)}; if they are from several censuses, choose one with `keep`."
    )
    return []


def _readings(evidence: Evidence, site: list[Column], species: list[Column]) -> list[Reading]:
    """The readings that remain possible, given the columns of sites and of species."""
    told = evidence.told
    if told.count:
        choices: list[Column | None] = [evidence.cells.named(told.count, "count")]
    elif told.layout and told.species is not None:
        choices = [None]
        passed_over = [column for column in evidence.open_columns(*site) if column.role is Role.COUNT]
        warn_of_counts(evidence, species, passed_over)
    else:
        choices = _count_choices(evidence, site, species)
    reading = Reading("long", names_of(site), names_of(species), names_of(_individual(evidence, site, species)))
    return [replace(reading, count=choice.name if choice else None) for choice in choices]


def _species_choices(evidence: Evidence, site: list[Column]) -> list[list[Column]]:
    """The columns that may name species, in a table where none plainly does."""
    columns = [column for column in evidence.open_columns(*site) if not signs.is_empty(column)]
    columns = [column for column in columns if column.role in (Role.UNKNOWN, Role.LABEL, Role.MEMBER, Role.AMOUNT)]
    texts = [column for column in columns if signs.is_text(column) and not is_condition(column)]
    # Beside a plain column of counts, the species may have numbers for names.
    if not texts and any(column.role is Role.COUNT for column in evidence.cells.columns):
        codes = [column for column in columns if column.heading and signs.may_be_counts(column)]
        return [[column] for column in codes] or [[]]
    return [[column] for column in texts] or [[]]


def long_reading(evidence: Evidence, site: list[Column], species: list[Column]) -> Reading:
    """The one reading of a long table. It raises `UndecidedError` if there are several."""
    is_known = species or evidence.told.species is not None
    choices = [species] if is_known else _species_choices(evidence, site)
    readings = []
    for choice in choices:
        is_site_known = site or evidence.told.site is not None
        for site_choice in [site] if is_site_known else _unheaded_sites(evidence, choice):
            readings += _readings(evidence, site_choice, choice)
    # Readings that differ only in their sites count the same.
    first_of_each = {(reading.species, reading.count): reading for reading in reversed(readings)}
    readings = list(reversed(first_of_each.values()))
    if len(readings) > 1:
        if len(choices) > 1:
            question = "which column names the species"
        else:
            question = "which column, if any, holds its counts"
        raise UndecidedError(f"it is not clear {question}", [reading.keys() for reading in readings])
    (reading,) = readings
    if not reading.species and not reading.count:
        raise InputError(
            f"it has no column of species or of counts. Its columns are {listed(names_of(evidence.cells.columns))}.\n"
            'Name them, as in { file = "…", species = "sp", count = "n" }.'
        )
    if reading.site and not reading.species and evidence.told.species is None:
        evidence.remarks.warn(
            "no column names the species, so each row is taken as a species of its own. Name that column with "
            "`species`, or write species = [] if this is right."
        )
    warn_of_unexplained(evidence, reading)
    return reading

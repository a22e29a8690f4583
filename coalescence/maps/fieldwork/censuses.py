"""A census, or a metacommunity's abundances, from a table in any layout."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from coalescence.config.tables import CensusFile
from coalescence.errors import InputError
from coalescence.kernels.jit import Ints
from coalescence.maps.fieldwork.abundance_tables import abundance_reading, check_not_classes
from coalescence.maps.fieldwork.counting import Census, count, labels_of
from coalescence.maps.fieldwork.labels import site_columns, species_columns
from coalescence.maps.fieldwork.long_tables import long_reading
from coalescence.maps.fieldwork.reading import Evidence, Reading
from coalescence.maps.fieldwork.totals import totals_in
from coalescence.maps.fieldwork.wide_tables import counted_columns, wide_reading
from coalescence.maps.tables import signs
from coalescence.maps.tables.cells import Cells, Column
from coalescence.maps.tables.headings import Role, names_a_total, role_of
from coalescence.maps.tables.names import NameIndex, folded, is_missing, is_unidentified, share_like_species
from coalescence.maps.tables.opening import Found, read_table
from coalescence.maps.tables.remarks import Remarks, WrongTableError, counted, listed

MOSTLY_DISTINCT = 0.75  # a table has a row for each species if this share of its names differ


def _is_wide(evidence: Evidence, site: list[Column], species: list[Column]) -> bool:
    """Whether a table has a column for each species or for each site, given the columns that name its rows."""
    told = evidence.told
    cells = evidence.cells
    if told.layout or told.count or told.individual or (site and species):
        return told.layout not in (None, "long")

    # `plain` columns could hold counts, and their headings say nothing else.
    columns = counted_columns(evidence, [*site, *species])
    plain = [column for column in columns if column.role is Role.UNKNOWN and signs.may_be_counts(column)]
    headings = [column.heading for column in plain]
    roles = {column.role for column in evidence.open_columns()}
    has_absences = any(map(signs.has_absences, plain))
    has_column_of_counts = bool(roles & {Role.COUNT, Role.AMOUNT})
    if headings and evidence.plots.share_found(headings) > 0.5:  # its columns are the plots
        return True
    if species:  # then it is wide if each has one row, with several counts
        has_row_for_each = len(labels_of(species).names) >= MOSTLY_DISTINCT * len(cells)
        is_headed_as_long = has_column_of_counts or bool(roles & {Role.INDIVIDUAL, Role.SIZE})
        return has_row_for_each and len(plain) > 1 and (has_absences or not is_headed_as_long)
    if headings and share_like_species(headings) >= 0.5:  # its columns are species
        return True

    # No name gives it away. The rows of a wide table each have a name of their own, and many zeros.
    texts = [column for column in evidence.open_columns(*site) if column.role in (Role.UNKNOWN, Role.LABEL)]
    texts = list(filter(signs.is_text, texts))
    labels = site or sorted(texts, key=lambda column: -column.distinct)[:1]
    names_repeat = bool(labels) and not signs.is_unique(labels[0])
    has_many_zeros = has_absences and len(plain) > 2
    if names_repeat and texts and not has_many_zeros:
        return False
    if has_column_of_counts:  # which a long table has, so it takes a further sign
        has_further_sign = bool(labels) or has_absences or len(plain) > 2
        return len(plain) > 1 and not names_repeat and has_further_sign
    return len(plain) > 1 or bool(plain and site)


def _names_in(cells: Cells, reading: Reading) -> list[str]:
    """The names of the sites and species in a table's rows, whole and in their parts."""
    names = []
    for key in ("site", "species"):
        columns = [cells.named(name, key) for name in getattr(reading, key)]
        names += [text for column in columns for text in column.texts]
        if len(columns) > 1:
            names += labels_of(columns).names
    return names


def guess_reading(evidence: Evidence) -> Reading:
    """Guess how to read a census. Whatever the user has said stands.

    It raises `UndecidedError` if several readings remain.
    """
    told = evidence.told
    cells = evidence.cells
    if told.layout == "species-by-abundance":
        return _ignoring(abundance_reading(evidence), list(told.ignore or ()))
    check_not_classes(evidence)
    species = [] if told.layout == "sites-by-species" else species_columns(evidence)
    site = [] if told.layout == "species-by-sites" else site_columns(evidence, species)
    is_placed = cells.with_role(Role.X, Role.LONGITUDE) and cells.with_role(Role.Y, Role.LATITUDE)
    if is_placed and not (species or told.layout or counted_columns(evidence, site)):
        raise WrongTableError("it has coordinates, and no species. If it lists the plots, give it as sample.plots.")
    guess = wide_reading if _is_wide(evidence, site, species) else long_reading
    reading = guess(evidence, site, species)

    names = _names_in(cells, reading)
    known = set(map(folded, names))
    strangers = [name for name in told.ignore or () if folded(name) not in known and not cells.find(name)]
    if strangers:
        evidence.remarks.warn(f"`ignore`: it has no column, site or species {listed(strangers)}.")
    totals = [name for name in names if names_a_total(name) and not evidence.is_data(name)]
    return _ignoring(reading, [*(told.ignore or ()), *totals])


def _ignoring(reading: Reading, names: list[str]) -> Reading:
    """The reading, with these names added to its `ignore`."""
    return replace(reading, ignore=tuple(dict.fromkeys([*reading.ignore, *names])))


def _without_totals(evidence: Evidence, reading: Reading, census: Census) -> tuple[Reading, Census]:
    """The reading and the census, without the sites and species that only sum up the others."""
    if reading.layout == "species-by-abundance":
        return reading, census
    plain_count = bool(reading.count) and role_of(reading.count or "") in (Role.COUNT, Role.AMOUNT)
    sites, species = totals_in(census, evidence, plain_count=plain_count)
    # Rows without names are told apart only by their numbers, which `ignore` cannot list.
    has_sites = reading.site or reading.layout == "species-by-sites"
    has_species = reading.species or reading.layout == "sites-by-species"
    names = [census.sites[row] for row in sites if has_sites]
    names += [census.species[column] for column in species if has_species]
    if not has_sites and sites:
        evidence.remarks.warn(f"its row {sites[0] + 1} is the sum of the others, and is left out as their total.")
    if names:
        evidence.remarks.note(f"these only sum up the others, and are left out: {listed(names)}.")
    kept_sites = np.setdiff1d(np.arange(len(census.sites)), sites)
    kept_species = np.setdiff1d(np.arange(len(census.species)), species if has_species else [])
    return _ignoring(reading, names), census.only(kept_sites, kept_species)


def _identified(evidence: Evidence, census: Census) -> Census:
    """The census without its unidentified individuals."""
    is_left_out = [is_unidentified(name) and not evidence.is_data(name) for name in census.species]
    if individuals := int(census.counts[:, is_left_out].sum()):
        names = [name for name, left_out in zip(census.species, is_left_out, strict=True) if left_out]
        evidence.remarks.note(f"it has {counted(individuals, 'unidentified individual')}, left out: {listed(names)}.")
    return census.only(np.arange(len(census.sites)), np.flatnonzero(np.logical_not(is_left_out)))


def _merged(names: list[str], counts: Ints, evidence: Evidence) -> tuple[list[str], Ints]:
    """Add up the rows of `counts` whose names mean the same. Two plots that differ only in letter case stay two."""
    forms = [evidence.plots.find(name) or folded(name) for name in names]
    first_spellings: dict[str, str] = {}
    for form, name in zip(forms, names, strict=True):
        if (first := first_spellings.setdefault(form, name)) != name:
            evidence.remarks.note(f"'{name:.40}' is taken to be '{first:.40}'.")
    if len(first_spellings) == len(names):
        return names, counts
    rows = {form: row for row, form in enumerate(first_spellings)}
    merged = np.zeros((len(rows), counts.shape[1]), np.int64)
    np.add.at(merged, [rows[form] for form in forms], counts)
    return list(first_spellings.values()), merged


def _check_sites(evidence: Evidence, reading: Reading, census: Census) -> None:
    """Refuse individuals that have no site if there are plots to match, and otherwise warn of them."""
    nameless = [row for row, site in enumerate(census.sites) if is_missing(site) and not evidence.plots.has(site)]
    if not reading.site or not (individuals := int(census.counts[nameless].sum())):
        return
    column = evidence.cells.named(reading.site[-1], "site")
    line = evidence.cells.lines[column.blank_rows()[:1]].tolist()
    where = f"line {line[0]} lacks its site" if line else "a line lacks its site"
    if evidence.plots.names:
        raise InputError(f'{where}. Fill it in, or leave such lines out with ignore = [""].')
    evidence.remarks.warn(
        f"{where}, and {counted(individuals, 'individual')} without one are counted. If that line is a total, "
        'write ignore = [""].'
    )


def _warn_of_headings(evidence: Evidence, reading: Reading, census: Census) -> None:
    """Warn of a wide table's columns that were counted, although their headings usually mean something else."""
    headings = {"sites-by-species": census.species, "species-by-sites": census.sites}.get(reading.layout, [])
    # If every heading has a year, and not the same one, they may be one place at several times.
    dated = [name for name in headings if signs.YEAR.search(name) and not evidence.is_data(name)]
    years = {year for name in dated for year in signs.YEAR.findall(name)}
    if len(dated) == len(headings) and len(years) > 1:
        evidence.remarks.warn(
            f"{listed(dated)} may be censuses, and are counted together. Leave out all but one with `ignore`, or "
            "list them in `include`."
        )
    suspect = [name for name in headings if role_of(name) not in (Role.UNKNOWN, Role.X, Role.Y)]
    suspect = [name for name in suspect if not evidence.is_data(name)]
    if suspect:
        evidence.remarks.warn(
            f"{listed(suspect)} may hold no counts, and are counted. If they hold none, list them in `ignore`; "
            "if they do, in `include`."
        )


def _contents(cells: Cells, reading: Reading, census: Census) -> str:
    """A few words on what a census holds, and on what a row of its table is."""
    by_layout = {"sites-by-species": "site", "species-by-sites": "species", "species-by-abundance": "abundance"}
    rows = by_layout.get(reading.layout)
    if rows is None and reading.count:
        rows = "species at each site" if reading.site else "species"
        rows += f", counted in '{reading.count}'"
    elif rows is None:
        rows = "stem" if reading.individual or cells.with_role(Role.STEM) else "individual"
        if reading.individual:
            rows += f", joined by {listed(reading.individual)}"
    individuals = counted(int(census.counts.sum()), "individual")
    species = counted(int(census.counts.any(axis=0).sum()), "species", "species")
    has_sites = reading.site or reading.layout in ("sites-by-species", "species-by-sites")
    sites = f" at {counted(int(census.counts.any(axis=1).sum()), 'site')}" if has_sites else ""
    return f"{individuals} of {species}{sites}, a row for each {rows}"


def _census_in(told: CensusFile, plots: NameIndex, cells: Cells, remarks: Remarks) -> Found[Census]:
    """Guess a table's reading, count it, and tidy the census of twin names, totals and unidentified rows."""
    evidence = Evidence(cells, told, plots, remarks)
    reading = guess_reading(evidence)
    census = count(evidence, reading)
    sites, by_site = _merged(census.sites, census.counts, evidence)
    species, by_species = _merged(census.species, by_site.T, replace(evidence, plots=NameIndex([])))
    reading, census = _without_totals(evidence, reading, Census(sites, species, by_species.T))
    census = _identified(evidence, census)
    if not census.counts.any():
        raise InputError("it counts no individuals.")
    if census.counts.sum(dtype=float) > 2**62:
        raise InputError("it counts over 2^62 individuals. Check which column is its `count`.")
    _check_sites(evidence, reading, census)
    _warn_of_headings(evidence, reading, census)
    return Found(census, reading.keys(), _contents(cells, reading, census))


def read_census(source: Path | CensusFile, key: str, plots: Sequence[str] = ()) -> Census:
    """Read a census. The names of the `plots`, if there are any, help to find its sites."""
    told = source if isinstance(source, CensusFile) else CensusFile(file=source)
    return read_table(told, key, functools.partial(_census_in, told, NameIndex(plots)))

"""A census from a CSV file: sites × species, a long table, or a list of abundances."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coalescence.errors import InputError, note
from coalescence.kernels.jit import Ints
from coalescence.maps.csv_text import Line, headed_table, number_in, number_on
from coalescence.maps.opening import reading

SITE = r"(site|plot|quadrat|sample|locality|station)s?(id|name|code|no|number)?"
_SPECIES = r"(species|sp|spp|taxon|taxa|latin|binomial|scientific)(id|name|code)?"
COUNT = r"(count|abundance|individual|n|number|freq|frequency|stem|tree)s?"
TOTAL = r"(grand)?(total|sum)s?"
_ABOUT_SITES = (
    r"x|y|utm.{0,5}|easting|northing|lon(g|gitude)?|lat(itude)?|elev(ation)?|altitude|area|year|date|richness"
)


class Census(NamedTuple):
    sites: list[str]  # one with no name, if the table has none
    species: list[str]
    counts: Ints  # [site, species]


def column_like(pattern: str, header: list[str]) -> int | None:
    """Whatever its letter case and separators."""
    return next((n for n, name in enumerate(header) if re.fullmatch(pattern, re.sub(r"[\W_]", "", name).lower())), None)


def count_on(line: int, cell: str, delimiter: str) -> int:
    value = number_on(line, cell, delimiter) if cell else 0.0
    if not 0 <= value < 2**53 or value % 1:
        raise InputError(f"line {line}: '{cell:.40}' is no count of individuals. Write whole numbers, and 0 for none.")
    return int(value)


def _long(lines: list[Line], columns: tuple[int | None, int | None, int | None], delimiter: str) -> Census:
    """Without a column of counts, each line is one individual."""
    (site, species, count), found = columns, Counter[tuple[str, str]]()
    for number, cells in lines:
        key = "" if site is None else cells[site], f"{number}" if species is None else cells[species]
        if any(column_like(TOTAL, [name]) == 0 for name in key):
            continue
        if not key[1] or (site is not None and not key[0]):
            raise InputError(f"line {number} lacks its site or its species. Fill it in, or remove the line.")
        found[key] += 1 if count is None else count_on(number, cells[count], delimiter)
    sites, names = ({name: n for n, name in enumerate(dict.fromkeys(own))} for own in zip(*found, strict=True))
    counts = np.zeros((len(sites), len(names)), np.int64)
    for (own_site, name), total in found.items():
        counts[sites[own_site], names[name]] = total
    return Census(list(sites), list(names), counts)


def _only_counts(header: list[str], lines: list[Line], key: str) -> tuple[list[str], list[Line]]:
    """With the sites' names first, and without the columns that describe the sites."""
    site = column_like(SITE, header)
    order = (
        list(range(len(header)))
        if site is None
        else [site, *(n for n in range(len(header)) if n != site and (n or header[0]))]
    )
    named = 2 if header[order[0]] == "" else 1
    others = [
        n
        for n in order[1:]
        if column_like(_ABOUT_SITES, [header[n]]) == 0
        or (
            n >= named
            and all(not cells[n] or not re.fullmatch(r"[\d.,\s]+|NA", cells[n]) for _, cells in lines)
            and any(cells[n] for _, cells in lines)
        )
    ]
    if others:
        note(f"{key}: these columns are no counts, and are left out: {', '.join(header[n] for n in others[:8])}.")
    order = [n for n in order if n not in others]
    return [header[n] for n in order], [(number, [cells[n] for n in order]) for number, cells in lines]


def _wide(header: list[str], lines: list[Line], delimiter: str) -> Census:
    texts = [
        any(number_in(cells[column].replace(",", ".")) is None for _, cells in lines)
        for column in range(min(len(header), 2))
    ]
    first = column_like(f"({SITE}|{_SPECIES}|id|name|x|rownames?|rowlabels|)", header[:1]) == 0 or texts[0]
    # R writes its row numbers before a column of names.
    start = (
        2 if header[0] == "" and len(header) > 2 and (texts[1] or column_like(SITE, header[1:2]) == 0) else int(first)
    )
    rows = [cells[start - 1] if start else f"{n}" for n, (_, cells) in enumerate(lines, 1)]
    counts = np.array(
        [[count_on(number, cell, delimiter) for cell in cells[start:]] for number, cells in lines], np.int64
    )
    census = Census(rows, header[start:], counts)
    if start and column_like(_SPECIES, header[start - 1 : start]) == 0:
        census = Census(census.species, census.sites, counts.T)
    for names, what in ((census.sites, "site"), (census.species, "species")):
        if twice := [name for name, times in Counter(names).items() if times > 1]:
            raise InputError(f"it has the {what} '{twice[0]:.40}' twice. Give each one row or column.")
    return census


def _without_totals(census: Census) -> Census:
    kept = [[column_like(TOTAL, [name]) is None for name in names] for names in census[:2]]
    sites, species = (
        [name for name, own in zip(*pair, strict=True) if own] for pair in zip(census[:2], kept, strict=True)
    )
    return Census(sites, species, census.counts[np.ix_(*kept)])


def read_census(path: Path, key: str) -> Census:
    with reading(path, key):
        header, lines, delimiter = headed_table(path)
        if all(number_in(name) is not None for name in header if name) and header[0] and len(header) == 1:
            header, lines = ["count"], [(1, header), *lines]
        site, species, count = (column_like(pattern, header) for pattern in (SITE, _SPECIES, COUNT))
        if not lines:
            raise InputError("it has only one line. Give it a header, and a line for each site or species.")
        repeats = species is not None and len({cells[species] for _, cells in lines}) < len(lines)
        if count is not None and (species is not None or len(header) <= 2):
            census = _long(lines, (site, species, count), delimiter)
        elif species is not None and (site is not None or repeats or len(header) == 1):
            others = [name for n, name in enumerate(header) if n not in (site, species) and name]
            if others:
                note(
                    f"{key}: no column is called `count`, so each line is one individual, whatever `{others[0]}` says."
                )
            census = _long(lines, (site, species, None), delimiter)
        else:
            census = _wide(*_only_counts(header, lines, key), delimiter)
        census = _without_totals(census)
        if not census.counts.any():
            raise InputError("it counts no individuals.")
        return census

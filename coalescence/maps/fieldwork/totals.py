"""Sites and species that only sum up the others, whatever they are called."""

import re

import numpy as np

from coalescence.config.formats.text import toml_value
from coalescence.kernels.jit import Ints
from coalescence.maps.fieldwork.counting import Census
from coalescence.maps.fieldwork.reading import Evidence
from coalescence.maps.tables.names import is_like_species, is_missing, is_unidentified, share_like_species

ENOUGH_SUMS = 3  # so many sums must all agree, for a row of totals to be more than chance
ENOUGH_INDIVIDUALS = 10  # and those sums must hold so many individuals together
ENOUGH_PARTS = 4  # a single sum at the end of a list must add up so many rows
NEARLY_ALL = 0.75
NAMES_LOOKED_AT = 200


def _summing_rows(counts: Ints) -> list[tuple[int, int]]:
    """The rows that sum all the others, or the block above them; each with the number of rows that it sums."""
    filled = np.flatnonzero(counts.any(axis=1))
    sizes = counts.sum(axis=1)
    found: list[tuple[int, int]] = []
    block: list[int] = []  # the rows since the last subtotal
    size = 0  # and their individuals
    for row in filled.tolist():
        is_subtotal = len(block) > 1 and sizes[row] == size and np.count_nonzero(counts[row]) >= ENOUGH_SUMS
        if is_subtotal and (counts[row] == counts[block].sum(axis=0)).all():
            found.append((row, len(block)))
            block = []
            size = 0
        else:
            block.append(row)
            size += sizes[row]
    rest = np.setdiff1d(filled, [row for row, _ in found])
    # A grand total is half of all that is left, itself included.
    halves = rest[2 * sizes[rest] == sizes[rest].sum()]
    for row in halves[::-1]:
        if (2 * counts[row] == counts[rest].sum(axis=0)).all():
            return [*found, (int(row), len(rest) - 1)]
    return found


def _is_odd(name: str, names: list[str]) -> bool:
    """Whether a name is unlike the others: missing, or a word among numbers, or any name among species."""
    others = [other for other in names[:NAMES_LOOKED_AT] if other != name]
    among_numbers = not name.isdecimal() and len(others) > 1 and all(other.isdecimal() for other in others)
    among_species = not is_unidentified(name) and share_like_species(others) >= NEARLY_ALL
    return is_missing(name) or among_numbers or among_species


def _is_in_series(name: str, names: list[str]) -> bool:
    """Whether a name differs from others only in its numbers, as P3 does from P1 and P2."""
    forms = [re.sub(r"\d+", "0", other) for other in names[:NAMES_LOOKED_AT] if other != name]
    return re.sub(r"\d+", "0", name) in forms


def _totals_among(names: list[str], counts: Ints, evidence: Evidence, *, plain_count: bool) -> list[int]:
    """The rows of `counts` that are totals of the others. It has a row for each name."""

    def may_be_total(row: int) -> bool:
        name = names[row]
        is_species = is_like_species(name) and share_like_species(names[:NAMES_LOOKED_AT]) >= 0.5
        return not evidence.is_data(name) and not is_species

    # A row may be the sum of others by chance. That is less likely with more `parts`, which are the rows
    # that it adds up, and with more `sums`, which are its cells that hold anyone.
    found = []
    for row, parts in _summing_rows(counts):
        if not may_be_total(row):
            continue
        sums = np.count_nonzero(counts[row])
        is_at_an_end = row in (0, len(names) - 1)
        is_sure = parts > 1 and sums >= ENOUGH_SUMS and counts[row].sum() >= ENOUGH_INDIVIDUALS
        is_named_oddly = _is_odd(names[row], names) and (parts > 1 or sums > 1)
        is_likely = parts > 1 and (parts >= ENOUGH_PARTS or parts * sums > ENOUGH_PARTS)
        if is_sure or is_named_oddly:
            found.append(row)
        elif _is_in_series(names[row], names):
            continue
        elif row == len(names) - 1 and is_likely:
            found.append(row)
            evidence.remarks.warn(
                f"'{names[row]}' is the sum of the others, and is left out as their total. If that is chance, write "
                f"include = {toml_value([names[row]])}; if not, list it in `ignore`."
            )
        elif is_at_an_end and parts > 1 and not (plain_count and parts < ENOUGH_PARTS):
            evidence.remarks.warn(
                f"'{names[row]}' is the sum of the others, which is taken to be chance. If it is their total, write "
                f"ignore = {toml_value([names[row]])}; if not, list it in `include`."
            )
    if len(names) > 3:  # a row at either end may count the others' species
        for row in {0, 1, len(names) - 2, len(names) - 1} - set(found):
            if may_be_total(row) and _counts_the_others(counts, row, found, _is_odd(names[row], names)):
                found.append(row)
    return found


def _counts_the_others(counts: Ints, row: int, totals: list[int], is_odd: bool) -> bool:
    """Whether a row counts the others that are present, as a column of richness does."""
    enough = ENOUGH_SUMS if is_odd else 2 * ENOUGH_SUMS
    if np.count_nonzero(counts[row]) < enough or counts[row].max() < 2:
        return False
    present = np.count_nonzero(counts, axis=0) - np.count_nonzero(counts[[row, *totals]], axis=0)
    return bool((counts[row] == present).all())


def _with_corner(counts: Ints) -> Ints:
    """The counts, with a last row and column of totals made whole if they are there only in part.

    They may meet in an empty cell, or be nothing but the cell in which they meet.
    """
    if min(counts.shape) < 3:
        return counts
    inner = counts[:-1, :-1]
    sums_rows = (counts[:-1, -1] == inner.sum(axis=1)).all()
    sums_columns = (counts[-1, :-1] == inner.sum(axis=0)).all()
    is_empty_corner = counts[-1, -1] == 0 and sums_rows and sums_columns
    last_column_fits = sums_rows or not counts[:-1, -1].any()
    last_row_fits = sums_columns or not counts[-1, :-1].any()
    is_grand_total = counts[-1, -1] == inner.sum() and last_column_fits and last_row_fits
    if not (is_empty_corner or is_grand_total):
        return counts
    whole = counts.copy()
    whole[:-1, -1] = inner.sum(axis=1)
    whole[-1] = whole[:-1].sum(axis=0)
    return whole


def totals_in(census: Census, evidence: Evidence, *, plain_count: bool) -> tuple[list[int], list[int]]:
    """The positions of totals among the sites, and among the species. A heading like `count` outranks a faint sign."""
    counts = _with_corner(census.counts)
    sites = _totals_among(census.sites, counts, evidence, plain_count=plain_count)
    if sites:
        counts = np.delete(counts, sites, axis=0)
    return sites, _totals_among(census.species, counts.T, evidence, plain_count=plain_count)

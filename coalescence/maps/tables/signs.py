"""What a column's own cells say of it. In a small table any of these signs may be chance."""

import re

import numpy as np

from coalescence.kernels.jit import Floats
from coalescence.maps.tables.cells import SAMPLED, Column, number_of
from coalescence.maps.tables.headings import names_a_total
from coalescence.maps.tables.names import share_like_species

MOST = 0.6  # the share of a column's cells that must show a sign
FEWEST_RANKS = 6
YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
_MARKS_OF_PRESENCE = {"+", "r", "x", "*"}
_STATES = {"alive", "live", "living", "dead", "missing", "prior", "gone", "lost", "present", "absent"}


def is_empty(column: Column) -> bool:
    return not column.sample


def is_text(column: Column) -> bool:
    """Whether most of a column's cells are text. Marks of presence, such as "+", are bad counts and not text."""
    if is_empty(column) or {text.lower() for text in column.sample} <= _MARKS_OF_PRESENCE:
        return False
    return bool(np.isnan(column.sampled_numbers).mean() > 0.5)


def has_text(column: Column) -> bool:
    return bool(np.isnan(column.sampled_numbers).any())


def has_numbers(column: Column) -> bool:
    return not np.isnan(column.sampled_numbers).all()


def is_measured(column: Column) -> bool:
    """Whether most of its numbers have fractions or signs, as no counts do."""
    numbers = column.sampled_numbers
    numbers = numbers[np.isfinite(numbers) & (numbers != 0)]
    is_no_count = (numbers % 1 != 0) | (numbers < 0)
    return len(numbers) > 0 and bool(is_no_count.mean() >= 0.5)


def may_be_counts(column: Column) -> bool:
    return not is_text(column) and not is_measured(column)


def has_absences(column: Column) -> bool:
    """Whether a column has zeros or gaps, as a species' counts do at some sites, and facts about sites seldom do."""
    has_gaps = column.sample.total() < min(len(column.rows), SAMPLED)
    return has_gaps or bool((column.sampled_numbers == 0).any())


def top_numbers(column: Column) -> Floats:
    """A column's first cells as numbers, with NaN for text."""
    return np.array([number_of(text) for text in column.top], float)


def _steps(column: Column) -> Floats:
    """The steps between a column's first cells. Rows of totals have no number of their own."""
    numbers = np.array([number_of(text) for text in column.top if text and not names_a_total(text)], float)
    return np.diff(numbers)


def is_running(column: Column) -> bool:
    """Whether a column runs as 1, 2, 3 or 11, 12, 13 do. The last may be a label for the total."""
    steps = _steps(column)
    if len(steps) > 2 and np.isnan(steps[-1]):
        steps = steps[:-1]
    return len(steps) > 0 and bool((steps == 1).all())


def is_ascending(column: Column) -> bool:
    steps = _steps(column)
    return len(steps) > 0 and bool((steps > 0).all())


def is_serial(column: Column) -> bool:
    """Whether a column has running numbers, which may have gaps, or start again at each site."""
    steps = _steps(column)
    return len(steps) >= 2 and bool((steps == 1).mean() >= MOST)


def is_ranking(column: Column) -> bool:
    """Whether a column holds each of 1, 2, 3 and so on once, in any order. Counts do so only in a tiny table."""
    if len(column.rows) < FEWEST_RANKS or has_text(column) or not is_unique(column):
        return False
    return {number_of(text) for text in column.texts} == set(range(1, len(column.rows) + 1))


def is_unique(column: Column) -> bool:
    """Whether no two cells of a column are the same."""
    repeats_early = len(set(column.top)) < len(column.top)  # which spares going through a large column
    return not repeats_early and column.distinct == len(column.rows)


def is_grouped(column: Column) -> bool:
    """Whether its rows come in blocks, each with a value of its own, as they do site by site."""
    blocks = 1 + np.count_nonzero(np.diff(column.codes))
    has_block_for_each = column.distinct == blocks
    return bool(has_block_for_each and 1 < blocks <= len(column.rows) / 1.5)


def holds_species(column: Column) -> bool:
    names = [name for name in column.sample if not names_a_total(name)]
    return share_like_species(names) >= MOST


def holds_years(column: Column) -> bool:
    numbers = column.sampled_numbers
    is_year = (numbers >= 1900) & (numbers <= 2100) & (numbers % 1 == 0)
    return len(numbers) > 0 and bool(is_year.all())


def holds_states(column: Column) -> bool:
    """Whether a column has a few words such as "alive" and "dead", or ForestGEO's A and D."""
    states = {text.lower() for text in column.sample}
    return len(states) <= 6 and (bool(states & _STATES) or states == {"a", "d"})

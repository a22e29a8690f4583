"""Which columns of a census name its species and its sites."""

import itertools

import numpy as np

from coalescence.config.fields import letters_of
from coalescence.maps.fieldwork.counting import labels_of
from coalescence.maps.fieldwork.reading import Evidence
from coalescence.maps.tables import signs
from coalescence.maps.tables.cells import Column, settles
from coalescence.maps.tables.headings import Role, names_a_total
from coalescence.maps.tables.names import is_binomial, is_epithet, is_unidentified
from coalescence.maps.tables.remarks import listed

MAY_NAME_SITES = (Role.SITE, Role.LABEL, Role.UNKNOWN, Role.AMOUNT)
MOST_JOINED = 6  # columns, among which a pair may name the plots
FEWEST_FOUND = 0.5  # the share of a column's names that must be plots


def _holds_epithets(column: Column) -> bool:
    names = [name for name in column.sample if not is_unidentified(name)]
    return bool(names) and sum(map(is_epithet, names)) >= signs.MOST * len(names)


def _holds_genera(column: Column) -> bool:
    """Whether a column's names are single capitalised words, and not those of families."""
    names = [name for name in column.sample if not is_unidentified(name)]
    like = [name for name in names if name.isalpha() and name.istitle() and not name.endswith(("aceae", "idae"))]
    return column.role is Role.UNKNOWN and bool(names) and len(like) >= signs.MOST * len(names)


def _with_genus(evidence: Evidence, species: Column, columns: list[Column]) -> list[Column]:
    """A column of species, preceded by that of their genera if it has only epithets."""
    genus = next((column for column in columns if column.role is Role.GENUS), None)
    before = next((column for column in columns if column.position == species.position - 1), None)
    if not genus and before and _holds_epithets(species) and _holds_genera(before):
        genus = None if _share_of_plots(evidence, [before]) > FEWEST_FOUND else before
    if not genus or not signs.is_text(species):
        return [species]

    # The names may be whole already.
    pairs = [(first.lower(), name.lower()) for first, name in zip(genus.top, species.top, strict=True) if name]
    whole = [name for first, name in pairs if name.startswith(f"{first} ") or is_binomial(name)]
    has_genus = len(whole) > len(pairs) / 2
    return [species] if has_genus else [genus, species]


def _is_richness(column: Column, columns: list[Column]) -> bool:
    """Whether a column headed "species" only counts them, as it may in a table with a row for each site."""
    sites = [other for other in columns if other.role is Role.SITE]
    has_row_for_each_site = not sites or any(map(signs.is_unique, sites))
    counts = [other for other in columns if other.role is Role.UNKNOWN and signs.may_be_counts(other)]
    may_be_wide = len(counts) >= 2 and has_row_for_each_site
    # A site cannot have more species than the table has columns for.
    is_small = bool((column.sampled_numbers <= len(counts)).all())
    return may_be_wide and is_small and not signs.is_text(column) and column is not columns[0]


def _fullest(evidence: Evidence, first: Column, headed: list[Column]) -> Column:
    """The first choice among the columns of species, unless another names species in rows where that is empty."""
    if len(headed) == 1 or not len(gaps := first.blank_rows()):
        return first
    for other in headed:
        names_in_gaps = [other.texts[code] for code in np.unique(other.codes[gaps])]
        missed = [name for name in names_in_gaps if is_binomial(name) and not is_unidentified(name)]
        if not missed:
            continue
        # Where the two agree on which rows are of one species, nothing is lost by taking the fuller.
        is_named = np.ones(len(first.codes), bool)
        is_named[gaps] = False
        codes = first.codes[is_named], other.codes[is_named]
        if settles(*codes) and settles(*codes[::-1]):
            return other
        evidence.remarks.warn(
            f"'{first.name}' is empty in rows where '{other.name}' has {listed(missed)}, and those rows are left out. "
            "Fill it in, or say which column to read with `species`."
        )
    return first


def species_columns(evidence: Evidence) -> list[Column]:
    """The columns that name the species, which are none if the table does not seem to have any."""
    if (told := evidence.told_columns("species")) is not None:
        return told
    columns = [column for column in evidence.open_columns() if not signs.is_empty(column)]
    headed = [column for column in columns if column.role is Role.SPECIES and not _is_richness(column, columns)]
    headed = headed or [column for column in columns if column.role is Role.EPITHET]
    if headed:
        # GBIF gives the name as it was recorded, with its author, before the accepted `species`.
        best = next((column for column in headed if letters_of(column.heading) == "species"), headed[0])
        return _with_genus(evidence, _fullest(evidence, best, headed), columns)

    # No heading names them, so look for values that are shaped like species and are not the plots.
    unheaded = [column for column in columns if column.role in (Role.UNKNOWN, Role.LABEL, Role.MEMBER, Role.AMOUNT)]
    for column in filter(signs.is_text, unheaded):
        if _share_of_plots(evidence, [column]) > FEWEST_FOUND:
            continue
        if signs.holds_species(column):
            return [column]
        if _holds_epithets(column) and len(joined := _with_genus(evidence, column, columns)) > 1:
            return joined
    return [column for column in columns if column.role is Role.GENUS][:1]


def _share_of_plots(evidence: Evidence, columns: list[Column]) -> float:
    """The share of these columns' names that are plots. It is a little less if they are only a few of the plots."""
    if not evidence.plots.names:
        return 0.0
    names = list(columns[0].sample) if len(columns) == 1 else labels_of(columns).names
    names = [name for name in names if not names_a_total(name)]
    coverage = min(len(names) / len(evidence.plots.names), 1.0)
    return evidence.plots.share_found(names) * (0.9 + 0.1 * coverage)


def _are_only_row_numbers(evidence: Evidence, column: Column) -> bool:
    """Whether a column matches numbered plots only by chance: the real names follow, or the headings are plots."""
    first, *others = evidence.cells.columns
    if column is not first or not others:
        return False
    return not others[0].heading or evidence.plots.share_found([other.heading for other in others]) >= 0.4


def _naming_plots(evidence: Evidence, columns: list[Column], *, wide: bool) -> list[Column]:
    """The one or two columns whose values are the plots' names, or none.

    Counts may be plots' numbers by chance, so a column of numbers needs a heading or a place that suits.
    """

    def suits(column: Column) -> bool:
        if column.role is Role.SITE or (signs.has_text(column) and column.role is not Role.STATUS):
            return True
        if wide and not column.heading and _are_only_row_numbers(evidence, column):
            return False
        stands_first = column in evidence.cells.columns[:2] and not is_binomial(column.heading)
        has_shape = signs.is_unique(column) == wide  # a site has one row in a wide table, and several in a long one
        groups_the_rows = not wide and signs.is_grouped(column)
        return column.role in MAY_NAME_SITES and has_shape and (stands_first or groups_the_rows)

    def rank(choice: list[Column]) -> tuple[float, bool, bool]:
        return _share_of_plots(evidence, choice), choice[0].role is Role.SITE, bool(choice[0].heading)

    suited = list(filter(suits, columns)) if evidence.plots.names else []
    singles = [[column] for column in suited]
    pairs = [list(pair) for pair in itertools.combinations(suited[:MOST_JOINED], 2)]
    for choices in (singles, pairs):
        best = max(choices, key=rank, default=[])
        if best and _share_of_plots(evidence, best) > FEWEST_FOUND:
            return best
    return []


def site_columns(evidence: Evidence, species: list[Column]) -> list[Column]:
    """The columns that name the sites: those that match the plots, or else the first with such a heading."""
    if (told := evidence.told_columns("site")) is not None:
        return told
    columns = [column for column in evidence.open_columns(*species) if not signs.is_empty(column)]
    headed = [column for column in columns if column.role is Role.SITE]
    # Beside a column of species, numbers with no such heading are more likely counts.
    is_list_of_species = bool(species) and signs.is_unique(species[-1])
    suited = [column for column in columns if column in headed or signs.has_text(column) or not is_list_of_species]
    if headed and _share_of_plots(evidence, headed[:1]) > 0.99:
        return headed[:1]
    return _naming_plots(evidence, suited, wide=not species) or headed[:1]

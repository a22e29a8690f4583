"""Values that are probably not what the config takes them for. Each function returns a warning, or nothing."""

import numpy as np

from coalescence.maps.values import MOST_CODES, Values

FEWEST_CELLS = 25  # in a smaller map, having few distinct values is no sign of codes
FEW_ZEROS = 0.01  # in a map of codes, up to this share of the cells with data may be stray zeros


def _listed(numbers: list[float]) -> str:
    return ", ".join(f"{number:.10g}" for number in numbers[:8]) + (", …" if len(numbers) > 8 else "")


def _example(values: Values, option: str) -> str:
    """The map as a config would give it, with one more option."""
    return f'{{ file = "{values.options.file.name}", {option} }}'


def about_flags(values: Values, *, alone: bool = True) -> str:
    """A warning if values look like flags, or else "". `alone` makes a flag odd even if all other cells are 0."""
    rest = values.largest_unflagged
    options = values.options
    # A flag stands far above all other values or, if those are all 0, above any percentage.
    flags = sorted(flag for flag in values.flags if (flag >= 2 * rest if rest else flag > 200))
    may_be_the_data = rest == 0 and (not alone or options.scale)
    if options.classes or not flags or may_be_the_data or not hasattr(options, "file"):
        return ""
    return (
        f"{sum(values.flags[flag] for flag in flags):,} cells hold {_listed(list(flags))}, far more than any other "
        f"cell. If that marks water, cloud or no data, write {_example(values, f'nodata = {flags}')}."
    )


def about_codes(values: Values, *, cover_expected: bool) -> str:
    """A warning if values look like codes, or else "". With `cover_expected`, the config takes them for cover."""
    options = values.options
    codes = values.distinct[values.distinct > 0]
    if not hasattr(options, "file") or options.classes or options.scale or values.largest <= 1:
        return ""
    are_whole = values.raster.unpacking == (1, 0) and not (codes % 1).any()
    are_few = values.cells >= FEWEST_CELLS and 2 <= len(codes) <= min(MOST_CODES, values.cells / 8)
    leave_gaps = are_few and len(codes) < 0.5 * np.ptp(codes)  # in their range, which counts would fill
    if are_whole and (values.raster.legend or leave_gaps or (are_few and cover_expected)):
        if values.raster.legend:
            sign = f"it has {values.raster.legend}"
        else:
            sign = f"it holds only {_listed(codes.tolist())}"
        return (
            f"{sign}, so its values may be land-cover codes, but they are taken as amounts. For codes write "
            f"{_example(values, f'classes = {{ {codes[0]:.0f} = 1.0 }}')}; for per cent, scale = 0.01; "
            "for amounts, scale = 1."
        )
    if cover_expected and values.largest > 10:
        return (
            f"its values reach {values.largest:g}, and a cell of value 1 is taken to be fully covered. For per cent "
            f"write {_example(values, 'scale = 0.01')}; for codes, add classes; if this is right, scale = 1."
        )
    return ""


def about_mask(values: Values) -> str:
    """A warning if a mask seems to hold shares, codes or flags, or else ""."""
    marks = values.distinct[values.distinct > 0]
    if values.options.classes:
        return ""
    has_fractions = (marks % 1).any() or (values.largest < 1 and len(marks) > 0)
    if values.largest <= 1 and has_fractions:
        return (
            "it holds shares, but a mask marks every cell that is not 0 in full. "
            "To sample only some of a cell's individuals, use sample.fraction; to clear only some, `leave`."
        )
    marks_all_data = values.zero_cells <= FEW_ZEROS * (values.cells - values.hidden_cells)
    if len(marks) > 1 and marks_all_data and not values.flags and hasattr(values.options, "file"):
        return (
            f"it holds {_listed(marks.tolist())} and hardly any 0, so it leaves nothing out that has data. If those "
            f"are codes, name the ones to mark, as in {_example(values, f'classes = [{marks[0]:.0f}]')}."
        )
    return about_flags(values, alone=False)


def about_other_epoch(values: Values, today: Values) -> str:
    """A warning if a map of another time seems to have another scale than today's, or else ""."""
    options = values.options
    if today.options.classes and not options.classes and values.largest > max(today.options.classes.values()):
        return (
            "scenario.habitat has `classes` and this map has none, so its codes are taken as amounts. Give it its own."
        )
    ratio = values.largest / (today.largest or 1) if values.largest else 1
    if not options.scale and not 1 / 20 < ratio < 20:
        return (
            f"its values reach {values.largest:g}, and those of scenario.habitat {today.largest:g}. If one is in per "
            "cent, give that one scale = 0.01. If this is right, give this one scale = 1."
        )
    return ""

"""From output folders to a page and its figures' files."""

import contextlib
import json
import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import matplotlib as mpl

from coalescence.errors import InputError
from coalescence.figures import curves, maps
from coalescence.figures.assumptions import assumptions_section
from coalescence.figures.comparisons.page import comparison_page
from coalescence.figures.comparisons.reading import Compared, comparisons_in
from coalescence.figures.genetics.page import genetics_page
from coalescence.figures.genetics.reading import Genotyped, genetics_in
from coalescence.figures.html import MARK, Gallery
from coalescence.figures.page import incomplete_notes, page
from coalescence.figures.posteriors import departures, posteriors
from coalescence.figures.predictions import Predicted, prediction_page, predictions_in
from coalescence.figures.priorities import Prioritised, priorities_in, priorities_page
from coalescence.figures.richness import richness
from coalescence.figures.series import Folder, Series, evenly_chosen, folders_in, name_series, series_of
from coalescence.figures.style import STYLE, Drawn, colours, rendered
from coalescence.files import StrPath, replacing
from coalescence.maps.ledger import Ledger, recorded_paths
from coalescence.run.results.inputs import files_named_in, without_outputs
from coalescence.run.results.output import REPORT, SUMMARY

FEW_SERIES = 8  # with more, the figures show fewer rates and times of each run
MOST_COMBINATIONS = 24  # the most of a sweep's combinations that are drawn
# The readers of studies' folders, each under a key that only that study's summary has
_READERS: dict[str, Any] = {
    "populations": genetics_in,
    "futures": comparisons_in,
    "predictions": predictions_in,
    "plans": priorities_in,
}


def report(folders: StrPath | Iterable[StrPath], *, output: StrPath | None = None, force: bool = False) -> Path:
    """Draw the results in output folders, as one page that needs no other file.

    A folder beside the page gets each figure as PNG and as SVG.

    Args:
        folders: One output folder, or several to compare.
        output: An .html file or a folder. By default it is the output folder, or with several the current one.
        force: Whether to replace a file of that name that is not an earlier report.

    Returns:
        The page's path.

    Raises:
        InputError: If a folder holds no results, or if the page would replace another file.

    Examples:
        >>> import coalescence
        >>> scenario = {"kind": "non-spatial", "area": [10, 10], "deme": 10}
        >>> config = {"edition": 4, "speciation": 0.01, "scenario": scenario}
        >>> summary = coalescence.simulate(config, seed=1, reporters=["abundances"], output="first")
        >>> coalescence.report(summary.output).name
        'report.html'
    """
    given = [folders] if isinstance(folders, str | Path) else folders
    read = read_folders([Path(folder) for folder in given])
    if not read:
        raise InputError("give at least one output folder.")
    homes = {folder.sweep or folder.summary.output for folder in read}
    only_home = homes.pop() if len(homes) == 1 else None
    path = Path(output or only_home or "")
    if path.suffix.lower() not in (".html", ".htm"):
        path /= REPORT

    # The report must replace no file that a run has read.
    inputs = Ledger(named=files_named_in([without_outputs(folder.summary.config) for folder in read]))
    inputs.named = inputs.named.union(*(recorded_paths(folder.summary.provenance) for folder in read))
    if path.is_file() and not force and MARK.encode() not in path.read_bytes()[:200]:
        raise InputError(f"{path} exists, and is not a report.\nChoose another --output, or add --force to replace it.")

    files: dict[Path, bytes] = {}
    folder = path.with_name(f"{path.stem}-figures")
    gallery = Gallery({})

    def place(figures: list[Drawn]) -> str:
        for drawn in figures:
            if drawn.figure:
                forms = {form: rendered(drawn.figure, form) for form in ("png", "svg")}
                files.update({folder / f"{drawn.file_name}.{form}": data for form, data in forms.items()})
                gallery.svgs[drawn.file_name] = forms["svg"]
        return gallery.of(figures)

    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Data has no positive")
        text = _page_of(read, place)
    files[path] = text.encode(errors="replace")
    for file in files:
        inputs.protect(file, "--output")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file, data in files.items():
            with replacing(file) as written:
                written.write(data)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place with --output.") from None
    return path


def _page_of(folders: list[Folder], place: Callable[[list[Drawn]], str]) -> str:
    """The page for whichever kind of study these folders hold."""

    def check_alone(folder: Folder, what: str) -> None:
        if len(folders) > 1:
            raise InputError(f"{folder.study_name} is {what}. Report on it alone.")

    for folder in folders:
        if isinstance(folder, Genotyped):
            check_alone(folder, "a study of genetics")
            return genetics_page(folder, place)
        if isinstance(folder, Predicted):
            check_alone(folder, "a prediction")
            return prediction_page(folder, place)
        if isinstance(folder, Prioritised):
            check_alone(folder, "a plan")
            return priorities_page(folder, place)
    comparisons = [each for each in folders if isinstance(each, Compared)]
    if comparisons and len(comparisons) < len(folders):
        raise InputError(f"{comparisons[0].study_name} is a comparison, and the others are not. Report on them apart.")
    return comparison_page(comparisons, place) if comparisons else _simulations_page(folders, place)


def read_folders(paths: list[Path]) -> list[Folder]:
    """The runs in these output folders. A sweep gives one for each combination."""
    files = [path if path.is_file() else path / SUMMARY for path in paths]
    folders: list[Folder] = []
    for name, path, file in zip(_names([file.parent.resolve() for file in files]), paths, files, strict=True):
        if not file.is_file():
            raise InputError(
                f"{path} is not an output folder: it has no {SUMMARY}.\nSimulate with --output FOLDER, and give that."
            )
        try:
            data = json.loads(file.read_bytes())
            read = next((reader for key, reader in _READERS.items() if key in data), folders_in)
            folders += read(name, data, file.parent, among_others=len(paths) > 1)
        except (ValueError, TypeError, KeyError, RecursionError) as error:
            raise InputError(f"{file} is damaged: {str(error).splitlines()[0]}.\nSimulate or replay again.") from None
    return folders


def _names(places: list[Path]) -> list[str]:
    """Names for the folders, as short as tells them apart."""
    names = [place.name for place in places]
    if len(set(names)) == len(names):
        return names
    with contextlib.suppress(ValueError):  # on different drives
        shared = os.path.commonpath([place.parent for place in places])
        return [os.path.relpath(place, shared) for place in places]
    return list(map(str, places))


def _simulations_page(folders: list[Folder], place: Callable[[list[Drawn]], str]) -> str:
    """The whole report on runs, sweeps or fits, as HTML. `place` puts figures into a page."""
    series = series_of(folders)
    shown, left_out = _chosen(folders, series)
    name_series(shown)
    for one, colour in zip(shown, colours(len(shown)), strict=True):
        one.colour = colour
    plots = (curves.octaves, curves.rank_abundance, curves.species_area, curves.distance_decay)
    figures = [*maps.habitat_maps(shown), maps.richness_maps(shown), *(plot(shown) for plot in plots)]
    figures += curves.plot_curves(shown)
    drew_series = any(drawn.figure for drawn in figures)
    if folders[0].sweep:  # richness by the swept keys is its main result
        figures = [*richness(series), *figures]
    else:
        figures += richness(series)
    if len(folders) == 1:
        figures += departures(folders[0]) + posteriors(folders[0])

    notes = incomplete_notes(folders)
    for folder in folders:
        if folder.summary.provenance.get("parallelism") == "averaging":
            notes.append(f"{folder.label} was split by averaging, which overestimates richness.")
    if left_out and drew_series:
        notes.append(f"Maps and curves show only {' and '.join(left_out)}. The table has all the results.")
    notes += dict.fromkeys(note for folder in folders for note in folder.summary.notes)
    placed = place(figures) + (assumptions_section(folders[0], place) if len(folders) == 1 else "")
    return page(folders, series, placed, notes)


def _chosen(folders: list[Folder], series: list[Series]) -> tuple[list[Series], list[str]]:
    """As many of the series as one figure can bear, and in words what they are limited to.

    Rates and times are dropped first. Only a large sweep loses any run.
    """
    limits = []
    kept: set[int] = set()
    for sweep in dict.fromkeys(folder.sweep for folder in folders):
        runs = [folder for folder in folders if folder.sweep == sweep]
        chosen = evenly_chosen(runs, MOST_COMBINATIONS) if sweep else runs
        kept |= set(map(id, chosen))
        if sweep and len(chosen) < len(runs):
            limits.append(f"{len(chosen)} of the {len(runs):,} combinations of {sweep.name}")
    shown = [one for one in series if id(one.folder) in kept]

    for keeps, limit in ((_has_lowest_rate, "the lowest speciation rate"), (_is_at_an_end, "the first and last times")):
        fewer = list(filter(keeps, shown))
        if len(shown) > max(len(fewer), FEW_SERIES):
            shown = fewer
            limits.append(limit)
    return shown, limits


def _has_lowest_rate(one: Series) -> bool:
    return one.speciation == one.folder.summary.results[0].speciation


def _is_at_an_end(one: Series) -> bool:
    times = [result.time for result in one.folder.summary.results]
    return one.time in (min(times), max(times))

"""What a run records of its inputs, and the user's files that it must not delete although it may not read them."""

import contextlib
import inspect
import os
import platform
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from coalescence.config.fields import FileText, Section
from coalescence.maps.formats.companions import files_behind
from coalescence.maps.ledger import Ledger
from coalescence.version import VERSION

LONGEST_PATH = 4096
_READ_WITHOUT_GDAL = (".py", ".npy", ".npz")


def _paths_in(value: Any) -> Iterator[Path]:
    """The files that a value may name. Any text may, since we cannot know what a user's reporter does with it."""
    if isinstance(value, Section):
        value = dict(value)
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            if not isinstance(item, int | float):  # an inline map has very many
                yield from _paths_in(item)
    elif isinstance(value, Path):
        yield value
    elif isinstance(value, type) and not value.__module__.startswith("coalescence."):
        with contextlib.suppress(TypeError, OSError):
            yield Path(inspect.getfile(value))
    elif isinstance(value, str) and len(value) < LONGEST_PATH:
        name = value.rpartition(":")[0] if ".py:" in value else value
        folders = [Path(), value.folder] if isinstance(value, FileText) else [Path()]
        yield from (folder / name for folder in folders if os.path.isfile(folder / name))


def files_named_in(*values: Any) -> set[Path]:
    """The files that configs, their parts, reporters or paths name, with their companions."""
    paths = {path.absolute() for path in _paths_in(values)}
    return {file for path in paths for file in files_behind(path)}


def without_outputs(config: Section | Mapping[str, Any]) -> dict[str, Any]:
    """A config's keys, but for those that name what a run writes."""
    return {key: value for key, value in dict(config).items() if key not in ("output", "log", "checkpoint")}


def versions(files: Iterable[Path]) -> dict[str, str]:
    """The versions of the software behind a run that reads these files.

    GDAL is slow to load, so it is listed only if the files need it.
    """
    import scipy

    found = {"coalescence": VERSION, "python": platform.python_version()}
    found |= {name: sys.modules[name].__version__ for name in ("numpy", "numba")}
    found["scipy"] = scipy.__version__
    if any(file.suffix.lower() not in _READ_WITHOUT_GDAL for file in files):
        import rasterio

        found |= {"gdal": rasterio.__gdal_version__, "proj": rasterio.__proj_version__}
    return found


def provenance_of(ledger: Ledger) -> dict[str, Any]:
    """The software and the files behind a run, as its summary records them."""
    read = [file for files in ledger.read.values() for file in files]
    return {"versions": versions(read), "files": ledger.record(), "tables": ledger.tables}

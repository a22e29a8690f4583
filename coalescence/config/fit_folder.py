"""`parameters`: the values that a fit has found plausible, as its output folder holds them."""

import csv
import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coalescence.config.fields import resolve_path
from coalescence.errors import InputError

FILE = "fit.json"
POSTERIOR = "posterior.csv"

Values = dict[str, Any]  # by key, as a config has them


@dataclass(frozen=True)
class FitFolder:
    """The output folder of a fit, with the best value that it found for each key."""

    key: str  # that names it in the config
    path: Path
    fit: dict[str, Any]  # what fit.json holds
    estimates: Values

    @property
    def files(self) -> list[Path]:
        return [self.path / FILE, self.path / POSTERIOR]

    def posterior(self) -> list[Values]:
        """The fit's plausible sets of values."""
        units = {key: parameter["unit"] for key, parameter in self.fit["parameters"].items()}
        try:
            return _rows_of(self.path / POSTERIOR, units)
        except (OSError, ValueError, csv.Error) as error:
            raise _damaged(self.key, self.path, error) from None


def _damaged(key: str, folder: Path, error: Exception) -> InputError:
    return InputError(f"{key}: the fit in {folder} is damaged: {error}.\nRun `coalescence fit` again.")


def read_fit_folder(place: Any, key: str = "parameters") -> FitFolder:
    """Read a fit's estimates. `place` is its folder, or a file in that."""
    try:
        folder = resolve_path(place)
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None
    folder = folder.parent if folder.is_file() else folder
    if not (folder / FILE).is_file():
        raise InputError(f"{key}: {folder} has no {FILE}.\nGive the output folder of `coalescence fit`.")
    try:
        fit = json.loads((folder / FILE).read_bytes())
        parameters = fit["parameters"].items()
        estimates = {name: _written(found["estimate"], found.get("unit", "")) for name, found in parameters}
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise _damaged(key, folder, error) from None
    if "log_likelihood" in fit:
        raise InputError(
            f"{key}: {folder} holds the fit of a model without space, whose rates do not carry over to a map.\n"
            "Fit a model with a dispersal kernel, or simulate that fit's best.toml."
        )
    return FitFolder(key, folder, fit, estimates)


def _rows_of(file: Path, units: dict[str, str]) -> list[Values]:
    """The rows of a posterior.csv, with each number written in its unit."""
    with file.open(encoding="utf-8-sig", newline="") as opened:
        header, *lines = (line for line in csv.reader(opened) if any(map(str.strip, line)))
    names = [name.strip().lower() for name in header]
    if not units.keys() <= set(names) or not lines:
        raise ValueError(f"{file.name} should have draws in the columns {', '.join(units)}")
    columns = [names.index(key) for key in units]  # others, such as R's row numbers, do no harm
    rows = []
    for line in lines:
        numbers = [float(line[column]) for column in columns] if len(line) == len(names) else [math.nan]
        if not all(map(math.isfinite, numbers)):
            raise ValueError(f"{file.name} should have a number in each column, unlike its line '{','.join(line):.60}'")
        rows.append({key: _written(number, unit) for (key, unit), number in zip(units.items(), numbers, strict=True)})
    return rows


def _written(value: float, unit: str) -> Any:
    """A number as a config writes it, with its unit if it has one."""
    return f"{value!r} {unit}" if unit else value

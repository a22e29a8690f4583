"""Richness from theory, without simulating."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from coalescence.analysis.formulas import formula_for
from coalescence.config.load import ConfigSource, load_config, naming_config
from coalescence.events.table import Table
from coalescence.model.model import build_model
from coalescence.run.summary import table_of
from coalescence.version import VERSION


@dataclass(frozen=True)
class ExpectedResult:
    speciation: float
    time: float
    individuals: int
    richness: float
    exact: bool
    formula: str  # its name, and what it assumes


@dataclass(frozen=True)
class Expectation:
    results: list[ExpectedResult]
    config: dict[str, Any] = field(repr=False)
    version: str = VERSION

    def to_dict(self) -> dict[str, Any]:
        return {"version": self.version, "config": self.config, "results": [dict(vars(r)) for r in self.results]}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1)

    def table(self) -> Table:
        return table_of([vars(result) for result in self.results])

    def to_pandas(self) -> Any:
        return self.table().to_pandas()

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def expect(config: ConfigSource = "config.toml", *, overrides: Mapping[str, Any] | None = None) -> Expectation:
    """The mean richness for each speciation rate and sample time. Raises `InputError` if no formula applies."""
    loaded = load_config(config, overrides)
    with naming_config(config):
        model = build_model(loaded)
        formula = formula_for(model)
        about = formula.exact, formula.name
        results = [
            ExpectedResult(rate, time, sample.size, formula.checked_richness(rate, sample.size), *about)
            for rate in loaded.speciation
            for time, sample in model.samples.items()
        ]
    return Expectation(results, loaded.plain())

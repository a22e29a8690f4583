"""Fast, exact simulation of neutral biodiversity on real landscapes."""

import importlib
from typing import TYPE_CHECKING, Any

from coalescence.errors import InputError, InputWarning, ReporterError
from coalescence.version import VERSION as __version__

if TYPE_CHECKING:
    from coalescence.checking.check import Checked, check
    from coalescence.config.schema import Config
    from coalescence.events.records import UNKNOWN
    from coalescence.events.table import Table
    from coalescence.figures.report import report
    from coalescence.findings import Findings, Interval
    from coalescence.reporters.protocol import Run
    from coalescence.run.describe import describe
    from coalescence.run.expectation import Expectation, expect
    from coalescence.run.replay import replay
    from coalescence.run.resume import resume
    from coalescence.run.simulate import simulate
    from coalescence.run.summary import Interrupted, Result, Summary
    from coalescence.studies.fitting.fit import fit
    from coalescence.studies.fitting.result import Fit
    from coalescence.studies.futures.compare import compare
    from coalescence.studies.futures.results.comparison import Comparison, FutureResult
    from coalescence.studies.genetics.genetics import genetics
    from coalescence.studies.genetics.results.diversity import Diversity, LocusResult
    from coalescence.studies.predicting.predict import predict
    from coalescence.studies.predicting.result import Prediction
    from coalescence.studies.prioritising.prioritise import prioritise
    from coalescence.studies.prioritising.result import Priorities
    from coalescence.studies.sweeps.sweep import sweep

__all__ = [
    "UNKNOWN",
    "Checked",
    "Comparison",
    "Config",
    "Diversity",
    "Expectation",
    "Findings",
    "Fit",
    "FutureResult",
    "InputError",
    "InputWarning",
    "Interrupted",
    "Interval",
    "LocusResult",
    "Prediction",
    "Priorities",
    "ReporterError",
    "Result",
    "Run",
    "Summary",
    "Table",
    "__version__",
    "check",
    "compare",
    "describe",
    "expect",
    "fit",
    "genetics",
    "predict",
    "prioritise",
    "replay",
    "report",
    "resume",
    "simulate",
    "sweep",
]

# Loaded on first use, so that `--help` does not wait for Numba.
_HOMES = {
    "checking.check": ("Checked", "check"),
    "config.schema": ("Config",),
    "events.records": ("UNKNOWN",),
    "events.table": ("Table",),
    "figures.report": ("report",),
    "reporters.protocol": ("Run",),
    "run.describe": ("describe",),
    "run.expectation": ("Expectation", "expect"),
    "findings": ("Findings", "Interval"),
    "run.replay": ("replay",),
    "run.resume": ("resume",),
    "run.simulate": ("simulate",),
    "run.summary": ("Interrupted", "Result", "Summary"),
    "studies.futures.compare": ("compare",),
    "studies.futures.results.comparison": ("Comparison", "FutureResult"),
    "studies.fitting.fit": ("fit",),
    "studies.fitting.result": ("Fit",),
    "studies.genetics.results.diversity": ("Diversity", "LocusResult"),
    "studies.genetics.genetics": ("genetics",),
    "studies.predicting.predict": ("predict",),
    "studies.predicting.result": ("Prediction",),
    "studies.prioritising.prioritise": ("prioritise",),
    "studies.prioritising.result": ("Priorities",),
    "studies.sweeps.sweep": ("sweep",),
}


def __getattr__(name: str) -> Any:
    """Import a public name when it is first asked for."""
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"coalescence.{module}"), name)
    raise AttributeError(f"module 'coalescence' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__

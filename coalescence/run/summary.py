"""What a run returns."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from coalescence.version import VERSION


@dataclass(frozen=True)
class Result:
    """One seed, speciation rate and sample time."""

    seed: int
    speciation: float
    time: float
    individuals: int
    richness: int
    fingerprint: str
    reports: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Summary:
    algorithm: str
    complete: bool
    results: list[Result]
    config: dict[str, Any] = field(repr=False)
    provenance: dict[str, Any] = field(repr=False)
    version: str = VERSION
    # These are for the caller, and not part of the JSON, which is the same for equal runs.
    output: Path | None = field(default=None, compare=False)  # if anything was written
    checkpoint: Path | None = field(default=None, compare=False)  # if the run stopped, to be resumed
    seconds: float = field(default=0.0, compare=False)

    def to_dict(self) -> dict[str, Any]:
        head = {name: getattr(self, name) for name in ("version", "algorithm", "complete", "config", "provenance")}
        return head | {"results": [dict(vars(result)) for result in self.results]}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the results that had finished by then."""

    def __init__(self, summary: Summary) -> None:
        super().__init__()
        self.summary = summary

"""The runs of a fit that has not ended, kept so that the next attempt need not make them again."""

import contextlib
import json
import secrets
from typing import Any

from coalescence.events.log.manifest import digest_of
from coalescence.run.plan import Plan
from coalescence.run.results.output import FIT_JOURNALS, FIT_RUNS, STAGING, OutputFolder
from coalescence.studies.fitting.statistics import Statistic
from coalescence.studies.fitting.trials import Tried


def has_journals(output: OutputFolder) -> bool:
    return bool(output.folder and (output.folder / STAGING / FIT_JOURNALS).is_dir())


class TrialJournal:
    """Each process adds to a file of its own. Their names say which fit they belong to."""

    def __init__(self, output: OutputFolder, middle: Plan, ranges: dict[str, list[Any]]) -> None:
        assert output.folder
        self.folder = output.folder / STAGING / FIT_JOURNALS
        self.table = output.folder / FIT_RUNS
        output.replaced.append(FIT_RUNS)
        algorithm = middle.config.algorithm.kind
        model = {key: value for key, value in middle.settings.items() if key not in ("output", "algorithm")}
        self.identity = digest_of([model, algorithm, ranges, middle.provenance])[:16]
        self.path = self.folder / f"{self.identity}-{secrets.token_hex(8)}.jsonl"

    def add(self, number: int, tried: Tried) -> None:
        self.folder.mkdir(exist_ok=True)
        with self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps([number, *tried]) + "\n")

    def read(self) -> dict[int, Tried]:
        """A line that was cut off is left out."""
        found = {}
        for path in sorted(self.folder.glob(f"{self.identity}-*.jsonl")):
            for line in path.read_bytes().splitlines():
                with contextlib.suppress(ValueError):
                    number, by_rate, richness, *cost = json.loads(line)
                    statistics = {int(rate): [Statistic(*fields) for fields in row] for rate, row in by_rate.items()}
                    found[number] = Tried(statistics, list(map(tuple, richness)), *cost)
        return found

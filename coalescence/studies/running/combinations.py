"""A study's runs: one for every combination of its keys' values, and so just one if it varies none."""

import itertools
import math
from bisect import bisect_right
from pathlib import Path

from coalescence.config.schema import Config
from coalescence.events.log.manifest import digest_of
from coalescence.maps.ledger import file_digest
from coalescence.resources import require_memory
from coalescence.run.summary import run_folder
from coalescence.studies.running.command import Command, PlannedRun
from coalescence.studies.study import Study, Values, naming_values

BYTES_PER_COMBINATION = 20_000
BYTES_PER_RESULT = 2000
TYPICAL_RUNS = 5


class Combinations:
    """Runs are numbered in the order of their values, and jobs are numbered through one run after another."""

    def __init__(self, study: Study, command: Command) -> None:
        self.study = study
        self.command = command
        count = math.prod(map(len, study.lists.values()))
        require_memory(count * BYTES_PER_COMBINATION, f"sweep: a list of {count:,} combinations", "Sweep fewer values.")
        product = itertools.product(*study.lists.values())
        self.values = [dict(zip(study.lists, combination, strict=True)) for combination in product]
        self.shared = self._checked(self.values[0])  # for the keys that are the same in all runs
        self.configs = [_without_shared_keys(self._checked(values)) for values in self.values]

        self.first_jobs = [0, *itertools.accumulate(map(command.jobs_in, self.configs))]
        self.job_count = self.first_jobs[-1]
        what = f"{study.command}: a table of {self.job_count:,} results"
        require_memory(self.job_count * BYTES_PER_RESULT, what, "Run fewer at a time.")
        study.check_keys(self.configs)
        self.files = sorted({file for config in self.configs for file in command.files(config)})
        self._latest: tuple[tuple[int, int], PlannedRun] | None = None  # by its number and its seed

    def _checked(self, values: Values) -> Config:
        with naming_values(values):
            return self.command.config(self.study, values)

    def spread_evenly(self) -> list[int]:
        """A few runs that stand for all."""
        last = len(self.configs) - 1
        return sorted({step * last // (TYPICAL_RUNS - 1) for step in range(TYPICAL_RUNS)})

    def run_of(self, job: int) -> int:
        return bisect_right(self.first_jobs, job) - 1

    def folder_of(self, run: int) -> Path:
        """Within the study's."""
        return run_folder(run) if self.study.lists else Path()

    def planned(self, run: int, seed: int) -> PlannedRun:
        """The `seed` is for a config that has none."""
        config = self.configs[run]
        if config.seed is not None:
            seed = config.seed
        if not self._latest or self._latest[0] != (run, seed):
            self._latest = None  # its memory goes first
            with naming_values(self.values[run]):
                self._latest = (run, seed), self.command.planned(self.study, config.model_copy(update={"seed": seed}))
        return self._latest[1]

    def digest(self) -> str:
        """Of all that makes this study the same as one that was begun before."""
        configs = [self.command.identity(config, self.study) for config in self.configs]
        reporters = [getattr(reporter, "__name__", None) or str(reporter) for reporter in self.study.reporters]
        return digest_of([configs, reporters, [file_digest(file) for file in self.files]])


def _without_shared_keys(config: Config) -> Config:
    algorithm = config.algorithm.model_copy(update={"batch": None, "threads": 0})
    return config.model_copy(update={"output": None, "checkpoint": None, "algorithm": algorithm})

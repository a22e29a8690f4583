"""How near the run time that `check` gives is to the real one."""

import json
import os
from pathlib import Path

from benchmarks.measuring import process
from coalescence.examples import HOME, command_for, examples

SHORT = 15.0  # seconds. A run that takes less is made twice, in case the first had to compile.


def _compare(command: str, config: Path) -> None:
    facts = json.loads(process("check", config, "--json", "--quiet").output)
    forecast = facts.get("study_seconds", {}).get(command, facts["seconds"])
    arguments = command, config, "--json", "--quiet", "--force", "--output", "results"
    seconds = process(*arguments).seconds
    if seconds < SHORT:
        seconds = process(*arguments).seconds
    print(f"  {config.stem:22}{forecast:8.1f} s forecast{seconds:8.1f} s taken{forecast / seconds:7.2f}×", flush=True)


def forecasts() -> None:
    """`check`'s run time against the real one, on the examples. CONFIGS may name a folder of configs instead."""
    if folder := os.environ.get("CONFIGS"):
        for config in sorted(Path(folder).glob("*.toml")):
            _compare("simulate", config)
        return
    for name in examples():
        _compare(command_for(name), HOME / "configs" / f"{name}.toml")


BENCHMARKS = (forecasts,)

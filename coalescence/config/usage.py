"""Which keys each command reads. A value that nothing reads would look as if it had no effect."""

import re
from collections.abc import Iterable

from coalescence.config.schema import Config
from coalescence.errors import warn

_FOR_SPLIT_RUNS = ("algorithm.parallelism", "algorithm.communication", "algorithm.delta_sync")
_FOR_RUNS = ("seed", "replicates", "output", "algorithm", "log", "checkpoint", "reporters")
_FOR_FUTURES = ("compare", "futures")
_FOR_SPECIES = ("speciation", "protracted", "metacommunity", "observed", "replicates", "reporters")
_UNREAD = {
    "simulate": ("forward", "sweep", "fit", *_FOR_FUTURES),
    "sweep": ("forward", "fit", *_FOR_FUTURES, *_FOR_SPLIT_RUNS),
    "fit": ("forward", "sweep", "checkpoint", *_FOR_FUTURES, *_FOR_SPLIT_RUNS),
    "forward": ("sweep", "fit", "sample.times", *_FOR_FUTURES, *_FOR_SPLIT_RUNS),
    "compare": ("forward", "sweep", "fit", "sample.times", *_FOR_SPLIT_RUNS),
    "genetics": ("forward", "sweep", "fit", *_FOR_SPECIES, *_FOR_SPLIT_RUNS),
    "expect": ("forward", "sweep", "fit", *_FOR_FUTURES, *_FOR_RUNS),
    "check": (),
}


def _is_among(key: str, tables: Iterable[str]) -> bool:
    return any(f"{key}.".startswith(f"{table}.") for table in tables)


def why_unread(command: str, key: str, config: Config) -> str | None:
    """None if the command reads this key of this config."""
    key = re.sub(r"\[(\d+)\]", r".\1", key)
    algorithm = config.algorithm
    is_for_genetics = _is_among(key, ["genetics"]) and command not in ("genetics", "check")
    if is_for_genetics or _is_among(key, _UNREAD[command]):
        return f"`{command}` does not read it"
    if _is_among(key, ("algorithm.device", "algorithm.block_size", "algorithm.grid_size")) and algorithm.kind != "cuda":
        return 'only algorithm.kind = "cuda" reads it'
    if key == "algorithm.resolution" and algorithm.kind != "multiscale":
        return 'only algorithm.kind = "multiscale" reads it'
    if key == "algorithm.communication" and algorithm.parallelism != "probabilistic":
        return 'only algorithm.parallelism = "probabilistic" reads it'
    if key == "algorithm.delta_sync" and algorithm.parallelism not in ("optimistic", "averaging"):
        return 'only algorithm.parallelism = "optimistic" and "averaging" read it'
    if key in ("scenario.radius", "scenario.width", "scenario.height") and config.sample.plots:
        return "sample.plots says what to sample"
    return None


def warn_of_unread(command: str, keys: Iterable[str], config: Config) -> None:
    """Of keys that were given for this one run, as by --set."""
    for key in keys:
        if reason := why_unread(command, key, config):
            warn(f"{key}: it has no effect, since {reason}.")

"""Which keys each command reads. A value that nothing reads would look as if it had no effect."""

from collections.abc import Iterable

from coalescence.config.fields import dotted
from coalescence.config.fit_folder import read_fit_folder
from coalescence.config.schema import Config
from coalescence.errors import warn

_FOR_SPLIT_RUNS = ("algorithm.parallelism", "algorithm.communication", "algorithm.delta_sync")
_FOR_RUNS = ("seed", "replicates", "output", "algorithm", "log", "checkpoint", "reporters")
_FOR_FUTURES = ("compare", "futures")
_FOR_SPECIES = ("speciation", "protracted", "metacommunity", "observed", "replicates", "reporters")
_FOR_CUDA = ("algorithm.device", "algorithm.block_size", "algorithm.grid_size")
_OF_SAMPLE_SHAPE = ("scenario.radius", "scenario.width", "scenario.height")
_FOR_SOME_ALGORITHMS = ("algorithm.resolution", "algorithm.communication", "algorithm.delta_sync", *_FOR_CUDA)
_OF_ONE_COMMAND = ("genetics", "predict", "prioritise")  # tables, each of which has its command's name
# What each command leaves unread, besides the other commands' own tables
_UNREAD = {
    "simulate": ("forward", "sweep", "fit", *_FOR_FUTURES),
    "sweep": ("forward", "fit", *_FOR_FUTURES, *_FOR_SPLIT_RUNS),
    "fit": ("forward", "sweep", *_FOR_FUTURES, *_FOR_SPLIT_RUNS),
    "predict": ("forward", "sweep", "reporters", "replicates", *_FOR_FUTURES, *_FOR_SPLIT_RUNS),
    "prioritise": ("forward", "sweep", "fit", "reporters", "sample.times", *_FOR_FUTURES, *_FOR_SPLIT_RUNS),
    "forward": ("sweep", "fit", "sample.times", *_FOR_FUTURES, *_FOR_SPLIT_RUNS),
    "compare": ("forward", "sweep", "fit", "sample.times", *_FOR_SPLIT_RUNS),
    "genetics": ("forward", "sweep", "fit", *_FOR_SPECIES, *_FOR_SPLIT_RUNS),
    "expect": ("forward", "sweep", "fit", *_FOR_FUTURES, *_FOR_RUNS),
    "check": (),
}


def is_among(key: str, tables: Iterable[str]) -> bool:
    """Whether a dotted key is one of these keys, or lies within one of these tables."""
    return any(f"{key}.".startswith(f"{table}.") for table in tables)


def why_unread(command: str, key: str, config: Config) -> str | None:
    """The reason why a command does not read a key of this config, or None if it does."""
    key = dotted(key)
    if config.parameters and key in read_fit_folder(config.parameters).estimates:
        return "`parameters` gives that key its values"
    if key in (config.uncertain or ()):
        return "[uncertain] gives that key its values"
    return why_command_leaves(command, key, config)


def why_command_leaves(command: str, key: str, config: Config) -> str | None:
    """The reason why a command does not read a key, leaving aside whether the key is drawn."""
    is_for_another = any(is_among(key, [own]) and command not in (own, "check") for own in _OF_ONE_COMMAND)
    if is_for_another or is_among(key, _UNREAD[command]):
        return f"`{command}` does not read it"
    return _why_no_command_reads(key, config)


def _why_no_command_reads(key: str, config: Config) -> str | None:
    """The reason why a key is not read, for those that go only with certain values of others."""
    algorithm = config.algorithm
    if key in _FOR_CUDA and algorithm.kind != "cuda":
        return 'only algorithm.kind = "cuda" reads it'
    if key == "algorithm.resolution" and algorithm.kind != "multiscale":
        return 'only algorithm.kind = "multiscale" reads it'
    if key == "algorithm.communication" and algorithm.parallelism != "probabilistic":
        return 'only algorithm.parallelism = "probabilistic" reads it'
    if key == "algorithm.delta_sync" and algorithm.parallelism not in ("optimistic", "averaging"):
        return 'only algorithm.parallelism = "optimistic" and "averaging" read it'
    if key in _OF_SAMPLE_SHAPE and config.sample.plots:
        return "sample.plots says what to sample"
    return None


def _keys_to_check(overridden: Iterable[str], config: Config) -> list[str]:
    """The keys that deserve a warning if they are not read.

    One config may serve several commands, so of its own keys these are only those that perhaps no command reads.
    """
    keys = list(overridden)
    for key in (*_FOR_SOME_ALGORITHMS, *_OF_SAMPLE_SHAPE):
        table_name, name = key.split(".")
        table = getattr(config, table_name)
        field = type(table).model_fields.get(name)
        if field and getattr(table, name) != field.default and _why_no_command_reads(key, config):
            keys.append(key)
    return list(dict.fromkeys(keys))


def warn_of_unread(command: str, overridden: Iterable[str], *configs: Config) -> None:
    """Warn of each key that the command reads in none of the configs. The `overridden` were given as by --set."""
    for key in _keys_to_check(overridden, configs[0]):
        reasons = [why_unread(command, key, config) for config in configs]
        if all(reasons):
            warn(f"{key}: it has no effect, since {reasons[0]}.")
    for key in configs[0].uncertain or ():
        reasons = [why_command_leaves(command, key, config) for config in configs]
        if all(reasons):
            warn(f"uncertain: {key} has no effect, since {reasons[0]}.")

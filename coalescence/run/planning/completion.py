"""Filling in what a config leaves to the moment of running: its seed, its batch, and what lies outside it."""

import secrets
from collections.abc import Iterable
from pathlib import Path

from coalescence.algorithms.traits import traits_of
from coalescence.backends.arrays import scheduled_batch
from coalescence.backends.team import Team
from coalescence.config.fields import letters_of
from coalescence.config.schema import Config, Metacommunity, ReporterConfig
from coalescence.config.tables import CensusFile
from coalescence.errors import InputError
from coalescence.reporters.loading import ReporterSource, as_config


def completed(config: Config, reporters: Iterable[ReporterSource], team: Team) -> tuple[Config, list[ReporterSource]]:
    """The config that a run records, and the reporters that are classes, which no config can name."""
    config, classes = _with_reporters(config, reporters)
    if config.algorithm.batch:
        config = _with_batch(config, team)
    config = _with_abundances(config)
    return _with_seed(config, team), classes


def _with_reporters(config: Config, reporters: Iterable[ReporterSource]) -> tuple[Config, list[ReporterSource]]:
    """The config with the extra reporters and those that a census needs; and the reporters that are classes."""
    named = list(config.reporters)
    classes = []
    for reporter in reporters:
        table = as_config(reporter)
        if table is None:
            classes.append(reporter)
        elif table not in config.reporters:  # asking on the command line for one of the config's is harmless
            named.append(table)
    if config.has_census or (config.observed and config.sample.plots):
        present = {letters_of(reporter.kind) for reporter in named} | {reporter.name for reporter in named}
        compared_with_census = ["abundances", "plots"] if config.sample.plots else ["abundances"]
        named += [ReporterConfig(kind=kind) for kind in compared_with_census if kind not in present]
    return config.model_copy(update={"reporters": tuple(named)}), classes


def _check_batches(kind: str) -> None:
    """Refuse an algorithm that cannot run in batches."""
    if kind == "auto" or traits_of(kind).traces_alone:
        return
    if reason := traits_of(kind).why_no_batches:
        raise InputError(
            f"algorithm.batch: {kind} cannot run in batches, since {reason}.\n"
            'Give each job replicates of its own, with --seed, or use kind = "independent".'
        )
    raise InputError(f'algorithm.batch: {kind} cannot run in batches. Use kind = "independent".')


def _with_batch(config: Config, team: Team) -> Config:
    """The config with its batch's number filled in, and with a checkpoint of that batch's own."""
    if team.size > 1:
        raise InputError(
            "algorithm.batch: a batch is one process, and cannot be split over ranks.\n"
            "Remove the key, or give each process its own with --batch."
        )
    _check_batches(config.algorithm.kind)
    if config.seed is None:
        raise InputError("seed: all the batches of a run need the same one. Set it, as with --seed 1.")
    if not config.log:
        raise InputError("log.directory: a batch's only product is its log. Give all batches one, as with --log logs.")
    assert config.algorithm.batch
    batch = scheduled_batch(folder=config.log.directory, batch=config.algorithm.batch)
    algorithm = config.algorithm.model_copy(update={"batch": batch})
    checkpoint = config.checkpoint
    if checkpoint:  # batches share a config, and must not share this file
        part = batch.split("/")[0]
        file = checkpoint.file.with_name(f"{checkpoint.file.name}.{part}")
        checkpoint = checkpoint.model_copy(update={"file": file})
    return config.model_copy(update={"algorithm": algorithm, "checkpoint": checkpoint})


def _with_abundances(config: Config) -> Config:
    """The config with a metacommunity's abundances read in, so that logs and checkpoints need no other file."""
    census = config.metacommunity.abundances if config.metacommunity else None
    if not isinstance(census, Path | CensusFile):
        return config
    from coalescence.maps.fieldwork.censuses import read_census

    counts = read_census(census, "metacommunity.abundances").counts.sum(axis=0)
    return config.model_copy(update={"metacommunity": Metacommunity(abundances=tuple(counts.tolist()))})


def _with_seed(config: Config, team: Team) -> Config:
    """The config with a seed. One that is drawn at random is the same on all ranks."""
    seed = config.seed
    if seed is None:
        seed = team.lead(lambda: secrets.randbits(48))
    if seed + config.replicates > 2**63:
        raise InputError("seed: the last replicate's seed would pass 2^63 − 1. Use a smaller one.")
    return config.model_copy(update={"seed": seed})

"""The sampled species' tree, in Newick's format."""

import functools
import json
import math
import warnings
from typing import Any

import numpy as np

from coalescence.algorithms.multiscale.schedule import handover
from coalescence.algorithms.traits import coarsens
from coalescence.analysis.phylogeny.ancestors import Ancestors
from coalescence.analysis.phylogeny.species_tree import SpeciesTree, newick, share_split_at
from coalescence.config.load import load_config
from coalescence.config.schema import Config
from coalescence.config.units import generation_length, model_time_in, years_per_time
from coalescence.errors import InputError, warn
from coalescence.events.records import EVENT, join_records, pick
from coalescence.events.species import speciation_ids, species_ids
from coalescence.events.table import EVENT_COLUMNS, Table
from coalescence.kernels.jit import Records
from coalescence.maps.formats.companions import versions_of
from coalescence.model.building import build_model
from coalescence.model.model import Model
from coalescence.reporters.labels import checked_option, names_for, warn_of_numbers
from coalescence.reporters.protocol import Run, approximation_in

# The default `max_age` is this many times the mean wait for a speciation, or for a coalescence if that is longer.
LIFETIMES = 10
MOST_UNRESOLVED = 0.5  # the share of pairs of species that may meet only at max_age, without a warning


@functools.lru_cache(1)
def _built(config: str, versions: tuple[Any, ...]) -> Model:
    """The model of a config in JSON. The files' `versions` serve only to tell the cache that one has changed."""
    with warnings.catch_warnings(action="ignore"):  # the run has given them
        return build_model(load_config(json.loads(config)))


def _model_of(settings: dict[str, Any]) -> Model:
    """The model of a run's settings. It is built again only if a file has changed."""
    settings = {key: value for key, value in settings.items() if key != "reporters"}
    return _built(json.dumps(settings), tuple(map(versions_of, load_config(settings).files())))


def _size_of(model: Model) -> float:
    """The individuals in the landscape, or 0 for an endless one."""
    scenario = model.config.scenario
    if scenario.kind == "non-spatial":
        return math.prod(scenario.area) * scenario.deme
    if scenario.kind == "spatially-implicit":
        return math.prod(scenario.meta_area) * scenario.meta_deme
    if getattr(scenario, "boundary", "") in ("closed", "periodic"):
        return model.epochs[-1].population
    return 0


class Phylogeny:
    """The tree of the sampled species.

    A run stops tracing a lineage where it speciates. This follows those lineages on, until they meet or reach
    `max_age`.
    """

    needs_every_event = True

    def __init__(self, max_age: float | str | None = None, labels: bool = False) -> None:
        self.max_age = max_age
        self.labels = checked_option(labels)
        self.speciations: list[Records] = []

    def _given_age(self, settings: dict[str, Any]) -> float | None:
        """The option `max_age` in model time, or None if it was left out."""
        try:
            age = model_time_in(settings, self.max_age)
        except ValueError as error:
            raise InputError(f"max_age: {error}") from None
        if age is not None and (isinstance(age, bool) or not isinstance(age, int | float) or not 0 < age < math.inf):
            raise InputError(f'max_age should be a time above 0, such as 1e6 or "2 Myr", not {self.max_age!r}.')
        return age

    def check_config(self, config: Config) -> None:
        self._given_age(config.plain())
        if config.protracted or config.metacommunity:
            raise InputError("it needs point speciation. Remove it, or [protracted] and [metacommunity].")

    @staticmethod
    def checksums_now(settings: dict[str, Any]) -> dict[str, str]:
        """The checksums of the maps that the reporter would trace on. Replay compares them with the run's."""
        return _model_of(settings).checksums

    def start(self, run: Run) -> None:
        settings = {key: value for key, value in run.config.items() if key != "reporters"}
        self.check_config(load_config(settings))
        model = _model_of(settings)
        self.run = run
        if not self.labels:
            warn_of_numbers(run)
        generations = LIFETIMES * max(1 / run.speciation, _size_of(model))
        self.age = self._given_age(settings) or generations * generation_length(settings)
        self.ancestors = Ancestors(model, run.time, run.seed, run.speciation, run.time + self.age)
        self.tree = SpeciesTree(run.time, run.time + self.age)
        is_coarse = coarsens(settings)
        # Multiscale gives every event only until its handover to coarse cells. An exact run never hands over.
        self.origin, self.handover = handover(model, run.time) if is_coarse else (math.inf, math.inf)

    def on_events(self, events: Table) -> None:
        records = np.zeros(len(events), EVENT)
        for name in EVENT_COLUMNS:
            records[name] = events[name]
        self.speciations.append(pick(records, records["speciation"]))
        exact = records[: records["time"].searchsorted(self.handover, "right")]
        if len(exact):
            for turns in self.ancestors.follow(exact):
                self.tree.add(turns)

    def _follow_to_the_end(self) -> None:
        """Trace the species' ancestors past the run's last event."""
        for turns in self.ancestors.follow(None, self.handover):
            self.tree.add(turns)
        if self.handover < math.inf:
            from coalescence.analysis.phylogeny.coarse_ancestors import CoarseAncestors

            for turns in CoarseAncestors(self.ancestors, self.run.speciation, self.origin, self.handover).follow():
                self.tree.add(turns)

    def result(self) -> dict[str, Any]:
        run = self.run
        years = years_per_time(self.run.config)
        speciations = join_records(self.speciations, EVENT)
        can_go_on = self.ancestors.are_alone or (speciations["time"] > self.handover).any()
        if can_go_on:
            self._follow_to_the_end()
        if not can_go_on or self.tree.tips != len(speciations):  # as from a part of a log
            return {"file": None}

        ids = species_ids(run.seed, None, speciation_ids(run.seed, speciations))
        root, clades = self.tree.root()
        scale = years or 1.0
        file = f"{run.name}.nwk"
        approximation = approximation_in(run.config)
        comment = f"[{approximation}]" if approximation else ""
        run.path(file).write_text(comment + newick(root, names_for(ids, labels=self.labels), scale), "utf-8")
        share = share_split_at(root) if clades > 1 else 0.0
        if share > MOST_UNRESOLVED and run.is_first_of_its_time:
            warn(
                f"reporter '{run.name}': {share:.0%} of the pairs of species have not joined by max_age, so the tree "
                "is nearly a star, and their distances are only that age. Give the reporter a far higher max_age "
                f"than {self.age:.3g}. In an endless landscape that may never be enough; a closed one has a root."
            )
        ages = {"age": (root.time - run.time) * scale, "max_age": self.age * scale}
        return {"file": file, "species": len(ids), "clades": clades, **ages, "unit": "years" if years else "model time"}

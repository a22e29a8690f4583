"""The genealogy of one locus."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.stepper import Setup, Workers
from coalescence.config.units import generation_length
from coalescence.events.ancestry import Ancestry
from coalescence.events.records import COALESCENCE, Detail, join_records
from coalescence.kernels.columns import end_to_end
from coalescence.kernels.jit import Arrays, Floats, Ints
from coalescence.kernels.places import Places, empty_places
from coalescence.kernels.random import drawn_seed, stream
from coalescence.kernels.streams import Stream
from coalescence.model.landscape.displacement import displaced_on
from coalescence.model.model import Model
from coalescence.model.sampling.sample import GivenPlaces
from coalescence.run.jobs.trace import Trace
from coalescence.run.results.output import JOURNALS
from coalescence.studies.genetics.plan import GeneticsPlan

TRACING, FUTURES, MUTATING = range(3)  # what a locus's random streams are for
NO_PARENT = -1
PAUSE_GROWTH = 2.0  # pauses come at doubling ages, so the last lineage is traced for at most the tree's age again


class Locus(NamedTuple):
    """The tree of one locus.

    Its nodes are the sampled copies, then any other copies of today that futures descend from, and then their
    ancestors.
    """

    number: int
    leaves: int
    is_joined: bool  # whether its last lineages had to be joined at genetics.max_time
    times: Floats  # in generations
    parents: Ints
    origins: Ints  # for each copy in the futures' censuses, the node of today that it is from

    @property
    def branch_length(self) -> float:
        """The sum of all its branches, in generations."""
        has_parent = self.parents != NO_PARENT
        return float((self.times[self.parents[has_parent]] - self.times[has_parent]).sum())


def seed_of(seed: int, locus: int, purpose: int) -> int:
    """The seed of one locus's stream for one purpose."""
    return drawn_seed(seed, Stream.MUTATIONS, locus, purpose)


class Tree:
    """A gene tree, which grows from its leaves."""

    def __init__(self, leaf_times: Floats, generation: float) -> None:
        self.generation = generation
        self.times: list[float] = (leaf_times / generation).tolist()
        self.parents = [NO_PARENT] * len(self.times)

    def join(self, children: list[int], time: float) -> int:
        """Add a parent of these nodes, and return it. It is always older than they are, if only by the last digit."""
        node = len(self.times)
        age = time / self.generation
        for child in children:
            self.parents[child] = node
            if self.times[child] >= age:
                age = math.nextafter(self.times[child], math.inf)
        self.times.append(age)
        self.parents.append(NO_PARENT)
        return node


class Lineages(NamedTuple):
    """Lineages that are still apart, each with its latest node in the tree and its place."""

    nodes: Ints
    places: Places

    def with_others(self, others: "Lineages") -> "Lineages":
        """These lineages, followed by some others."""
        places = end_to_end([self.places, others.places])
        return Lineages(np.concatenate([self.nodes, others.nodes]), places)


def _each_alone(tree: Tree, lineages: Lineages, time: float) -> Lineages:
    """The lineages, with those that share a place joined.

    Two share one when a sample holds an ancestor of a later sample.
    """
    nodes: dict[tuple[int, ...], int] = {}
    places = zip(*(column.tolist() for column in lineages.places), strict=True)
    for node, place in zip(lineages.nodes.tolist(), places, strict=True):
        nodes[place] = tree.join([nodes[place], node], time) if place in nodes else node
    x, y, indices = np.array(list(nodes)).T
    return Lineages(np.array(list(nodes.values())), Places(x, y, indices))


def _rehoused(model: Model, lineages: Lineages, time: float, seed: int) -> Lineages:
    """The lineages, moved if the habitat changes at the very time of a sample."""
    epoch = model.epoch_at(time)
    if epoch.time == time and len(lineages.nodes):
        everyone = np.ones(len(lineages.nodes), bool)
        key = stream(seed, Stream.DISPLACEMENT)
        rows, ends = displaced_on(epoch.habitat, model.newer_habitat(epoch), key, lineages.places, everyone)
        for column, moved in zip(lineages.places, ends, strict=True):
            column[rows] = moved
    return lineages


def _typical_age(setup: Setup) -> float:
    """The age of a common ancestor, if the smaller of the first and the last landscape were well mixed."""
    epochs = setup.model.epoch_at(setup.time), setup.model.epochs[-1]
    return min(epoch.population / epoch.rules.fastest for epoch in epochs)


def _traced(setup: Setup, *, to_the_end: bool) -> Generator[None, None, Ancestry]:
    """Trace lineages until one is left or, with `to_the_end`, until the model's time is up."""
    trace = Trace(setup, [[]])
    ancestry = trace.outcomes[0].ancestry
    assert ancestry
    age = _typical_age(setup)
    while not trace.done and (to_the_end or trace.remaining > 1):
        while trace.time >= setup.time + age:
            age *= PAUSE_GROWTH
        setup.workers.check()
        trace.step(math.inf if to_the_end else setup.time + age)
        yield
    return ancestry


def _grown(tree: Tree, nodes: list[int], ancestry: Ancestry) -> Lineages:
    """Add the coalescences of lineages that began as these nodes. Returns those that reached the model's end."""
    merges = join_records(ancestry.coalescences or [], COALESCENCE)
    for time, lineage, parent in merges[["time", "lineage", "parent"]].tolist():
        nodes[parent] = tree.join([nodes[parent], nodes[lineage]], time)
    ends = ancestry.speciations()
    places = Places(*(ends[name].copy() for name in ("x", "y", "index")))
    return Lineages(np.array(nodes, np.int64)[ends["lineage"]], places)


def _from_futures(planned: GeneticsPlan, number: int, workers: Workers) -> Generator[None, None, tuple[Lineages, Ints]]:
    """Trace the futures' censuses back to today.

    Returns their ancestors that are not in today's sample, and the node of today that each of their copies is from.
    """
    if not planned.futures:
        return Lineages(np.empty(0, np.int64), empty_places(0)), np.empty(0, np.int32)
    seed = seed_of(planned.plan.config.seed or 0, number, FUTURES)
    ancestors, origins = yield from planned.futures.traced(seed, workers)
    sampled = planned.futures.sampler.today.size  # today's sample comes first among the ancestors
    unsampled = Places(*(column[sampled:] for column in ancestors))
    nodes = planned.copies + np.arange(len(unsampled.x))
    return Lineages(nodes, unsampled), origins


def traced_locus(planned: GeneticsPlan, number: int, workers: Workers) -> Generator[None, None, Locus]:
    """Trace one locus: through any futures, then from each sample time to the next, and then to a common ancestor."""
    plan = planned.plan
    apart, origins = yield from _from_futures(planned, number, workers)
    times_of_copies = planned.individuals.times.repeat(planned.table.ploidy)
    leaf_times = np.append(times_of_copies, np.zeros(len(apart.nodes)))
    tree = Tree(leaf_times, generation_length(plan.settings))

    locus_seed = seed_of(plan.config.seed or 0, number, TRACING)
    first_node = 0
    for position, (time, model) in enumerate(planned.stretches.items()):
        sample = model.samples[time]
        seed = seed_of(locus_seed, position, TRACING)
        nodes: Ints = np.arange(first_node, first_node + sample.size)
        first_node += sample.size
        if len(apart.nodes):  # the lineages from later times are traced on together with this sample
            from_later = _rehoused(model, apart, time, seed)
            together = from_later.with_others(Lineages(nodes, sample.places()))
            lineages = _each_alone(tree, together, time)
            sample = GivenPlaces(sample.area, lineages.places)
            nodes = lineages.nodes[sample.order]
        # Until the oldest sample, lineages must say exactly where they are, which the classical algorithm does.
        is_last = position == len(planned.stretches) - 1
        algorithm = plan.algorithm if is_last else "classical"
        setup = Setup(model, sample, time, seed, Detail(genealogy=True), workers, algorithm, is_reviewed=False)
        ancestry = yield from _traced(setup, to_the_end=not is_last)
        apart = _grown(tree, nodes.tolist(), ancestry)

    # Lineages that are still apart at genetics.max_time are joined there.
    tops = [node for node, parent in enumerate(tree.parents) if parent == NO_PARENT]
    is_joined = len(tops) > 1
    if is_joined:
        tree.join(tops, planned.end)
    return Locus(number, len(leaf_times), is_joined, np.array(tree.times), np.array(tree.parents, np.int32), origins)


def loci_file(job: int) -> str:
    """Where a study's folder keeps the loci of a job."""
    return f"{JOURNALS}/loci/{job}.npz"


def as_arrays(loci: list[Locus]) -> Arrays:
    """The loci's arrays end to end, and a head for each locus that says how long its parts of them are."""
    heads = [(locus.number, locus.leaves, locus.is_joined, len(locus.times), len(locus.origins)) for locus in loci]
    arrays = {"heads": np.array(heads)}
    for name in ("times", "parents", "origins"):
        arrays[name] = np.concatenate([getattr(locus, name) for locus in loci])
    return arrays


def from_arrays(arrays: Arrays) -> list[Locus]:
    """The loci that `as_arrays` has packed."""
    loci = []
    nodes = origins = slice(0, 0)
    for number, leaves, is_joined, node_count, origin_count in arrays["heads"].tolist():
        nodes = slice(nodes.stop, nodes.stop + node_count)
        origins = slice(origins.stop, origins.stop + origin_count)
        parts = arrays["times"][nodes], arrays["parents"][nodes], arrays["origins"][origins]
        loci.append(Locus(number, leaves, bool(is_joined), *parts))
    return loci

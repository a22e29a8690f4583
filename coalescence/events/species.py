"""From speciations to species: their identities, their number and the run's fingerprint."""

import numpy as np

from coalescence.config.schema import Metacommunity
from coalescence.events.records import EVENT, UNKNOWN, UNKNOWN_TIME
from coalescence.events.table import Table
from coalescence.kernels.draws.poisson import next_event
from coalescence.kernels.elementary import exponential
from coalescence.kernels.jit import Ints, Record, Records, inline, kernel, u64
from coalescence.kernels.machine import bits_of
from coalescence.kernels.random import below, draw, mix, prime, stream
from coalescence.kernels.streams import Stream


@inline
def _event_hash(key: u64, event: Record, index: int) -> u64:
    """A hash of an event's time and place."""
    time_key = mix(key ^ bits_of(event["time"]))
    return mix(prime(time_key, event["x"], event["y"], index))


@kernel
def _fingerprint(speciations: Records) -> u64:
    """The sum of the speciations' hashes, which does not depend on their order."""
    total = u64(0)
    for event in speciations:
        total += _event_hash(u64(0), event, 0)
    return total


@kernel
def _hash_events(key: u64, speciations: Records, ids: Ints) -> None:
    for row in range(len(ids)):
        event = speciations[row]
        index = event["to_index"] if event["index"] == UNKNOWN else event["index"]
        ids[row] = _event_hash(key, event, index) >> u64(1)


def identity_records(speciations: Table) -> Records:
    """Records of speciations, with only what the species' identities depend on."""
    records = np.zeros(len(speciations), EVENT)
    for name in ("time", "x", "y", "index", "to_index"):
        records[name] = speciations[name]
    records["time"][np.isnan(records["time"])] = UNKNOWN_TIME
    return records


def speciation_ids(seed: int, speciations: Records) -> Ints:
    """A hash of each speciation, in 63 bits so that every table format can hold it."""
    ids = np.empty(len(speciations), np.int64)
    _hash_events(stream(seed, Stream.SPECIES), speciations, ids)
    return ids


@kernel
def _choose_ancestors(ids: Ints, size: int) -> None:
    for row in range(len(ids)):
        ids[row] = below(mix(u64(ids[row])), size)


def ancestors_of(ids: Ints, size: int) -> Ints:
    """The uniform member of a metacommunity that each speciation stands for."""
    ancestors = ids.astype(np.int64)
    _choose_ancestors(ancestors, size)
    return ancestors


@kernel
def _break_stick(key: u64, theta: float, ancestors: Ints) -> None:
    """Replace each ancestor with its species, without building the metacommunity.

    Cut a line at the points of a Poisson process of rate θ, and drop each ancestor on it at an exponential
    distance. The pieces are then the stick-breaking form of Ewens's distribution, which is exactly that of
    a non-spatial community. A piece is known by the cut that ends it.
    """
    for row in range(len(ancestors)):
        species = draw(mix(key), ancestors[row])
        if theta < 1e300:  # if it is infinite, each ancestor is a species of its own
            _, species = next_event(key, theta, exponential(species), False)
        ancestors[row] = mix(species) >> u64(1)


def species_ids(seed: int, metacommunity: Metacommunity | None, ids: Ints) -> Ints:
    """The species of each speciation: its own, or that of its ancestor in the metacommunity."""
    if metacommunity is None:
        return ids
    species = ancestors_of(ids, metacommunity.individuals)
    rate = metacommunity.speciation
    if not rate:  # an observed species is known by its position in the table
        ends = np.cumsum(np.array(metacommunity.abundances))  # of each species' members
        return ends.searchsorted(species, "right") + 1
    theta = metacommunity.individuals * rate / (1 - rate) if rate < 1 else np.inf
    # Beyond this a float cannot tell the pieces apart, and no two ancestors would share one anyway.
    _break_stick(stream(seed, Stream.METACOMMUNITY), theta if theta < 2.0**44 else np.inf, species)
    return species


class Distinct:
    """The distinct integers among many, in memory that follows their number."""

    def __init__(self) -> None:
        self.parts: list[Ints] = [np.empty(0, np.int64)]

    def add(self, values: Ints) -> None:
        self.parts.append(values)
        has_doubled = sum(map(len, self.parts)) > 2 * len(self.parts[0]) + 100_000
        if has_doubled or len(self.parts) > 1000:
            self.values()

    def values(self) -> Ints:
        self.parts = [np.unique(np.concatenate(self.parts))]
        return self.parts[0]


class Tally:
    """One result's richness and fingerprint."""

    def __init__(self, seed: int, metacommunity: Metacommunity | None) -> None:
        self.seed = seed
        self.metacommunity = metacommunity
        self.speciations = self.digest = 0
        self.species = Distinct()

    def add(self, speciations: Records) -> None:
        self.speciations += len(speciations)
        self.digest = (self.digest + int(_fingerprint(speciations))) % 2**64
        if self.metacommunity:
            self.species.add(species_ids(self.seed, self.metacommunity, speciation_ids(self.seed, speciations)))

    @property
    def richness(self) -> int:
        return len(self.species.values()) if self.metacommunity else self.speciations

    @property
    def fingerprint(self) -> str:
        return f"{self.digest:016x}"

    def state(self) -> dict[str, Records]:
        return {"sums": np.array([self.speciations, self.digest], u64), "species": self.species.values()}

    def restore(self, state: dict[str, Records]) -> None:
        self.speciations, self.digest = map(int, state["sums"])
        self.species.add(state["species"])

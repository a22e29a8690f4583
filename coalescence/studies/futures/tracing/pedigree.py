"""Who descends from whom, between the horizons and today; and so, after the deep run, each node's species.

Nodes are numbered through one tier after another, from the last horizon to today. Each has a link to the node that
it descends from. A *detour* is a node's link in one variant, where that is not the baseline's.
"""

from dataclasses import dataclass
from typing import NamedTuple

from coalescence.kernels.jit import Ints, Records, i64, inline, kernel, u64
from coalescence.kernels.places import Places


class Tiers(NamedTuple):
    """Where each tier's nodes lie in the numbering."""

    firsts: Ints  # the number of each tier's first node
    stops: Ints  # and of the one after the baseline's last


class Detours(NamedTuple):
    """The links that differ from the baseline's, by variant, and within each by tier."""

    starts: Ints  # of each variant's, and then the end of the last one's
    nodes: Ints
    links: Ints


class Descent(NamedTuple):
    """A pedigree at one speciation rate. A link is a node or, where the line ends, −1 − its species."""

    tiers: Tiers
    links: Ints
    detours: Detours


def _end_at_speciations(links: Ints, speciations: Records, species: Ints, rate: int) -> None:
    """Replace the link of each row that speciates at this rate by the species that it starts."""
    is_at_rate = (speciations["lowest"] <= rate) & (rate < speciations["stop"])
    links[speciations["row"][is_at_rate]] = -1 - species[is_at_rate]


@dataclass(frozen=True)
class Pedigree:
    """The links of all nodes and detours, and the speciations that cut them at each rate."""

    tiers: Tiers
    links: Ints
    detours: Detours
    speciations: Records  # whose rows are nodes
    detour_speciations: Records  # whose rows are detours
    census_firsts: dict[float, int]  # by horizon: the first node of today's sample, whose others follow in order
    added: dict[tuple[int, float], Ints]  # by future and horizon: the nodes of the places that today's sample lacks
    roots: Places  # of the last tier's nodes, which are today's

    def descent(self, rate: int, of_roots: Ints, of_speciations: Ints, of_detour_speciations: Ints) -> Descent:
        """The pedigree at one rate, given the species of each root, speciation and speciation on a detour."""
        links = self.links.copy()
        links[self.tiers.firsts[-1] :] = -1 - of_roots
        detour_links = self.detours.links.copy()
        _end_at_speciations(links, self.speciations, of_speciations, rate)
        _end_at_speciations(detour_links, self.detour_speciations, of_detour_speciations, rate)
        return Descent(self.tiers, links, self.detours._replace(links=detour_links))


@inline
def _species_by(link: int, species: Ints) -> int:
    """The species that a link leads to: that of its node, or the one that it holds itself."""
    return i64(species[u64(link)]) if link >= 0 else -1 - link


@kernel
def find_species(descent: Descent, variant: int, species: Ints) -> None:
    """Find the species of the nodes that a variant has, from today forwards."""
    tiers, links, detours = descent
    detour = detours.starts[variant + 1] - 1
    for tier in range(len(tiers.firsts) - 1, -1, -1):
        for node in range(u64(tiers.firsts[tier]), u64(tiers.stops[tier])):
            species[node] = _species_by(i64(links[node]), species)

        # The variant's detours in this tier then overrule the baseline's links.
        while detour >= detours.starts[variant] and detours.nodes[detour] >= tiers.firsts[tier]:
            species[detours.nodes[detour]] = _species_by(i64(detours.links[detour]), species)
            detour -= 1


@kernel
def count_descendants(descent: Descent, first: int, stop: int, descendants: Ints) -> None:
    """Count each node's descendants in the baseline, among the nodes from `first` to `stop`."""
    tiers, links, _ = descent
    descendants[:] = 0
    descendants[first:stop] = 1
    for tier in range(len(tiers.firsts)):
        for node in range(u64(max(tiers.firsts[tier], first)), u64(tiers.stops[tier])):
            if links[node] >= 0:
                descendants[u64(links[node])] += descendants[node]

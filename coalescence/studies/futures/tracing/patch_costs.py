"""What each patch does to a census's richness, in a time that follows the patch's size and not the sample's."""

from typing import NamedTuple

import numpy as np

from coalescence.kernels.jit import Ints, i64, inline, kernel, u64
from coalescence.studies.futures.tracing.pedigree import Descent, count_descendants


class Removals(NamedTuple):
    """The runs of today's sample that each patch holds."""

    starts: Ints  # of each patch's runs, and then the end of the last one's
    firsts: Ints
    stops: Ints


class Accounts(NamedTuple):
    """What patches change, by species."""

    abundances: Ints  # in the baseline
    changes: Ints  # by the patch in hand
    last_patch: Ints  # that has changed it
    changed: Ints  # a list of the species that the patch in hand has changed


@inline
def _species_at_end(links: Ints, link: int) -> int:
    """The species at the end of a chain of links."""
    while link >= 0:
        link = i64(links[u64(link)])
    return -1 - link  # which is how a link holds a species


@inline
def _book(accounts: Accounts, count: int, patch: int, species: int, change: int) -> int:
    """Book a patch's change to a species. `count` is the length of the list `changed`, and the new one is returned."""
    if accounts.last_patch[species] != patch:
        accounts.last_patch[species] = patch
        accounts.changes[species] = 0
        accounts.changed[count] = species
        count += 1
    accounts.changes[species] += change
    return count


@inline
def _swap_links(descent: Descent, variant: int) -> None:
    """Put a variant's detours in the place of the baseline's links, or back again."""
    _, links, detours = descent
    for detour in range(detours.starts[variant], detours.starts[variant + 1]):
        node = detours.nodes[detour]
        links[node], detours.links[detour] = detours.links[detour], links[node]


@kernel
def _find_differences(
    descent: Descent, descendants: Ints, census: int, removals: Removals, accounts: Accounts, differences: Ints
) -> None:
    """Find each patch's change in richness.

    Each detour moves its node's descendants from the end of its old link to the end of its new one. Both ends are found
    with all the detours in place, so the moves along one individual's line add up to one move.
    """
    _, links, detours = descent
    first_variant = len(detours.starts) - 1 - len(differences)  # the patches are the last variants
    for patch in range(len(differences)):
        variant = first_variant + patch
        _swap_links(descent, variant)
        count = 0
        for detour in range(detours.starts[variant], detours.starts[variant + 1]):
            node = i64(detours.nodes[detour])
            moved = i64(descendants[node])
            if moved:
                new_species = _species_at_end(links, node)
                old_species = _species_at_end(links, i64(detours.links[detour]))  # where the baseline's link now is
                count = _book(accounts, count, patch, new_species, moved)
                count = _book(accounts, count, patch, old_species, -moved)
        # The individuals that the patch held are gone.
        for run in range(removals.starts[patch], removals.starts[patch + 1]):
            for individual in range(removals.firsts[run], removals.stops[run]):
                count = _book(accounts, count, patch, _species_at_end(links, census + individual), i64(-1))
        _swap_links(descent, variant)

        differences[patch] = 0
        for species in accounts.changed[:count]:
            before = accounts.abundances[species]
            after = before + accounts.changes[species]
            differences[patch] += i64(after > 0) - i64(before > 0)


def patch_differences(descent: Descent, census: int, abundances: Ints, removals: Removals) -> Ints:
    """The richness without each patch, less the baseline's.

    `census` is the sample's first node, and `abundances` are the baseline's.
    """
    descendants = np.empty(len(descent.links), np.int32)
    count_descendants(descent, census, census + int(abundances.sum()), descendants)
    species = len(abundances)
    accounts = Accounts(abundances, np.zeros(species, np.int64), np.full(species, -1), np.empty(species, np.int64))
    differences = np.empty(len(removals.starts) - 1, np.int64)
    _find_differences(descent, descendants, census, removals, accounts, differences)
    return differences

"""What a replicate gives besides its rows. It is kept in a file, since the maps would swell a journal."""

from typing import NamedTuple

from coalescence.kernels.jit import Floats, Ints

REPLICATES = ".replicates"


def layers_file(seed: int) -> str:
    """Where a comparison's folder keeps the layers of a replicate."""
    return f"{REPLICATES}/seed-{seed}.npz"


class Layers(NamedTuple):
    """One replicate's maps, by block, and what each patch does to its richness."""

    richness: Ints  # [rate, future, horizon, block]
    richness_today: Ints  # [rate, block]
    rarity: Floats  # [rate, block]
    patch_differences: Ints  # [rate, horizon, patch]
    patch_individuals: Ints

"""What a replicate gives besides its rows. It is kept in a file, since the maps would swell a journal."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from coalescence.files import replacing
from coalescence.kernels.jit import Floats, Ints

REPLICATES = ".replicates"


def layers_file(seed: int) -> str:
    return f"{REPLICATES}/seed-{seed}.npz"


class Layers(NamedTuple):
    richness: Ints  # [rate, future, horizon, block]
    richness_today: Ints  # [rate, block]
    rarity: Floats  # [rate, block]
    patch_differences: Ints  # [rate, horizon, patch]
    patch_individuals: Ints

    def save(self, path: Path) -> None:
        with replacing(path) as file:
            np.savez_compressed(file, **self._asdict())

    @classmethod
    def load(cls, path: Path) -> "Layers":
        with np.load(path) as arrays:
            return cls(*(arrays[name] for name in cls._fields))

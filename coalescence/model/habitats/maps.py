"""All that a scenario's habitats share, whether they are past, present or to come."""

from dataclasses import dataclass

import numpy as np

from coalescence.config.schema import Config
from coalescence.kernels.jit import Floats, Ints
from coalescence.maps.layers.base import BaseMap
from coalescence.model.dispersal.block_lists import BlockLists, block_lists
from coalescence.model.dispersal.shortlists import build_shortlists, no_shortlists
from coalescence.model.habitats.cover import Cover, Covers
from coalescence.model.habitats.demes import Habitat, Stocking
from coalescence.model.habitats.fecundity import weighted
from coalescence.model.habitats.sources import MapSources
from coalescence.model.landscape.grid import Grid
from coalescence.model.landscape.matrix import Matrix, build_matrix
from coalescence.model.landscape.obstructed import Obstructed
from coalescence.model.landscape.terrain import Shortlists, Terrain
from coalescence.model.rules import ANY_ROW, Rules, thresholds_for


@dataclass(frozen=True, kw_only=True)
class Maps(Stocking):
    """A scenario's maps as they were read, which can stock a habitat and give it its dispersal."""

    config: Config  # with its lengths in cells
    base: BaseMap
    sources: MapSources
    mean_fecundity: float  # over today's individuals
    covers: Covers
    # These are kept only for linear changes and futures, since they may be most of a run's memory.
    amounts_today: Floats | None
    cover_today: Cover | None

    def rules(self, habitat: Habitat) -> Rules:
        thresholds = thresholds_for(self.config.speciation)
        turnover = self.turnover._replace(grid=self.turnover.grid._replace(boundary=habitat.grid.boundary))
        return Rules(self.landscape(habitat), turnover, self._fastest(habitat.demes), thresholds, ANY_ROW)

    def landscape(self, habitat: Habitat, *, listed: bool = True) -> Matrix | Terrain | Obstructed:
        """A habitat with its dispersal. Unless it is `listed`, it has no lists of parents, and is quick to build."""
        weights = self.weights
        if not weights:
            terrain = self._terrain(habitat, listed=listed)
            return terrain if habitat.obstacles is None else Obstructed.of(terrain, habitat.obstacles)
        if self.fecundity is not None:
            weights = weights._replace(values=weights.values * self.fecundity[weights.parents])
        demes = habitat.demes[:-1].reshape(self.grid.height, self.grid.width)
        return build_matrix(demes, weights)

    def _terrain(self, habitat: Habitat, *, listed: bool) -> Terrain:
        """A habitat as kernels read it. If it is to be `listed`, it gets lists of parents where those are faster."""
        assert self.jumps
        grid, demes, _ = habitat
        if self.fecundity is None:
            weights = demes
            kept = np.empty(0)
        else:
            weights, kept = weighted(demes, self.fecundity, self.mean_fecundity)
        lists: BlockLists | Shortlists | None = None
        if listed and isinstance(grid, Grid):
            if self.config.edition > 1:
                lists = block_lists(grid, weights, self.jumps.shape)
            lists = lists or build_shortlists(grid, weights, self.jumps)
        return Terrain(grid, demes, weights, kept, int(weights.max()), self.jumps, lists or no_shortlists())

    def _fastest(self, demes: Ints) -> float:
        """The highest turnover of any habitable cell."""
        on_map = self.turnover.rates[:-1]
        elsewhere = self.turnover.rates[-1]
        is_habitable = demes[: len(on_map)] > 0
        return float(max(elsewhere, on_map.max(initial=0, where=is_habitable)))

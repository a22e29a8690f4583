"""The parts of a landscape between which no lineage can move, and so the lineages that can never meet another."""

import numpy as np

from coalescence.frozen.loners import CROSSING
from coalescence.kernels.jit import Flags, Ints, kernel, u64
from coalescence.kernels.places import Places
from coalescence.model.dispersal.jumps import reach_for
from coalescence.model.landscape.grid import INFINITE, AnyGrid, Grid, NestedGrid, cell_numbers, repeats
from coalescence.model.landscape.matrix import Matrix, row_of_site, site_in
from coalescence.model.landscape.obstructed import obstacles_of, terrain_of
from coalescence.model.landscape.patches import patch_labels
from coalescence.model.landscape.terrain import Terrain
from coalescence.model.obstacles.sides import in_both, sides_of
from coalescence.model.rules import Landscape

_UNCLAIMED = -1


def _longest_crossing(terrain: Terrain, events: float) -> int | None:
    """The longest jump, along an axis, that so many events may hold. None if that spans the map.

    A parent's cell is weighed against the offspring's own, which is always a candidate.
    """
    weights = terrain.weights * (terrain.kept if len(terrain.kept) else 1)
    lightest = float(weights.min(where=weights > 0, initial=terrain.fullest))
    least_total = (1 - terrain.jumps.leaving) * lightest / terrain.fullest  # of any cell's parents' weights
    side = max(terrain.grid.width, terrain.grid.height)
    reach = reach_for(terrain.jumps.shape, CROSSING / events * least_total, side)
    return reach if reach < side else None


def parts_of(landscape: Landscape, events: float) -> Ints | None:
    """Each cell's part, over the grid, or None if all are of one. `events` is the most that all lineages expect.

    The copies of a tiled map count as one, and so does all that lies round the habitat's map.
    """
    terrain = terrain_of(landscape)
    if terrain is None:
        return None
    obstacles = obstacles_of(landscape)
    if obstacles is None:
        return _parts_between_gaps(terrain, events)
    # Without its own cell to fall back on, a lineage crosses any gap in the end.
    by_gaps = _parts_between_gaps(terrain, events) if obstacles.own_cell else None
    sides = sides_of(obstacles)
    if sides is None:
        return by_gaps
    has_habitat_outside = len(terrain.demes) > len(sides) + 1 or terrain.demes[-1]
    if has_habitat_outside:
        sides = _with_outside(terrain, sides)
    else:
        sides = np.append(sides, sides[0])
    parts = sides if by_gaps is None else in_both(by_gaps, sides)
    return parts.astype(np.int32)


def _with_outside(terrain: Terrain, sides: Ints) -> Ints:
    """The sides over the whole grid. All that reach the edge of the habitat's map are one with what lies round it."""
    on_map = sides.reshape(terrain.grid.height, terrain.grid.width)
    at_edge = np.concatenate([on_map[0], on_map[-1], on_map[:, 0], on_map[:, -1]])
    inside = np.where(np.isin(sides, at_edge), at_edge[0], sides)
    return np.append(inside, np.full(len(terrain.demes) - len(sides), at_edge[0]))


def _parts_between_gaps(terrain: Terrain, events: float) -> Ints | None:
    """Each cell's part, where only gaps that no jump will cross divide a map. None if it is all one."""
    reach = _longest_crossing(terrain, events)
    if reach is None:
        return None
    from scipy import ndimage

    grid = terrain.grid
    cells = grid.width * grid.height
    habitable = terrain.demes[:cells].reshape(grid.height, grid.width) > 0
    is_open = isinstance(grid, NestedGrid) or grid.boundary == INFINITE
    wraps = isinstance(grid, Grid) and repeats(grid)
    framed = habitable if wraps else np.pad(habitable, 1, constant_values=is_open)  # the frame stands for the outside
    if reach:
        # Squares of this side touch just if their cells are within the reach.
        grown = ndimage.maximum_filter(framed, reach, mode="wrap" if wraps else "constant")
        labels = patch_labels(grown, wraps=wraps)
    else:
        labels = np.arange(1, framed.size + 1).reshape(framed.shape)
    if labels.max() == 1:
        return None
    inside = labels if wraps else labels[1:-1, 1:-1]
    return np.append(inside, np.full(len(terrain.demes) - cells, labels[0, 0])).astype(np.int32)


def alone_in_parts(grid: AnyGrid, parts: Ints, places: Places) -> Flags:
    """Which of these places are the only ones in their parts."""
    their_parts = parts[cell_numbers(grid, places)]
    lineages_by_part = np.bincount(their_parts)
    return np.asarray(lineages_by_part[their_parts] == 1)


def closed_classes(matrix: Matrix, starts: Ints) -> Ints:
    """Each site's class, if lineages from the `starts` can enter that and never leave it; or else −1."""
    from scipy.sparse import csgraph, csr_array

    rows = matrix.elsewhere
    count = len(matrix.sites)
    # The graph has an edge from each site to each of its parents, and one more node that leads to all the starts.
    offspring = np.repeat(np.arange(count), np.diff(rows.starts))
    sources = np.append(offspring, np.full(len(starts), count))
    targets = np.append(rows.slots["own"], starts)
    graph = csr_array((np.ones(len(sources)), (sources, targets)), shape=(count + 1, count + 1))
    _, classes = csgraph.connected_components(graph, connection="strong")

    # A class is an end if it can be reached, and no edge leads out of it.
    is_end = np.zeros(count + 1, bool)
    is_end[csgraph.breadth_first_order(graph, count, return_predecessors=False)] = True
    leads_out = classes[sources] != classes[targets]
    is_end &= ~np.isin(classes, classes[sources[leads_out]])
    return np.where(is_end, classes, -1)[:count]


def end_parts(landscape: Landscape, is_start: Flags) -> Ints | None:
    """Each cell's part of the map, if lineages from the starts may end there, or else −1.

    It is None if nothing keeps lineages apart.
    """
    if isinstance(landscape, Matrix):
        sites = landscape.site_of.ravel()
        classes = closed_classes(landscape, sites[is_start])
        return np.where(sites >= 0, classes[sites], -1)
    if (parts := parts_of(landscape, events=1.0)) is not None:
        return np.where(is_start, parts[: len(is_start)], -1)
    return None


def closed_class_count(matrix: Landscape) -> int:
    """The number of sets of sites that a lineage can enter and never leave."""
    assert isinstance(matrix, Matrix)
    classes = closed_classes(matrix, np.arange(len(matrix.sites)))
    return len(np.unique(classes[classes >= 0]))


@kernel
def _flood(matrix: Matrix, sites: Ints, claims: Ints, stack: Ints, is_alone: Flags) -> None:
    """Let each lineage claim all the sites that it can reach. Two can meet just if one comes upon the other's claim."""
    for lineage in range(len(sites)):
        stack[0] = sites[lineage]
        waiting = 1
        if claims[sites[lineage]] != _UNCLAIMED:
            is_alone[lineage] = is_alone[claims[sites[lineage]]] = False
            continue
        claims[sites[lineage]] = lineage
        while waiting:
            waiting -= 1
            site = stack[waiting]
            row = row_of_site(matrix, site)
            first, stop = matrix.elsewhere.starts[row], matrix.elsewhere.starts[row + 1]
            for slot in matrix.elsewhere.slots[first:stop]:
                parent = u64(site_in(matrix, site, slot["own"]))
                if claims[parent] == _UNCLAIMED:
                    claims[parent] = lineage
                    stack[waiting] = parent
                    waiting += 1
                elif claims[parent] != lineage:
                    is_alone[lineage] = is_alone[claims[parent]] = False


def alone_in_matrix(matrix: Landscape, places: Places) -> Flags:
    """Which of the lineages in these places can reach no site that another can."""
    assert isinstance(matrix, Matrix)
    is_alone = np.ones(len(places.x), bool)
    claims = np.full(len(matrix.sites), _UNCLAIMED, np.int32)
    _flood(matrix, matrix.site_of[places.y, places.x], claims, np.empty_like(claims), is_alone)
    return is_alone

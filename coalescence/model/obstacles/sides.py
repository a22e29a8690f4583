"""Where sealed obstacles keep cells apart, and the cells that they leave without any parent."""

import functools
from typing import Any

import numpy as np

from coalescence.kernels.jit import Flags, Floats, Ints, kernel
from coalescence.model.dispersal.jumps import Shape, masses, reach_for
from coalescence.model.landscape.grid import CLOSED, INFINITE, AnyGrid, Grid, NestedGrid, bounds, cell_number, repeats
from coalescence.model.landscape.patches import joined_labels, patch_labels
from coalescence.model.obstacles.layout import obstacles_on, resistances_in
from coalescence.model.obstacles.passage import SEALED, UNIT, Jump, Obstacles, passage_of, passages_of

LEAST_PARENTS = 1e-6  # the share of a cell's jumps that must find a parent, for that to take a useful time
FURTHEST_DETOUR = 128  # cells, within which one in plain sight is looked for before the nearest on the same side
FURTHEST_PARENT = 500  # cells, that are looked at


def _faces(obstacles: Obstacles) -> Any:
    """The polygons into which sealed barriers cut the maps. A cell's centre is at its own column and row."""
    import shapely

    segments = obstacles.barriers.segments
    sealed = segments[segments["resistance"] == SEALED]
    ends = np.column_stack([sealed[name] for name in ("x0", "y0", "x1", "y1")]).reshape(-1, 2, 2) / UNIT
    left, top, width, height = bounds(obstacles.grid)
    frame = shapely.box(left - 0.5, top - 0.5, left + width - 0.5, top + height - 0.5).exterior
    return shapely.get_parts(shapely.polygonize([shapely.union_all([*shapely.linestrings(ends), frame])]))


def _joined_faces(grid: AnyGrid, faces: Any) -> Ints:
    """A number for each face, which is the same for those that a jump can join by way of the map's edge."""
    import shapely

    _, _, width, height = bounds(grid)
    pairs = [np.empty((2, 0), np.int64)]
    if repeats(grid):
        tree = shapely.STRtree(faces)
        for shift in ((width, 0), (0, height)):
            copies = shapely.transform(faces, functools.partial(np.add, shift))
            one, other = tree.query(copies, "intersects")
            share_a_side = shapely.length(shapely.intersection(copies[one], faces[other])) > 0
            pairs.append(np.array([one, other])[:, share_a_side])
    elif grid.boundary != CLOSED:
        edge = shapely.box(*shapely.total_bounds(faces)).exterior
        at_edge = np.flatnonzero(shapely.intersects(faces, edge))
        pairs.append(np.array([at_edge[:-1], at_edge[1:]]))
    return joined_labels(len(faces), *np.concatenate(pairs, axis=1))


def _sides_of_barriers(obstacles: Obstacles) -> Ints | None:
    """Each cell's side of the sealed barriers, or None if there are none.

    A cell's centre may lie on a barrier. So cells are first joined to the neighbours that they can reach, and each such
    group takes the face that its freest cell lies in.
    """
    import shapely
    from scipy import ndimage

    grid = obstacles.grid
    segments = obstacles.barriers.segments
    sealed = obstacles_on(grid, segments[segments["resistance"] == SEALED], None, own_cell=True)
    if sealed is None:
        return None
    # In an image of twice the size, the cells lie at even rows and columns, and the links between them in the gaps.
    y, x = np.divmod(np.flatnonzero(sealed.clearance[:-1] <= 1), grid.width)  # the cells beside a barrier
    is_open = np.ones((2 * grid.height, 2 * grid.width), bool)
    is_open[1::2, 1::2] = False
    is_open[2 * y, 2 * x + 1] = passages_of(sealed, x, y, 1, 0) > 0
    is_open[2 * y + 1, 2 * x] = passages_of(sealed, x, y, 0, 1) > 0
    labels, _ = ndimage.label(is_open)
    groups: Ints = labels[::2, ::2].ravel() - 1

    faces = _faces(sealed)
    by_clearance = np.lexsort((sealed.clearance[:-1], groups))
    is_last_of_group = np.append(np.diff(groups[by_clearance]) > 0, True)
    freest = by_clearance[is_last_of_group]
    rows, columns = np.divmod(freest, grid.width)
    # A centre on a barrier counts as lying a hair to its left.
    points = shapely.points(columns - 1e-6, rows - 1e-9)
    group_numbers, face_numbers = shapely.STRtree(faces).query(points, "intersects")
    side_of_group = np.full(len(freest), -1)
    side_of_group[group_numbers] = _joined_faces(grid, faces)[face_numbers]
    return side_of_group[groups]


def _sides_of_ground(obstacles: Obstacles) -> Ints | None:
    """Each cell's side of the impassable ground, or None if there is none."""
    resistances = resistances_in(obstacles)
    if resistances is None or resistances.max() < SEALED:
        return None
    grid = obstacles.grid
    is_passable = resistances < SEALED
    if isinstance(grid, Grid) and (repeats(grid) or grid.boundary == CLOSED):
        labels = patch_labels(is_passable, wraps=repeats(grid))
    else:
        labels = patch_labels(np.pad(is_passable, 1, constant_values=True), wraps=False)[1:-1, 1:-1]
    # Nothing gets into or out of an impassable cell.
    return np.where(is_passable.ravel(), labels.ravel(), -1 - np.arange(labels.size))


def sides_of(obstacles: Obstacles) -> Ints | None:
    """A number for each of the habitat's cells, which differs only if no chain of jumps can join two; or None."""
    found = [sides for sides in (_sides_of_barriers(obstacles), _sides_of_ground(obstacles)) if sides is not None]
    return in_both(*found) if found else None


def in_both(*labels: Ints) -> Ints:
    """Labels from 0 that are the same for two cells just if all of these are."""
    joint: Ints = np.zeros(len(labels[0]), np.int64)
    for each in labels:
        distinct, ranks = np.unique(each, return_inverse=True)
        _, joint = np.unique(joint * len(distinct) + ranks, return_inverse=True)
    return joint


def nearest_on_own_side(obstacles: Obstacles, is_wanted: Flags, cells: Ints) -> Ints:
    """For each of these cells, the nearest wanted one that a jump can reach; or else the nearest on its side; or −1."""
    width = obstacles.grid.width
    sides = sides_of(obstacles)
    found = np.full(len(cells), -1)
    if sides is None:
        has_any = np.full(len(cells), is_wanted.any())
    else:
        has_any = np.isin(sides[cells], sides[is_wanted])
    for row in np.flatnonzero(has_any):
        cell = int(cells[row])
        y, x = divmod(cell, width)
        radius = 4
        while found[row] < 0:
            candidates, is_all = _within(obstacles.grid, x, y, radius)
            candidates = candidates[is_wanted[candidates]]
            if sides is not None:
                candidates = candidates[sides[candidates] == sides[cell]]
            to_y, to_x = np.divmod(candidates, width)
            reached = candidates[passages_of(obstacles, x, y, to_x - x, to_y - y) > 0]
            if len(reached):
                found[row] = reached[0]
            elif is_all or (len(candidates) and radius >= FURTHEST_DETOUR):
                found[row] = candidates[0]
            radius *= 2
    return found


def _within(grid: AnyGrid, x: int, y: int, radius: int) -> tuple[Ints, bool]:
    """The habitat's cells within a radius of one, from the nearest; and whether those are all."""
    rows = np.arange(max(y - radius, 0), min(y + radius + 1, grid.height))
    columns = np.arange(max(x - radius, 0), min(x + radius + 1, grid.width))
    squares = ((rows[:, None] - y) ** 2 + (columns - x) ** 2).ravel()
    cells = (rows[:, None] * grid.width + columns).ravel()
    count = np.count_nonzero(squares <= radius**2)
    order = np.argsort(squares, kind="stable")[:count]
    return cells[order], len(order) == grid.width * grid.height


@kernel
def _find_orphans(obstacles: Obstacles, grid: Grid, habitable: Flags, chances: Floats, orphans: Flags) -> None:
    """Mark the cells with too little chance of a parent, which is added up over ever wider rings."""
    for cell in range(len(orphans)):
        y, x = divmod(cell, grid.width)
        total = 0.0
        ring = 1
        while habitable[cell] and total < LEAST_PARENTS and ring < len(chances):
            for dy in range(-ring, ring + 1):
                step = 1 if abs(dy) == ring else 2 * ring  # between its top and bottom rows, a ring has only two cells
                for dx in range(-ring, ring + 1, step):
                    if habitable[cell_number(grid, x + dx, y + dy)]:
                        total += chances[abs(dx), abs(dy)] * passage_of(obstacles, Jump(x, y, dx, dy))
            ring += 1
        orphans[cell] = habitable[cell] and total < LEAST_PARENTS


@functools.lru_cache(4)
def _chances(shape: Shape) -> Floats:
    return masses(shape, reach_for(shape, LEAST_PARENTS / 10, FURTHEST_PARENT)).cells


def cells_without_parents(obstacles: Obstacles, shape: Shape, habitable: Flags) -> Flags:
    """The habitable cells, as [y, x], whose jumps hardly ever get through to another."""
    height, width = habitable.shape
    is_surrounded = isinstance(obstacles.grid, NestedGrid) or obstacles.grid.boundary == INFINITE
    grid = Grid(width, height, INFINITE if is_surrounded else obstacles.grid.boundary)
    orphans = np.empty(habitable.size, bool)
    _find_orphans(obstacles, grid, np.append(habitable, is_surrounded), _chances(shape), orphans)
    return orphans.reshape(height, width)

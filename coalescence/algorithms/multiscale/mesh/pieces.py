"""The core's cells, summed over pieces that are small beside the kernel."""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.multiscale.mesh.ground import Ground
from coalescence.algorithms.multiscale.mesh.squares import Box, origin_of, period_of
from coalescence.kernels.jit import Floats, Ints, kernel
from coalescence.model.landscape.grid import NestedGrid, cell_number, repeats
from coalescence.model.rules import turnover_at

PROBES = 4  # along the side of a piece that lies on a coarse map, or on even ground


class Pieces(NamedTuple):
    """Sums over the cells of each piece, as [row, column].

    Times the weight of a piece's parents, or its square, they give its events, its mass and its meetings.
    """

    weights: Floats  # for its events
    stays: Floats  # Σ weight ÷ turnover, for its mass
    meetings: Floats  # 2 Σ weight² ÷ (turnover × deme), for the rate at which lineages meet in it
    columns: Ints  # the cell at which each starts, and at which the last ends
    rows: Ints


@kernel
def _sum_cells(ground: Ground, pieces: Pieces, detailed: Box) -> None:
    """Add each piece's cells to its sums. Outside the `detailed` box, a few probes stand for all cells."""
    for row in range(len(pieces.rows) - 1):
        top, bottom = pieces.rows[row], pieces.rows[row + 1]
        for column in range(len(pieces.columns) - 1):
            left, right = pieces.columns[column], pieces.columns[column + 1]
            across, down = right - left, bottom - top
            is_beside = right <= detailed.left or left >= detailed.right
            is_above_or_below = bottom <= detailed.top or top >= detailed.bottom
            if is_beside or is_above_or_below:
                across, down = min(across, PROBES), min(down, PROBES)
            for probe in range(across * down):
                # Each probe is at the middle of one of across × down equal parts.
                probe_row, probe_column = divmod(probe, across)
                x = left + (2 * probe_column + 1) * (right - left) // (2 * across)
                y = top + (2 * probe_row + 1) * (bottom - top) // (2 * down)
                cell = cell_number(ground.grid, x, y)
                if ground.demes[cell] > 0:
                    # The probe stands for its part of the piece's area.
                    weight = ground.weights[cell] * (right - left) * (bottom - top) / (across * down)
                    stay = weight / turnover_at(ground.turnover, x, y)
                    pieces.weights[row, column] += weight
                    pieces.stays[row, column] += stay
                    pieces.meetings[row, column] += 2.0 * stay * ground.weights[cell] / ground.demes[cell]


def _edges(ground: Ground, origin: int, first: int, stop: int, period: int) -> Ints:
    """The cells at which the pieces of some blocks start along one axis, and at which the last ends."""
    cells = np.arange(first * ground.pieces, stop * ground.pieces + 1) * ground.piece
    return origin + (np.minimum(cells, period) if period else cells)


def _detailed(ground: Ground) -> Box:
    """The box within which every cell must be looked at."""
    grid = ground.grid
    if isinstance(grid, NestedGrid) or not repeats(grid):
        return Box(0, 0, grid.width, grid.height)
    is_even = grid.width * grid.height == 1
    return Box(0, 0, 0, 0) if is_even else Box(0, 0, *period_of(ground))


def pieces_of(ground: Ground, core: Box) -> Pieces:
    """The sums over each piece of the core."""
    left, top = origin_of(ground)
    width, height = period_of(ground)
    columns = _edges(ground, left, core.left, core.right, width)
    rows = _edges(ground, top, core.top, core.bottom, height)
    weights, stays, meetings = np.zeros((3, len(rows) - 1, len(columns) - 1))
    pieces = Pieces(weights, stays, meetings, columns, rows)
    _sum_cells(ground, pieces, _detailed(ground))
    return pieces


def by_block(values: Floats, pieces: int) -> Floats:
    """The sum of the pieces' values in each block."""
    rows, columns = values.shape
    summed: Floats = values.reshape(rows // pieces, pieces, columns // pieces, pieces).sum(axis=(1, 3))
    return summed

"""A map whose dispersal is a table: for each habitable cell, the cells that its parents may be in."""

from typing import NamedTuple

import numpy as np

from coalescence.kernels.draws.alias import AliasRows, alias_rows, draw_outcome
from coalescence.kernels.jit import Flags, Ints, Records, i64, implements, inline, u64
from coalescence.kernels.random import below, draw, unit
from coalescence.maps.formats.matrix_files import Weights
from coalescence.model.dispersal.parents import Place, deme_at, moving_share, propose, propose_move
from coalescence.model.landscape.traits import LandscapeTraits

FOR_EXIT, FOR_INDEX = 3, 4  # the counters of the draws from a proposal's key
SITE = np.dtype([("x", "i4"), ("y", "i4"), ("deme", "i8"), ("leaving", "f8")], align=True)


class Matrix(NamedTuple):
    """A table of dispersal between sites, which are the habitable cells.

    In a lattice every cell is a site, and an outcome is an offset from it. So sites that are alike share a row, and
    have the same deme, turnover and chance of leaving.
    """

    site_of: Ints  # [y, x]: the number of a habitable cell among the `sites`
    sites: Records
    elsewhere: AliasRows  # a site's row has its parents in other sites
    rows: Ints  # of a lattice: each site's row. Otherwise it is empty, and each site has the row of its own number.

    @property
    def traits(self) -> LandscapeTraits:
        return LandscapeTraits()

    def typical_moving_share(self) -> float:
        return float(np.average(self.sites["leaving"], weights=self.sites["deme"]))

    def even_deme(self) -> int | None:
        return None


@inline
def row_of_site(matrix: Matrix, site: int) -> int:
    return i64(matrix.rows[u64(site)]) if len(matrix.rows) else i64(site)


@inline
def site_in(matrix: Matrix, origin: int, outcome: int) -> int:
    """The site that an outcome of the origin's row stands for."""
    is_lattice = len(matrix.rows) > 0
    return i64(outcome) + i64(origin) * is_lattice  # there it is an offset from the origin


@inline
def draw_exit(matrix: Matrix, site: int, bits: u64) -> int:
    """Draw the site of a parent, given that it is not this one."""
    return site_in(matrix, site, draw_outcome(matrix.elsewhere, row_of_site(matrix, site), bits))


def orphaned(weights: Weights, habitable: Flags) -> Flags:
    """The habitable cells that have no possible parent."""
    fed = np.zeros(habitable.size, bool)
    has_habitable_parent = habitable.ravel()[weights.parents]  # for each entry of the matrix
    fed[weights.offspring[has_habitable_parent]] = True
    return habitable & ~fed.reshape(habitable.shape)


def build_matrix(demes: Ints, weights: Weights) -> Matrix:
    """The matrix of a habitat, in which a parent's cell counts by its weight × its deme."""
    y, x = np.nonzero(demes)
    site_of = np.full(demes.shape, -1, np.int32)
    site_of[y, x] = np.arange(len(x))
    sites = np.zeros(len(x), SITE)
    sites["x"], sites["y"], sites["deme"] = x, y, demes[y, x]

    rows = site_of.ravel()[weights.offspring]
    columns = site_of.ravel()[weights.parents]
    kept = (rows >= 0) & (columns >= 0)
    rows, columns = rows[kept], columns[kept]
    shares = weights.values[kept] * sites["deme"][columns]
    away = rows != columns
    of_other_sites = np.bincount(rows, shares * away, len(x))
    sites["leaving"] = of_other_sites / np.bincount(rows, shares, len(x))
    starts = np.searchsorted(rows[away], np.arange(len(x) + 1))
    return Matrix(site_of, sites, alias_rows(starts, shares[away], columns[away]), np.empty(0, np.uint32))


@inline
def _anyone_in(matrix: Matrix, site: int, key: u64) -> Place:
    """Draw one of a site's places."""
    target = matrix.sites[u64(site)]
    return i64(target["x"]), i64(target["y"]), below(draw(key, FOR_INDEX), target["deme"])


@implements(deme_at, Matrix)
def _deme(matrix: Matrix, x: int, y: int) -> int:
    site = matrix.site_of[y, x]
    return matrix.sites[site]["deme"] if site >= 0 else 0


@implements(propose, Matrix)
def _propose(matrix: Matrix, x: int, y: int, key: u64, attempt: int) -> Place:
    site = i64(matrix.site_of[u64(y), u64(x)])
    if unit(key) <= matrix.sites[u64(site)]["leaving"]:
        return _anyone_in(matrix, draw_exit(matrix, site, draw(key, FOR_EXIT)), key)
    return _anyone_in(matrix, site, key)


@implements(moving_share, Matrix)
def _moving_share(matrix: Matrix, x: int, y: int) -> float:
    return float(matrix.sites[matrix.site_of[y, x]]["leaving"])


@implements(propose_move, Matrix)
def _propose_move(matrix: Matrix, x: int, y: int, key: u64) -> Place:
    return _anyone_in(matrix, draw_exit(matrix, i64(matrix.site_of[y, x]), draw(key, FOR_EXIT)), key)


def sites_by_row(matrix: Matrix) -> Records:
    """For each row of the matrix, one of the sites that have it."""
    if not len(matrix.rows):
        return matrix.sites
    examples = np.empty(len(matrix.elsewhere.starts) - 1, np.int32)
    examples[matrix.rows] = np.arange(len(matrix.rows), dtype=np.int32)
    return matrix.sites[examples]

"""The tables for a span of each level: how far from others a lineage must be to leap it, and how far it leaps."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from coalescence.algorithms.leaping.parts import TILTS, Part, core_parts, cut_at, log_gamma, uniform_parts
from coalescence.digits import to_digits
from coalescence.frozen.leaping import (
    DISTORTION,
    FEW_POINTS,
    LEAP_FAR_SHARE,
    LONGEST_SAFE_DISTANCE,
    MISSED,
    MOST_POINTS,
    SLIGHT_KURTOSIS,
    STRONGEST_KURTOSIS,
    TICK,
    TOP_LEVEL,
)
from coalescence.kernels.draws.alias import AliasRows, alias_rows
from coalescence.kernels.elementary import exp
from coalescence.kernels.jit import Floats, Ints, Records, u64
from coalescence.model.dispersal.jumps import JumpTable, Shape, build_jumps

DEPTH = 64  # long jumps that a lineage can have ahead of it. The chance of more is below 10⁻²⁵.

# A float's exponent and the next four bits number its sixteenth of a doubling. The first is that of 1.0.
SQUARE_SHIFT = 48
FIRST_SQUARE = u64(1023 << 4)
# The jumps of a pair, for each of one lineage. It is over 2, since events that speciate only at a higher rate jump too.
BOTH_LINEAGES = 2.11

ERROR_PER_KURTOSIS = 0.12  # taking a distribution for a normal one is off by this times its excess kurtosis
AMONG_TWO, AMONG_FEW, AMONG_MOST = range(3)  # for two points, for FEW_POINTS, and for MOST_POINTS
CORE, UNIFORM = range(2)  # the two parts of a leap: all jumps but the uniform ones, and those
LEVEL = np.dtype(
    [
        ("safe", "f8", 3),  # distances: [AMONG_TWO], [AMONG_FEW] and [AMONG_MOST]
        ("summed", "f8", 2),  # [CORE], [UNIFORM]: the mean number of jumps that a leap adds up one by one
        ("long_rate", "f8"),  # in a tick
        ("cut", "f8"),  # Clark's jumps are long where g is below this
        ("refusal_bound", "f8"),  # times u + r², this is at least the chance that a jump of length r is long
    ]
)
# One of the nearly normal distributions that a leap is a mixture of
NODE = np.dtype([("deviation", "f8"), ("kurtosis", "f8")])


class Levels(NamedTuple):
    """The tables for spans of each level, for one kernel."""

    records: Records  # and one more, for which no jump is long
    by_square: Ints  # the highest level that is safe for two points, by the leading bits of their squared distance + 1
    mixtures: AliasRows  # for each level's two parts, of nodes
    nodes: Records
    shape: Shape
    log_gamma: float
    core: JumpTable  # all but the uniform part
    leaving: JumpTable  # a normal jump, given that it leaves its cell


def _nodes(part: Part) -> tuple[Records, Floats]:
    """The normal distributions that a part's sum is a mixture of, and their weights.

    There are none if such a mixture would be too far off. Edgeworth's series takes care of the fourth cumulant.
    """
    if part.variances is None or not part.jumps:
        return np.empty(0, NODE), np.empty(0)
    values, weights = part.variances
    nodes = np.zeros(len(part.variances.values), NODE)
    # Rounding to a cell adds a uniform error, whose second and fourth cumulants are 1/12 and −1/120.
    smooth = np.maximum(values - 1 / 12, 1e-9)
    kurtosis = (part.fourths + 1 / 120) / (smooth * smooth)
    # Bounds on each node's error in total variation: the series' next terms, and any kurtosis that is left uncorrected.
    next_terms = 0.1 * kurtosis * kurtosis + 0.03 * part.sixth / (smooth * smooth)
    errors = next_terms + ERROR_PER_KURTOSIS * SLIGHT_KURTOSIS
    errors = np.where(abs(kurtosis) > STRONGEST_KURTOSIS, errors + ERROR_PER_KURTOSIS * abs(kurtosis), errors)
    errors = np.where(values < 1.2, 1.0, np.minimum(errors, 1.0))  # so narrow a sum is nothing like normal
    errors = np.where(values == 0, 0.0, errors)  # but a sum of no jumps is exactly 0
    if math.fsum((errors * weights).tolist()) > DISTORTION:
        return np.empty(0, NODE), np.empty(0)
    nodes["deviation"] = np.sqrt(smooth)
    corrected = np.clip(kurtosis, -STRONGEST_KURTOSIS, STRONGEST_KURTOSIS)
    nodes["kurtosis"] = np.where(abs(kurtosis) < SLIGHT_KURTOSIS, 0.0, corrected)
    return nodes, weights


def _chernoff(exponents: Floats, chance: float) -> float:
    """The distance that is passed with at most this chance, by Chernoff's bound at the best of the tilts.

    `exponents` is the logarithm of the moment generating function at each tilt.
    """
    return float(((exponents - math.log(chance)) / TILTS).min())


def safe_distance(growth: Floats, events: float, points: int) -> float:
    """The distance from which a lineage meets any of so many points with less than the chance MISSED."""
    wide, others = BOTH_LINEAGES * growth  # the exponents of the wide normal jumps, and of the rest
    chance = MISSED / (points - 1)
    arrivals = BOTH_LINEAGES * events
    to_come_close = _chernoff(wide + others, chance)
    # To meet, they must hit one cell. Either their wide jumps' variance is small, or any one cell is unlikely.
    # Any variance that divides the two cases gives a bound, so several are tried.
    variances = to_come_close**2 * np.geomspace(0.004, 0.018, 12)
    # The visits to any one cell that the pair may make, at each tilt.
    visits = arrivals / np.maximum(wide + others, 1.0) + DEPTH

    def to_hit_given(variance: float) -> float:
        if_narrower = _chernoff(TILTS * TILTS * variance / 2 + others, chance / 2)
        if_wider = _chernoff(wide + others + np.log(visits / (6 * variance)), chance / 2)
        return max(if_narrower, if_wider)

    to_hit = min(map(to_hit_given, variances))
    # It is rounded upwards to three digits, so that it is the same on every machine.
    return to_digits(min(to_come_close, to_hit) * 1.005, 3)


def _record_of(shape: Shape, level: int, parts: tuple[Part, Part], safe: list[float], summed: list[float]) -> Any:
    """One level's record, with the fields of LEVEL."""
    with np.errstate(over="ignore"):
        cut = exp(cut_at(shape, level)) if shape.p else 0.0
        # A gamma variate of shape p + 1 is below x with a chance of at most x ÷ Γ(p + 1)^(1 ÷ (p + 1)).
        refusal_bound = cut * exp(-log_gamma(shape) / (shape.p + 1)) / (shape.u or 1)
    core, uniform = parts
    return safe, summed, core.long_rate + uniform.long_rate, cut, refusal_bound


@functools.lru_cache(8)
def levels_of(shape: Shape) -> Levels:
    """Build the tables for every level at which a leap can be safe."""
    core = build_jumps(shape._replace(long_probability=0.0, cutoff=0.0), far_share=LEAP_FAR_SHARE)
    leaving = build_jumps(Shape(shape.sigma), only_leaving=True)
    # Where even the first level's short jumps cross the torus, there is no level at all.
    has_levels = not shape.p or cut_at(shape, 0) > math.log(shape.u / LONGEST_SAFE_DISTANCE**2)
    levels = range(TOP_LEVEL if has_levels else 0)
    parts_by_level = zip(core_parts(shape, core.leaving), uniform_parts(shape), strict=True)

    records = []
    nodes = [np.empty(0, NODE)]
    weights = [np.empty(0)]  # this empty first entry makes the rows' starts begin at 0
    for level, parts in zip(levels, parts_by_level, strict=False):
        growth = parts[CORE].growth + parts[UNIFORM].growth
        safe = [safe_distance(growth, TICK * 2.0**level, points) for points in (2, FEW_POINTS, MOST_POINTS)]
        if safe[AMONG_MOST] > LONGEST_SAFE_DISTANCE:
            break
        # A part that has no mixture is summed jump by jump.
        summed = []
        for part in parts:
            part_nodes, chances = _nodes(part)
            nodes.append(part_nodes)
            weights.append(chances)
            summed.append(0.0 if len(part_nodes) else part.jumps)
        records.append(_record_of(shape, level, parts, safe, summed))

    without_long_jumps = [np.inf] * 3, [0.0] * 2, 0.0, 0.0, 0.0
    table = np.array([*records, without_long_jumps], LEVEL)
    starts = np.cumsum([len(chances_of_part) for chances_of_part in weights])
    chances = np.concatenate(weights)
    mixtures = alias_rows(starts, chances, np.arange(len(chances)))
    by_square = _levels_by_square(table["safe"][:, AMONG_TWO])
    return Levels(table, by_square, mixtures, np.concatenate(nodes), shape, log_gamma(shape), core, leaving)


def _levels_by_square(safe_distances: Floats) -> Ints:
    """The highest safe level, or −1, for each sixteenth of a doubling of a pair's squared distance + 1."""
    leading_bits = np.arange(64 * 16, dtype=u64) + FIRST_SQUARE  # a squared distance has at most 64 doublings
    least_squares = (leading_bits << u64(SQUARE_SHIFT)).view(float) - 1
    safe_squares = np.maximum.accumulate(safe_distances) ** 2
    levels: Ints = np.searchsorted(safe_squares, least_squares, "right").astype(np.int8) - 1
    return levels

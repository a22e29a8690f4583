"""Counting a census: its species in all, in each block of the maps, and in ever smaller parts of the sample."""

import math
from typing import NamedTuple

import numpy as np

from coalescence.kernels.jit import Flags, Floats, Ints, Words, kernel, u64
from coalescence.kernels.machine import rarely
from coalescence.model.sampling.sample import SampledCells
from coalescence.studies.futures.landscapes.samples import CensusSample

HALVINGS = 6  # the species-area curve halves the sample so often. Its 64 parts are then the bits of one word.


class Blocks(NamedTuple):
    """The squares of the maps."""

    side: int  # in cells
    columns: int
    rows: int

    @classmethod
    def over(cls, width: int, height: int, side: int) -> "Blocks":
        return cls(side, math.ceil(width / side), math.ceil(height / side))

    @property
    def size(self) -> int:
        return self.columns * self.rows


class CellRuns(NamedTuple):
    """A sample's cells in some order, each with the run of its individuals."""

    firsts: Ints
    stops: Ints
    blocks: Ints


def _in_order(cells: SampledCells, order: Ints, blocks: Ints) -> CellRuns:
    """The cells' runs of individuals in this order, each with its block."""
    stops = np.cumsum(cells.counts)
    return CellRuns((stops - cells.counts)[order], stops[order], blocks[order])


def by_block(cells: SampledCells, blocks: Blocks) -> CellRuns:
    """The cells in the order of the blocks that they lie in."""
    rows = cells.y.astype(np.int64) // blocks.side
    columns = cells.x // blocks.side
    numbers = rows * blocks.columns + columns
    return _in_order(cells, np.argsort(numbers, kind="stable"), numbers)


def by_halves(cells: SampledCells) -> CellRuns:
    """The cells in such an order that each half of the individuals is compact, and each half of a half."""
    parts: list[Ints] = [np.arange(len(cells.x))]
    for _ in range(HALVINGS):
        parts = [half for part in parts for half in _halved(cells, part)]
    return _in_order(cells, np.concatenate(parts), np.zeros(len(cells.x), np.int64))


def _halved(cells: SampledCells, part: Ints) -> list[Ints]:
    """Some cells, cut across their longer side into two parts with equally many individuals."""
    if len(part) < 2:
        return [part]
    x = cells.x[part]
    y = cells.y[part]
    is_wide = np.ptp(x) > np.ptp(y)
    order = np.lexsort((y, x)) if is_wide else np.lexsort((x, y))  # the last key sorts first
    along = part[order]
    so_far = np.cumsum(cells.counts[along])
    middle = so_far.searchsorted(so_far[-1] / 2, "right")
    return np.split(along, [middle])


@kernel
def _gather(counts: Ints, firsts: Ints, kept: Ints, of_sample: Ints, of_added: Ints, species: Ints) -> None:
    """Fill in a census's species, cell by cell: first of the places kept from today's sample, then of those added."""
    individual = u64(0)
    added = u64(0)
    for cell in range(len(counts)):
        for number in range(u64(firsts[cell]), u64(firsts[cell] + kept[cell])):
            species[individual] = of_sample[number]
            individual += u64(1)
        for _ in range(counts[cell] - kept[cell]):
            species[individual] = of_added[added]
            individual += u64(1)
            added += u64(1)


def members_of(sample: CensusSample, of_sample: Ints, of_added: Ints) -> Ints:
    """Each individual's species, given those in the places of today's sample and in the added ones."""
    species = np.empty(sample.size, np.int32)
    _gather(sample.cells.counts, sample.firsts, sample.kept, of_sample, of_added, species)
    return species


@kernel
def _count(runs: CellRuns, species: Ints, last_blocks: Ints, abundances: Ints, by_block: Ints) -> None:
    """Count each species' individuals, and each block's species. The runs are in the order of their blocks."""
    for cell in range(len(runs.blocks)):
        block = runs.blocks[cell]
        for individual in range(u64(runs.firsts[cell]), u64(runs.stops[cell])):
            its_species = u64(species[individual])
            abundances[its_species] += 1
            if rarely(last_blocks[its_species] != block):
                last_blocks[its_species] = block
                by_block[block] += 1


def counted(runs: CellRuns, species: Ints, richness: int, blocks: Blocks) -> tuple[Ints, Ints]:
    """The abundance of each of so many species, and the richness of each block."""
    abundances = np.zeros(richness, np.int64)
    in_blocks = np.zeros(blocks.size, np.int32)
    _count(runs, species, np.full(richness, -1), abundances, in_blocks)
    return abundances, in_blocks


@kernel
def _mark_present(firsts: Ints, kept: Ints, of_sample: Ints, present: Flags) -> None:
    """Mark the species of the individuals in some runs of today's sample."""
    for cell in range(len(firsts)):
        for number in range(u64(firsts[cell]), u64(firsts[cell] + kept[cell])):
            present[u64(of_sample[number])] = True


def richness_of(part: CensusSample, of_sample: Ints, species: int) -> int:
    """The richness of a part of today's sample, among so many species in all."""
    present = np.zeros(species, bool)
    _mark_present(part.firsts, part.kept, of_sample, present)
    return int(np.count_nonzero(present))


@kernel
def _add_rarity(runs: CellRuns, species: Ints, abundances: Ints, rarity: Floats) -> None:
    """Add each individual's share of its species to the rarity of its block."""
    for cell in range(len(runs.blocks)):
        for individual in range(runs.firsts[cell], runs.stops[cell]):
            rarity[runs.blocks[cell]] += 1.0 / abundances[species[individual]]


def rarity_of(runs: CellRuns, species: Ints, abundances: Ints, blocks: Blocks) -> Floats:
    """The rarity of each block: the sum over species of the share of its individuals that live there."""
    rarity = np.zeros(blocks.size)
    _add_rarity(runs, species, abundances, rarity)
    return rarity


@kernel
def _mark_parts(runs: CellRuns, species: Ints, parts: Words) -> None:
    """Set a bit in each species' word for each of the 64 parts of the sample that it occurs in."""
    seen = 0
    per_individual = (1 << HALVINGS) / len(species)
    for cell in range(len(runs.blocks)):
        for individual in range(runs.firsts[cell], runs.stops[cell]):
            part = u64(seen * per_individual)
            parts[species[individual]] |= u64(1) << part
            seen += 1


def halving_curve(runs: CellRuns, species: Ints, richness: int) -> list[float]:
    """The mean richness of the whole sample, of its halves, of its quarters and so on, down to one individual."""
    parts = np.zeros(richness, u64)
    _mark_parts(runs, species, parts)
    as_bytes = parts[parts > 0].astype("<u8").view(np.uint8)
    present = np.unpackbits(as_bytes, bitorder="little")  # 64 flags for each species, one after another
    curve = []
    most_halvings = min(HALVINGS, len(species).bit_length() - 1)  # so that no part is empty
    for halvings in range(most_halvings + 1):
        bits_in_a_part = (1 << HALVINGS) >> halvings
        in_parts = present.reshape(-1, bits_in_a_part).any(axis=1)
        curve.append(int(in_parts.sum()) / 2**halvings)
    return curve

"""Walking many lineages through one leg, on threads. Each lineage is a *row*, with a place and a variant."""

from dataclasses import dataclass

import numpy as np

from coalescence.algorithms.stepper import Workers
from coalescence.errors import InputError
from coalescence.kernels.jit import Flags, Ints, Records
from coalescence.kernels.places import Places
from coalescence.model.rules import Rules
from coalescence.studies.futures.landscapes.variants import VariantDemes
from coalescence.studies.futures.tracing.walk import BLOCK, LANES, ROW_BITS, SPECIATION, Leg, Notes, Rows, walk

TASK_ROWS = 1 << 16
NOTES = 1 << 16  # touches, and as many speciations, that one call of the kernel has room for
ROW_MASK = (1 << ROW_BITS) - 1


@dataclass(frozen=True)
class Walked:
    """What a leg's walks have found."""

    rows: Rows  # where they have ended
    # Pairs of a row and a variant that differs from the baseline in a place that the row tried. None is there twice.
    touching_rows: Ints
    touched_variants: Ints
    speciations: Records


def walked(rules: Rules, habitats: VariantDemes, rows: Rows, leg: Leg, workers: Workers) -> Walked:
    """Walk each row through a leg, in its own variant."""
    ends = Places(*(column.copy() for column in rows.places))

    def walk_from(start: int) -> Notes:
        """Walk one task's rows, and empty the room for notes each time that it fills up."""
        blocks = np.zeros(1, BLOCK)
        block = blocks[0]
        block["next"] = start
        task = leg._replace(stop=min(start + TASK_ROWS, leg.stop))
        room = Notes(np.empty(NOTES + LANES * habitats.most_entries, np.int64), np.empty(NOTES, SPECIATION))
        touches = room.touches[:0]
        speciations = []
        is_done = False
        while not is_done:
            workers.check()
            is_done = walk(rules, habitats, rows, ends, blocks, room, task)
            if block["stuck"]:
                raise _stuck(ends, int(block["stuck"]) - 1)
            touches = _distinct(np.append(touches, room.touches[: block["touch_count"]]))
            speciations.append(room.speciations[: block["speciation_count"]].copy())
            block["touch_count"] = 0
            block["speciation_count"] = 0
        return Notes(touches, np.concatenate(speciations))

    noted = workers.map(walk_from, range(0, leg.stop, TASK_ROWS))
    touches = np.concatenate([np.empty(0, np.int64), *(notes.touches for notes in noted)])
    speciations = np.concatenate([np.empty(0, SPECIATION), *(notes.speciations for notes in noted)])
    # A touch has its variant above its row.
    touching_rows = (touches & ROW_MASK).astype(np.int32)
    touched_variants = (touches >> ROW_BITS).astype(np.int32)
    return Walked(Rows(ends, rows.variants), touching_rows, touched_variants, speciations)


def _distinct(values: Ints) -> Ints:
    """The distinct values in order, several times as fast as `np.unique`. It sorts the given array."""
    values.sort()
    is_new: Flags = np.diff(values, prepend=-1) != 0
    return values[is_new]


def _stuck(ends: Places, row: int) -> InputError:
    """The error for a row that has been proposed a great many parents, none of which exists in its variant."""
    return InputError(
        f"futures: the cell at x={ends.x[row]}, y={ends.y[row]} gets nearly all of its parents from habitat that one "
        "future has and another lacks, so its others cannot be found in any useful time.\n"
        "Clear that cell too, or run this future with `simulate`, as a history."
    )

"""The random words that the Independent algorithm uses along one lineage's path, for dieharder."""

import sys

import numba
import numpy as np

from coalescence.algorithms.independent.proposals import parent_of, proposal_of
from coalescence.algorithms.independent.streams import EventStreams, event_after, keys_of
from coalescence.config.load import load_config
from coalescence.model.building import build_model
from coalescence.model.dispersal.parents import Place
from coalescence.model.rules import Rules

RESTART = 1e11  # in model time: beyond it a float's steps would start to show


@numba.njit
def _trace(streams: EventStreams, rules: Rules, place: Place, time: float, words: np.ndarray) -> tuple[Place, float]:
    for position in range(0, len(words), 3):
        time, event = event_after(streams, rules, place, time)
        # The first word decided that this event is the next, so it is not uniform. Nor are the second's last two bits.
        words[position], words[position + 1], words[position + 2] = event[1] ^ event[3] >> 30, event[2], event[3]
        place = parent_of(streams, rules.landscape, place, proposal_of(event))
    return place, time


def write_forever(moving: bool, seed: int) -> None:
    scenario = {"kind": "almost-infinite", "radius": 0, "dispersal": {"kind": "normal", "sigma": 10.0 * moving}}
    model = build_model(load_config({"edition": 4, "speciation": 0.1, "scenario": scenario}))
    rules, tables = model.epochs[0].rules, model.epochs[0].tables
    place, time, words = (0, 0, 0), 0.0, np.empty(3 << 16, np.uint32)
    try:
        while True:
            place, time = _trace(EventStreams(keys_of(seed), tables), rules, place, time, words)
            sys.stdout.buffer.write(words.data)
            if time > RESTART:
                seed, time = seed + 1, 0.0
    except BrokenPipeError:
        sys.stdout = None

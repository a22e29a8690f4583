"""Run under `mpirun -n 3`: stops and resumes runs on changing numbers of ranks, in sequences that a seed draws."""

import gc
import os
import random
import sys
import time
import warnings

from models import MODELS, NORMAL, Everything, model
from mpi4py import MPI

import coalescence
from coalescence.events.log import writer

gc.disable()  # it would slow compiling
warnings.simplefilter("ignore")
writer.ROWS = 150
WORLD = MPI.COMM_WORLD
FIRST = {count: WORLD.Split(WORLD.rank < count) for count in (1, 2, 3)}
CONFIGS = [MODELS["islands-history"], model({"kind": "almost-infinite", "radius": 6, "dispersal": NORMAL}, [0.05, 0.2])]
WAYS = [("independent", way) for way in ("auto", "auto", "replicates", "landscape", "individuals", "probabilistic")]
WAYS += [("skipping", "replicates"), ("gillespie", "replicates"), ("skipping", "optimistic"), ("classical", "lockstep")]


def on_first(count, call, *arguments, **options):
    summary = call(*arguments, comm=FIRST[count], **options) if WORLD.rank < count else None
    waiting = WORLD.Ibarrier()
    while not waiting.Test():  # a plain barrier would spin, and take the others' cores
        time.sleep(0.002)
    return WORLD.bcast(summary)


def stops_in(seed):
    draw, (kind, strategy) = random.Random(seed), WAYS[seed % len(WAYS)]
    config = draw.choice(CONFIGS) if kind == "independent" else CONFIGS[0]
    config = config | {"replicates": draw.randint(2, 4), "algorithm": {"kind": kind, "parallelism": strategy}}
    counts = [draw.choice([2, 3])] if strategy in ("optimistic", "lockstep") else [1, 2, 3]
    reporters, log = draw.choice([[], [Everything]]), draw.choice([None, f"log-{seed}"])
    whole = on_first(counts[0], coalescence.simulate, config, reporters=reporters)
    stopping = config | {"checkpoint": {"file": f"{seed}.zip", "stop_at": draw.uniform(0, 6)}}
    summary, stops = on_first(draw.choice(counts), coalescence.simulate, stopping, reporters=reporters, log=log), 0
    while summary.checkpoint:
        stops += 1
        overrides = {"checkpoint.stop_at": draw.uniform(0, 25)} if stops < 5 else {}
        options = {"reporters": reporters, "overrides": overrides}
        summary = on_first(draw.choice(counts), coalescence.resume, summary.checkpoint, **options)
    assert summary.complete and summary.results == whole.results, seed
    assert not log or coalescence.replay(log, reporters=reporters).results == whole.results, seed
    return stops


try:
    total = sum(stops_in(seed) for seed in range(int(sys.argv[1])))
except BaseException:
    sys.excepthook(*sys.exc_info())
    os._exit(1)  # the other ranks would wait for ever
if WORLD.rank == 0:
    print(total)

"""Ranks and GPUs."""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from benchmarks.measuring import ROOT, Config, forest, model, plane, world
from coalescence.algorithms.stepper import Setup
from coalescence.backends.threads import Threads
from coalescence.run.jobs.trace import Trace
from coalescence.run.planning.planner import make_plan


def on_ranks(ranks: int, config: Config, **overrides: Any) -> dict[str, Any]:
    """What benchmarks/on_ranks.py measures, and the seconds for the whole launch."""
    Path("config.toml").write_text(tomli_w.dumps(config | {"algorithm": config.get("algorithm", {}) | overrides}))
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] * (ranks > 1)
    start = time.perf_counter()
    printed = subprocess.run(
        [*launcher, sys.executable, ROOT / "benchmarks/on_ranks.py"], check=True, capture_output=True
    )
    return json.loads(printed.stdout) | {"whole": time.perf_counter() - start}


def mpi() -> None:
    """The Independent algorithm on ranks against threads: time, memory and messages."""
    large, tiny = model(plane(1784), 1e-6), model(plane(3), 0.01)
    for ranks in (1, 2):  # so that compiling counts towards no later run's time or memory
        on_ranks(ranks, tiny)
        on_ranks(ranks, large)
    idle = on_ranks(8, tiny)["megabytes"], on_ranks(1, tiny)["megabytes"]
    for ranks, strategy in ((1, "auto"), (2, "landscape"), (2, "probabilistic"), (2, "individuals"), (8, "landscape")):
        found = on_ranks(ranks, large, parallelism=strategy, threads=2 if ranks == 1 else 1)
        print(
            f"  {ranks} ranks, {strategy:14}{found['whole']:6.1f} s;"
            f" for lineages {found['megabytes'] - idle[ranks == 1]:4.0f} MB a rank;"
            f" {found['operations']:,} collectives;"
            f" at most {found['bytes'] / 1e6:.1f} MB sent by a rank;"
            f" {found['waterlines']} waterlines, {found['rows']:.3g} lineages over all of them,"
            f" {found['events']:.3g} events a rank",
            flush=True,
        )


def community() -> None:
    """The memory of the fullest of eight ranks against that of one process, when they write a community table."""
    reporters = [{"kind": "community", "format": "parquet"}]
    for label, scenario in (("plane", plane(1784)), ("forest", forest(400))):
        tiny = model(
            plane(3) if label == "plane" else forest(1), 0.1, reporters=reporters, algorithm={"kind": "independent"}
        )
        large = tiny | {"scenario": scenario, "speciation": 1e-3}
        on_ranks(2, tiny)  # to compile
        one, eight = (on_ranks(ranks, large)["megabytes"] - on_ranks(ranks, tiny)["megabytes"] for ranks in (1, 8))
        print(
            f"  {label}: beyond start-up, {one:.0f} MB alone and {eight:.0f} MB a rank, {eight / one:.2f}×", flush=True
        )


def monolithic() -> None:
    """The monolithic strategies on two ranks, and the bias of averaging."""
    for label, config in (("plane", model(plane(40), 1e-2)), ("matrix", model(world(20, 100), 1e-3))):
        config["algorithm"] = {"kind": "skipping" if label == "matrix" else "classical"}
        for ranks in (1, 2):  # to compile
            on_ranks(ranks, config | {"speciation": 0.5}, parallelism="lockstep")
        strategies = ("lockstep", "optimistic", "optimistic-lockstep", "averaging")
        for ranks, strategy in ((1, "auto"), *((2, strategy) for strategy in strategies)):
            found = on_ranks(ranks, config, parallelism=strategy)
            print(
                f"  {label}, {ranks} ranks, {strategy:20}{found['seconds']:7.2f} s{found['operations']:10,} collectives"
            )
    config = model({"kind": "non-spatial", "deme": 200}, 0.05, replicates=400, algorithm={"kind": "classical"})
    exact = np.mean(on_ranks(1, config | {"replicates": 10_000})["richness"])
    for delta_sync in (100, 10, 1, 0.1):
        found = np.array(on_ranks(2, config, parallelism="averaging", delta_sync=delta_sync)["richness"]) / exact - 1
        print(f"  averaging, delta_sync {delta_sync}: {found.mean():+.1%} ± {found.std() / len(found) ** 0.5:.1%}")


def gpu() -> None:
    """Events a second on a GPU, against all the cores."""
    config = model(plane(1784), 1e-7)
    Path("config.toml").write_text(tomli_w.dumps(config))
    found = {}
    for kind in ("cuda", "independent"):
        plan = make_plan("config.toml", {"algorithm.kind": kind})
        plan.take_gpu()
        for _ in range(2):  # the first run compiles
            setup = Setup(plan.model, plan.samples[0.0], 0.0, 1, plan.detail, Threads(plan.threads), kind)
            job, start = Trace(setup, [[]]), time.perf_counter()
            stepper = job.stepper
            while not job.done:
                job.step()
        found[kind] = time.perf_counter() - start, job.outcomes[0].tally.fingerprint
        print(f"  {kind}: {found[kind][0]:.1f} s, {stepper.traced / found[kind][0]:.3g} events a second", flush=True)
    same = found["cuda"][1] == found["independent"][1]
    print(f"  the GPU is {found['independent'][0] / found['cuda'][0]:.1f}× as fast; equal fingerprints: {same}")


BENCHMARKS = mpi, community, monolithic, gpu

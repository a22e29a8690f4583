"""The measurements in docs/performance.md and docs/algorithms.md. Run them on an idle machine."""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w
from forward_benchmarks import BENCHMARKS as FORWARD

from coalescence.algorithms.stepper import Setup
from coalescence.backends.threads import Threads
from coalescence.run.job import Job
from coalescence.run.plan import make_plan

ROOT = Path(__file__).resolve().parent.parent
ALGORITHMS = ("classical", "gillespie", "skipping", "independent")

Config = dict[str, Any]


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def process(*arguments: Any, **environment: str) -> Measured:
    """Time and peak memory of the whole program, start-up included."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "coalescence", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | environment) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed")
    return Measured(
        time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024), output
    )


def simulate(config: Config, *arguments: Any, repeats: int = 2, **environment: str) -> Measured:
    """The quickest of a few runs, which leaves out compiling."""
    Path("config.toml").write_text(tomli_w.dumps(config))
    return min(process("simulate", "--json", "--force", *arguments, **environment) for _ in range(repeats))


def show(label: str, measured: Measured, against: Measured | None = None) -> None:
    size = json.loads(measured.output)["results"][0]["individuals"]
    ratio = f"{measured.seconds / against.seconds:6.2f}×" if against else ""
    print(
        f"  {label:46}{size:>15,} individuals{measured.seconds:8.2f} s{measured.megabytes:7.0f} MB {ratio}", flush=True
    )


def model(scenario: Config, speciation: Any = 1e-5, **more: Any) -> Config:
    return {"speciation": speciation, "seed": 1, "scenario": scenario} | more


def plane(radius: int, **dispersal: Any) -> Config:
    return {"kind": "almost-infinite", "radius": radius, "dispersal": dispersal or {"kind": "normal", "sigma": 10.0}}


def on_map(habitat: Any, sigma: float = 4.0, **more: Any) -> Config:
    return {
        "kind": "spatially-explicit",
        "habitat": str(habitat),
        "dispersal": {"kind": "normal", "sigma": sigma},
    } | more


def forest(deme: int, **more: Any) -> Config:
    return on_map(ROOT / "maps/forest.tif", deme=deme, **more)


def world(side: int, deme: float) -> Config:
    """Large, uneven demes, in which some 97% of offspring stay in their cell."""
    from scipy import sparse

    np.save("world.npy", np.random.default_rng(1).lognormal(-0.125, 0.5, (side, side)))
    line = sparse.diags_array([0.008, 1.0, 0.008], offsets=[-1, 0, 1], shape=(side, side))
    sparse.save_npz("world.npz", sparse.kron(line, line, "csr"))
    return on_map("world.npy", deme=deme) | {"dispersal": {"kind": "matrix", "file": "world.npz"}}


def startup() -> None:
    """--help, a tiny run, a further replicate, and a first run with its compiling."""
    tiny = model({"kind": "non-spatial", "deme": 8}, 0.2)
    print(f"  --help: {min(process('--help') for _ in range(5)).seconds:.2f} s")
    for kind in ALGORITHMS:
        config = tiny | {"algorithm": {"kind": kind}}
        one, many = simulate(config, repeats=5), simulate(config, "--replicates", 3001)
        print(
            f"  tiny run, {kind}: {one.seconds:.2f} s; each further replicate {(many.seconds - one.seconds) / 3:.2f} ms"
        )
    for label, config in (("tiny", tiny), ("forest", model(forest(5), 0.01))):
        with tempfile.TemporaryDirectory() as cache:
            print(f"  first run, {label}: {simulate(config, repeats=1, COALESCENCE_CACHE=cache).seconds:.1f} s")


def scaling() -> None:
    """Ten times the individuals, and one thread against all."""
    for label, small, large in (("plane", plane(564), plane(1784)), ("forest", forest(40), forest(400))):
        show(label, base := simulate(model(small, 1e-4)))
        show(f"{label}, ten times as many", tenfold := simulate(model(large, 1e-4)), base)
        show(
            f"{label}, ten times as many, one thread", simulate(model(large, 1e-4), "--threads", 1, repeats=1), tenfold
        )


def maps() -> None:
    """Awkward maps, other boundaries and a fat tail, against an even map with as many individuals."""
    rng, clark = np.random.default_rng(1), {"kind": "clark2dt", "u": 16.0, "p": 1.0}
    even, dense = np.full((400, 400), 25.0), np.full((400, 400), 25.0)
    dense[200, 200] *= 1000
    cases = {
        "even": (even, {}),
        "1% habitat, scattered": ((rng.random((400, 400)) < 0.01) * 2500.0, {}),
        "1% habitat, scattered over a larger map": ((rng.random((2000, 2000)) < 0.01) * 100.0, {}),
        "one cell 1000 times as dense": (dense, {}),
        "even, fat tail": (even, {"dispersal": clark}),
        "1% habitat, fat tail": ((rng.random((400, 400)) < 0.01) * 2500.0, {"dispersal": clark}),
        "one dense cell, fat tail": (dense, {"dispersal": clark}),
        "even, periodic": (even, {"boundary": "periodic"}),
        "even, tiled": (even, {"boundary": "tiled"}),
        "even, infinite with 1 outside": (even, {"boundary": "infinite", "outside": 1}),
    }
    base = None
    for label, (habitat, more) in cases.items():
        np.save("map.npy", habitat)
        measured = simulate(model(on_map("map.npy") | more, 1e-4), repeats=1 if base else 2)
        show(label, measured, base := base or measured)


def rates() -> None:
    """Five speciation rates against the smallest alone."""
    for label, config in (("plane", model(plane(1000))), ("world", model(world(40, 5e5), sample={"fraction": 5e-4}))):
        show(f"{label}, 1e-5", one := simulate(config))
        show(f"{label}, 1e-5 to 0.1", simulate(config | {"speciation": [1e-5, 1e-4, 1e-3, 1e-2, 0.1]}), one)


def log() -> None:
    """The size of a full log, and the speed and memory of replaying it."""
    for label, scenario, parts in (
        ("plane", plane(178), 1),
        ("plane × 10", plane(564), 1),
        ("forest", forest(40), 1),
        ("plane × 10, 4 batches", plane(564), 4),
    ):
        config = model(scenario, 1e-4, log={"directory": label, "events": "all"})
        written = sum(
            simulate(config, *["--batch", f"{n}/{parts}"] * (parts > 1), repeats=1).seconds for n in range(parts)
        )
        replayed = min(process("replay", label, "--json", "--reporter", "counter") for _ in range(2))
        counts = json.loads(replayed.output)["results"][0]["reports"]["counter"]
        events, size = (
            counts["dispersals"] + counts["speciations"],
            sum(f.stat().st_size for f in Path(label).glob("*/*")),
        )
        print(
            f"  {label:24}{events:>12,} events, {size / events:.1f} bytes each, written in {written:.1f} s, "
            f"replayed in {replayed.seconds:.2f} s ({events / replayed.seconds / 1e6:.1f} million a second), "
            f"{replayed.megabytes:.0f} MB",
            flush=True,
        )


def batches() -> None:
    """Events traced by all batches over those traced by one process, for ten million individuals on a plane."""
    import coalescence
    from coalescence.algorithms.independent import stepper

    traced, walk = [], stepper.walk

    def counting(*arguments: Any) -> tuple[int, int]:
        traced.append(done := walk(*arguments))
        return done

    def events(split: str, part: int, parts: int) -> int:
        traced.clear()
        overrides = {"algorithm.parallelism": split, "log.events": "speciation"}
        coalescence.simulate(model(plane(1784)), batch=f"{part}/{parts}", log="logs", force=True, overrides=overrides)
        return sum(count for _, count in traced)

    stepper.walk = counting
    whole = events("auto", 0, 1)
    for split in ("landscape", "individuals"):
        for parts in (8, 64):
            # Interleaved batches are all alike, so two of them stand for the rest.
            shares = [events(split, part, parts) / whole for part in range(parts if split == "landscape" else 2)]
            print(
                f"  {parts} by {split}: {np.mean(shares) * parts:.2f}× in all, {max(shares):.1%} in the longest",
                flush=True,
            )


def choice() -> None:
    """Each algorithm's time against speciation rate and sample size. Draws results/algorithms.png."""
    from matplotlib.figure import Figure

    import coalescence

    def seconds(config: Config, kind: str) -> float:
        return coalescence.simulate(config, overrides={"algorithm.kind": kind}).seconds

    speciation, large = [10.0**-n for n in range(1, 7)], world(20, 1e5)
    panels = {
        "Plane, σ = 10, 100,000 individuals": ("speciation", {v: model(plane(178), v) for v in speciation}),
        "Plane, σ = 10, speciation 0.001": (
            "individuals",
            {3.14 * r * r: model(plane(r), 1e-3) for r in (56, 178, 564, 1784)},
        ),
        "Large demes, 40,000 individuals": (
            "speciation",
            {v: model(large, v, sample={"fraction": 1e-3}) for v in speciation},
        ),
        "Large demes, speciation 0.001": (
            "individuals",
            {4e7 * share: model(large, 1e-3, sample={"fraction": share}) for share in (1e-4, 1e-3, 1e-2, 0.1, 1.0)},
        ),
    }
    figure = Figure(figsize=(13, 3.6), layout="constrained")
    for axes, (title, (label, configs)) in zip(figure.subplots(1, 4, sharey=True), panels.items(), strict=True):
        for kind in ALGORITHMS:
            times: list[float] = []
            for config in configs.values():
                if not times:
                    seconds(config, kind)  # compiles
                if not times or times[-1] < 1.5:  # the next would take minutes
                    times.append(seconds(config, kind))
            axes.loglog(list(configs)[: len(times)], times, "o-", label=kind)
            print(f"  {title}, {kind}: {' '.join(f'{time:.3f}' for time in times)}", flush=True)
        axes.set(title=title, xlabel=label)
    figure.axes[0].set_ylabel("seconds, without start-up")
    figure.axes[0].legend(frameon=False)
    (ROOT / "results").mkdir(exist_ok=True)
    figure.savefig(ROOT / "results/algorithms.png", dpi=90)


def on_ranks(ranks: int, config: Config, **overrides: Any) -> dict[str, Any]:
    """What scripts/on_ranks.py measures, and the seconds for the whole launch."""
    Path("config.toml").write_text(tomli_w.dumps(config | {"algorithm": config.get("algorithm", {}) | overrides}))
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] * (ranks > 1)
    start = time.perf_counter()
    printed = subprocess.run([*launcher, sys.executable, ROOT / "scripts/on_ranks.py"], check=True, capture_output=True)
    return json.loads(printed.stdout) | {"whole": time.perf_counter() - start}


def mpi() -> None:
    """The Independent algorithm on ranks against threads: time, memory and messages."""
    large, tiny = model(plane(1784), 1e-6), model(plane(3), 0.01)
    on_ranks(2, tiny)
    idle = on_ranks(8, tiny)["megabytes"], on_ranks(1, tiny)["megabytes"]
    for ranks, strategy in ((1, "auto"), (2, "landscape"), (2, "probabilistic"), (2, "individuals"), (8, "landscape")):
        found = on_ranks(ranks, large, parallelism=strategy, threads=2 if ranks == 1 else 1)
        print(
            f"  {ranks} ranks, {strategy:14}{found['whole']:6.1f} s;"
            f" for lineages {found['megabytes'] - idle[ranks == 1]:4.0f} MB a rank;"
            f" {found['operations']:,} collectives;"
            f" at most {found['bytes'] / 1e6:.1f} MB sent by a rank;"
            f" {found['levels']} levels, {found['rows']:.3g} lineages over all levels,"
            f" {found['events']:.3g} events a rank",
            flush=True,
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
            job, start = Job(setup, [[]]), time.perf_counter()
            stepper = job.stepper
            while not job.done:
                job.step()
        found[kind] = time.perf_counter() - start, job.outcomes[0].tally.fingerprint
        print(f"  {kind}: {found[kind][0]:.1f} s, {stepper.traced / found[kind][0]:.3g} events a second", flush=True)
    same = found["cuda"][1] == found["independent"][1]
    print(f"  the GPU is {found['independent'][0] / found['cuda'][0]:.1f}× as fast; equal fingerprints: {same}")


def analyses() -> None:
    """All the analyses, against producing the community alone."""
    Path("nothing.py").write_text("class Nothing:\n    def on_community(self, community): pass")
    kinds = ["abundances", "richness-map", "species-area", "distance-decay", "species"]
    kinds += [{"kind": "regions", "file": str(ROOT / "maps/reserve.tif")}]
    show("the community", base := simulate(model(forest(400), reporters=["nothing.py:Nothing"])))
    show("with all analyses", simulate(model(forest(400), reporters=kinds)), base)


BENCHMARKS = {
    run.__name__: run
    for run in (startup, scaling, maps, rates, log, batches, choice, analyses, mpi, monolithic, gpu, *FORWARD)
}

if __name__ == "__main__":
    listing = "\n".join(f"  {name:12}{run.__doc__}" for name, run in BENCHMARKS.items())
    parser = argparse.ArgumentParser("scripts/benchmark", epilog=listing, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="by default, all but gpu")
    names = parser.parse_args().names or [name for name in BENCHMARKS if name != "gpu"]
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {unknown.pop()}; choose from {', '.join(BENCHMARKS)}")
    if len(names) > 1:  # a process for each, since children inherit its peak memory
        sys.exit(max(abs(subprocess.call([sys.executable, __file__, name])) for name in names))  # a kill is negative
    print(f"{names[0]}: {BENCHMARKS[names[0]].__doc__}", flush=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        BENCHMARKS[names[0]]()

"""Leaping's reach, and the cost of a sweep."""

import tempfile
import time
from typing import Any

import coalescence
from benchmarks.measuring import ROOT, model, plane

PLOT = {"kind": "almost-infinite", "width": 207, "height": 104}  # 50 hectares of forest
SIGMAS = 4.0, 8.0, 16.0, 32.0, 66.0  # the last gives some 2,000 species, and takes most of the time
LONGEST = 2.0  # seconds, after which a curve ends


def leaping() -> None:
    """Time against the speciation rate and against richness, for a 50-hectare plot. Draws results/leaping.png."""
    from matplotlib.figure import Figure

    def run(kernel: dict[str, Any], rate: float, kind: str) -> coalescence.Summary:
        return coalescence.simulate(model(PLOT | {"dispersal": kernel}, rate, algorithm={"kind": kind}))

    figure, normal, fat = (
        Figure(figsize=(9, 3.4), layout="constrained"),
        {"kind": "normal", "sigma": 8.0},
        {"kind": "clark2dt", "u": 60.0, "p": 1.0},
    )
    by_rate, by_richness = figure.subplots(1, 2)
    for label, kernel, kind in (
        ("independent, σ = 8", normal, "independent"),
        ("leaping, σ = 8", normal, "leaping"),
        ("leaping, u = 60, p = 1", fat, "leaping"),
    ):
        run(kernel, 1e-6, kind)  # compiles
        times: dict[float, float] = {}
        for power in (4, 5, 6, 7, 8, 9, 12, 15):
            if kind == "leaping" or max(times.values(), default=0) < LONGEST:
                times[10.0**-power] = run(kernel, 10.0**-power, kind).seconds
        by_rate.loglog(list(times), list(times.values()), "o-", label=label)
        print(f"  {label}: {' '.join(f'{rate:g} {seconds:.2f} s;' for rate, seconds in times.items())}", flush=True)
    runs = [run(normal | {"sigma": sigma}, 1e-12, "leaping") for sigma in SIGMAS]
    points = [(own.results[0].richness, own.seconds) for own in runs]
    by_richness.loglog(*zip(*points, strict=True), "o-", color="C1")
    print("  at 1e-12:", " ".join(f"{richness} species {seconds:.1f} s;" for richness, seconds in points))
    by_rate.set(xlabel="speciation rate", ylabel="seconds, without start-up")
    by_rate.invert_xaxis()
    by_rate.legend(frameon=False)
    by_richness.set(xlabel=f"species, at a rate of 1e-12 with σ from {SIGMAS[0]:g} to {SIGMAS[-1]:g}", ylabel="seconds")
    by_richness.set_xticks([richness for richness, _ in points], [f"{richness:,}" for richness, _ in points])
    by_richness.set_xticks([], minor=True)
    (ROOT / "results").mkdir(exist_ok=True)
    figure.savefig(ROOT / "results/leaping.png", dpi=100)


def sweep() -> None:
    """A sweep of 1,000 small runs, against a loop over `simulate`, and against as many replicates of a middle one."""
    sigmas, rates = [1 + n / 10 for n in range(40)], [0.005 + n / 2500 for n in range(25)]
    for radius in (10, 30):
        config = model(plane(radius, kind="normal", sigma=3.0), 0.01)
        coalescence.simulate(config)
        start = time.perf_counter()
        for overrides in (
            {"scenario.dispersal.sigma": sigma, "speciation": rate} for sigma in sigmas for rate in rates
        ):
            coalescence.simulate(config, overrides=overrides)
        loop, alike = time.perf_counter() - start, coalescence.simulate(config, replicates=1000).seconds
        with tempfile.TemporaryDirectory() as folder:
            swept = coalescence.sweep(
                config | {"sweep": {"scenario.dispersal.sigma": sigmas, "speciation": rates}}, output=folder
            )
        size, seconds = swept.results[0].individuals, swept.seconds
        print(
            f"  {size:,} individuals: {seconds:.2f} s; {seconds / loop:.2f}× a loop, {seconds / alike:.2f}× replicates"
        )


BENCHMARKS = leaping, sweep

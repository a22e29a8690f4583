"""How the multiscale algorithm's time grows."""

import json

from benchmarks.measuring import Config, model, simulate


def _plot(side: int, sigma: float) -> Config:
    scenario = {
        "kind": "almost-infinite",
        "width": side,
        "height": side,
        "dispersal": {"kind": "normal", "sigma": sigma},
    }
    return model(scenario, 1e-12, algorithm={"kind": "multiscale"})


def multiscale() -> None:
    """A rich plot at 1e-12, and the same with ten times the sample, or with ten times the richness too."""
    cases = {"A plot": _plot(1000, 58.0), "Ten times the sample": _plot(3162, 58.0), "And σ² too": _plot(3162, 183.4)}
    first = None
    for name, config in cases.items():
        measured = simulate(config, "--quiet")
        first = first or measured
        (result,) = json.loads(measured.output)["results"]
        sizes = f"{result['individuals']:>12,} individuals{result['richness']:>8,} species"
        costs = f"{measured.seconds:7.1f} s{measured.megabytes:6.0f} MB{measured.seconds / first.seconds:6.1f}×"
        print(f"  {name:22}{sizes}{costs}", flush=True)


BENCHMARKS = (multiscale,)

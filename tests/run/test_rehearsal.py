"""A first run compiles in two processes, which changes nothing else."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")]

SCRIPT = """
import json, os, psutil, coalescence
from coalescence.kernels.compiling.cache import KernelCache

scenario = {"kind": "almost-infinite", "radius": 60, "dispersal": {"kind": "normal", "sigma": 2.0}}
config = {"edition": 3, "speciation": 1e-3, "scenario": scenario, "algorithm": {"kind": "independent"}}
children = set()
look = lambda _: children.update(psutil.Process().children())
summary = coalescence.simulate(config, seed=1, threads=2, progress=look)
found = {"fingerprint": summary.results[0].fingerprint, "copies": len(children), "left": psutil.Process().children()}
print(json.dumps(found | {"loaded": KernelCache.loaded, "compiled": KernelCache.compiled}))
"""


def run_once():
    environment = os.environ | {"COALESCENCE_CACHE": str(Path("cache").resolve())}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, check=True)
    assert not done.stderr
    return json.loads(done.stdout)


def test_a_copy_compiles_for_the_first_run_alone():
    first = run_once()
    second = run_once()
    assert first["copies"] == 1
    assert first["left"] == []
    assert first["loaded"] >= 3  # which only the copy can have put in the cache
    assert second["copies"] == second["compiled"] == 0
    assert first["fingerprint"] == second["fingerprint"]

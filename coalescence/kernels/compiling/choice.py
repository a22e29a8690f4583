"""Which compiler is used: our own, which builds on Numba's internals, or Numba's public one. Both give one result."""

import contextlib
import functools
import os
import subprocess
import sys
from pathlib import Path

import numba

from coalescence.errors import InputError
from coalescence.kernels.compiling.cache import cache_folder
from coalescence.kernels.compiling.reach import foundation_digest

VARIABLE = "COALESCENCE_COMPILER"
TESTED_NUMBAS = "0.67", "0.68"


def _passes_probe() -> bool:
    """Whether our compiler passes the probe.

    The probe has processes of its own, since it may crash. The second must find what the first has compiled.
    """
    command = [sys.executable, "-m", "coalescence.kernels.probe"]
    environment = os.environ | {VARIABLE: "own"}
    for expected in ([], ["--from-cache"]):
        probe = subprocess.run([*command, *expected], env=environment, input=b"", capture_output=True)
        if probe.returncode:
            return False
    return True


def _fits_new_numba() -> bool:
    """Try our compiler with a Numba that it has not met. Only a success is remembered, since a failure may pass."""
    folder = cache_folder()
    if folder is None:
        return False
    mark = Path(folder, f"fits-numba-{numba.__version__}-{foundation_digest()[:24]}")
    if mark.exists():
        return True
    if not _passes_probe():
        return False
    with contextlib.suppress(OSError):
        mark.touch()
    return True


@functools.cache
def uses_own_compiler() -> bool:
    """Whether kernels go through our compiler: as the user says, or else if it works with this Numba."""
    chosen = os.environ.get(VARIABLE)
    if chosen and chosen not in ("own", "public"):
        raise InputError(f"{VARIABLE} is '{chosen:.40}'. Set it to 'own' or 'public', or remove it.")
    if chosen:
        return chosen == "own"
    release = ".".join(numba.__version__.split(".")[:2])
    return release in TESTED_NUMBAS or _fits_new_numba()

"""`coalescence compile`: filling the cache of machine code by running examples."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Annotated

from typer import Argument

from coalescence.errors import InputError
from coalescence.examples import command_for, examples, write_example

# Between them, these have each kind of landscape and each common study.
USUAL = (
    "non-spatial",
    "spatially-implicit",
    "almost-infinite",
    "islands",
    "forest",
    "land-cover",
    "habitat-loss",
    "compare",
    "brief",
    "extinction-debt",
)


def _run_example(name: str, folder: Path) -> None:
    """Run an example in a process of its own, which leaves its kernels in the cache."""
    write_example(name, folder)
    command = command_for(name)
    few = ["--replicates", "1"] if command in ("simulate", "compare", "prioritise", "sweep") else []
    words = [sys.executable, "-m", "coalescence", command, "--json", "--quiet", *few]
    done = subprocess.run(words, cwd=folder, input=b"", capture_output=True)
    if done.returncode:
        raise InputError(f"the example '{name}' failed:\n{done.stderr.decode(errors='replace')}")


def compile(
    names: Annotated[
        list[str] | None,
        Argument(metavar="[EXAMPLE]...", help="By default, the usual kinds.", autocompletion=lambda: list(examples())),
    ] = None,
) -> None:
    """Compile for the kinds of model in some examples now, so that later runs start at once."""
    from coalescence.kernels.compiling.cache import cache_folder
    from coalescence.kernels.compiling.choice import uses_own_compiler

    if not (cache_folder() and uses_own_compiler()):
        from coalescence.checking.slow_paths import slow_paths

        raise InputError(f"nothing can be kept: {slow_paths()[-1]}")
    for name in names or USUAL:
        start = time.monotonic()
        with tempfile.TemporaryDirectory() as folder:
            _run_example(name, Path(folder))
        print(f"{name}: {time.monotonic() - start:.0f} s", flush=True)
    print(f"The machine code is in {cache_folder()}")

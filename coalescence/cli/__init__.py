"""The command line: each command parses its options, calls the Python interface, and prints."""

import contextlib
import gc
import io
import os
import sys
from typing import Annotated, NoReturn

import typer

from coalescence.cli.commands import (
    check,
    compare,
    compile,
    convert,
    expect,
    fit,
    forward,
    genetics,
    init,
    predict,
    prioritise,
    replay,
    report,
    resume,
    schema,
    simulate,
    sweep,
)
from coalescence.cli.failures import INTERRUPTED, handled
from coalescence.version import VERSION

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)
_STUDIES = compare.compare, genetics.genetics, sweep.sweep, fit.fit, predict.predict, prioritise.prioritise
_ON_RANKS = simulate.simulate, resume.resume, forward.forward, *_STUDIES  # which share their work under mpirun
for command in (
    init.init,
    check.check,
    simulate.simulate,
    compare.compare,
    genetics.genetics,
    sweep.sweep,
    fit.fit,
    predict.predict,
    prioritise.prioritise,
    forward.forward,
    report.report,
    expect.expect,
    replay.replay,
    resume.resume,
    convert.convert,
    compile.compile,
    schema.schema,
):
    app.command()(handled(command, ranks=command in _ON_RANKS))
app.command("prioritize", hidden=True)(handled(prioritise.prioritise, ranks=True))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"coalescence {VERSION}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Simulate neutral biodiversity: trace a sample's ancestry back, and see which species live where."""


def main() -> NoReturn:
    """Run the command line, and exit with the command's status."""
    # Starting up makes a great many objects that last, and the collector would only walk over them again.
    gc.set_threshold(200_000, 20, 20)
    # Our matrices are small, and starting a thread for each core of a large machine takes time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows gives a file or a pipe a code page, in which a minus sign would become a question mark.
            is_redirected = sys.platform == "win32" and not stream.isatty()
            stream.reconfigure(encoding="utf-8" if is_redirected else None, errors="replace")
    try:
        app(prog_name="coalescence")
    except SystemExit as exit_:
        if exit_.code == INTERRUPTED and "mpi4py" not in sys.modules:  # do not wait for kernels that still run
            with contextlib.suppress(OSError):
                sys.stdout.flush()
            os._exit(INTERRUPTED)
        gc.freeze()  # nor for a last collection
        raise
    raise AssertionError("Typer always exits")

"""The list of commands, and the one place where an expected error becomes a message."""

import atexit
import gc
import os
import sys

import typer

from sweep_core.errors import InputError
from sweep_slam.cli import (
    compare,
    compile,
    evaluate,
    evaluate_lines,
    explore,
    info,
    merge,
    play,
    run,
    simulate,
    terminal,
)

BAD_INPUT = 2

app = typer.Typer(
    help="Map what a laser or radar recorded, with interchangeable SLAM back ends.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
evaluation = typer.Typer(
    help="Score a result against a reference.", no_args_is_help=True, rich_markup_mode=None
)

for command in (
    simulate.demo,
    run.run,
    merge.merge,
    info.info,
    compare.compare,
    simulate.simulate,
    explore.explore,
    play.play,
    compile.compile,
):
    app.command()(command)
for score in (evaluate.trajectory, evaluate.grid, evaluate_lines.lines):
    evaluation.command()(score)
app.add_typer(evaluation, name="eval")


def main() -> None:
    """The `sweep-slam` command."""
    # The matrices here are small: further BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A run makes many objects and next to no cycles, so looking for those seldom pays.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)  # nor does it when the process ends
    try:
        app(prog_name="sweep-slam")
    except InputError as error:
        terminal.complain(str(error), "error")
        sys.exit(BAD_INPUT)

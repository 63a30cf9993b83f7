"""The list of commands, and the one place where an expected error becomes a message."""

import os
import sys
from importlib import import_module

import typer

from sweep_core.errors import InputError
from sweep_slam.cli import evaluate, run, simulate, terminal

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

app.command()(simulate.demo)
app.command()(run.run)
app.command()(simulate.simulate)
app.add_typer(evaluation, name="eval")
evaluation.command()(evaluate.trajectory)
evaluation.command()(evaluate.grid)
for _group, _module, _name in [
    (app, "info", "info"),
    (app, "explore", "explore"),
    (app, "compare", "compare"),
    (app, "play", "play"),
    (evaluation, "evaluate_lines", "lines"),
]:
    if os.path.exists(os.path.join(os.path.dirname(__file__), f"{_module}.py")):
        _group.command()(getattr(import_module(f"sweep_slam.cli.{_module}"), _name))


def main() -> None:
    """The `sweep-slam` command."""
    # The matrices here are small: further BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="sweep-slam")
    except InputError as error:
        terminal.complain(str(error), "error")
        sys.exit(BAD_INPUT)

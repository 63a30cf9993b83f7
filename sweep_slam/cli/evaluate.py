"""`sweep-slam eval trajectory` and `sweep-slam eval grid`."""

from pathlib import Path
from typing import Annotated

import typer

from sweep_slam.cli import options, terminal


def trajectory(
    estimate: Annotated[Path, typer.Argument(help="A TUM file.")],
    reference: Annotated[
        Path, typer.Argument(help="A TUM or .relations file, or Oxford's or Boreas's CSV.")
    ],
    as_json: options.JsonOption = False,
) -> None:
    """Score a path: relations error, or ATE, RPE and KITTI drift."""
    from sweep_slam.evaluation.trajectory import evaluate_trajectory
    from sweep_slam.outputs.transaction import reading

    with reading(estimate), reading(reference):
        terminal.show_scores(evaluate_trajectory(estimate, reference), as_json)


def grid(
    estimate: Annotated[Path, typer.Argument(help="A map's YAML file.")],
    reference: Annotated[Path, typer.Argument(help="The true map's YAML file.")],
    align: Annotated[bool, typer.Option(help="Lay the estimate on the reference first.")] = True,
    as_json: options.JsonOption = False,
) -> None:
    """Score an occupancy grid: wall error, precision, recall and coverage."""
    from sweep_slam.evaluation.grid import grid_scores
    from sweep_slam.outputs.map_server import read_map

    terminal.show_scores(grid_scores(read_map(estimate), read_map(reference), align), as_json)

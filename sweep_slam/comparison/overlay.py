"""Draws the paths of one recording's runs over each other."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from sweep_core.arrays import Array
from sweep_core.errors import InputError
from sweep_core.geometry import compose, inverse, transform_points
from sweep_slam.comparison.scoring import Standing
from sweep_slam.evaluation.trajectory import Reference, pair_by_stamp
from sweep_slam.outputs.tum import planar_poses

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255", "#999933")
_ALSO_RAN = "#b0b0b0"


def colour_of(rank: int) -> str:
    """The colour of the setting at this place, from 0, in the ranking."""
    return _COLOURS[rank] if rank < len(_COLOURS) else _ALSO_RAN


def draw_paths(standings: Sequence[Standing], reference: Reference | None) -> bytes:
    """A PNG of the paths, which all start at one pose. Empty if no run has one."""
    paths = [
        (rank, outcome.path)
        for rank, standing in enumerate(standings)
        for _, outcome in standing.runs
        if outcome.path is not None
    ]
    if not paths:
        return b""
    figure = Figure(figsize=(7.0, 5.0), dpi=130)
    axes = figure.add_subplot()
    for rank, rows in reversed(paths):  # the best on top
        axes.plot(rows[:, 1], rows[:, 2], color=colour_of(rank), linewidth=1.0)
    if (truth := _true_path(paths[0][1], reference)) is not None:
        axes.plot(*truth.T, "k--", linewidth=0.8, label="reference")
    axes.plot(*paths[0][1][0, 1:3], "ko", markersize=5, label="start")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(linewidth=0.3)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=2, frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", bbox_inches="tight", metadata={"Software": None})
    return picture.getvalue()


def _true_path(rows: Array, reference: Reference | None) -> Array | None:
    """The true positions (n, 2), moved so that they start where `rows` do."""
    if reference is None or reference.is_relations:
        return None
    try:
        estimated, true = map(planar_poses, pair_by_stamp(rows, reference.table))
    except InputError:
        return None
    placed = compose(estimated[0], inverse(true[0]))
    return transform_points(placed, np.ascontiguousarray(true[:, :2]))

"""Holds each beam of a scan against a grid: does the map bear it out, or speak against it?"""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.maps import FREE, OCCUPIED
from sweep_core.matching.matcher import UNKNOWN_COST

_AT_WALL, _AT_EDGE, _IN_UNKNOWN, _SHORT, _BEHIND_WALL, _THROUGH = range(6)
# A person or a new cupboard cuts a beam short. Only a wall that has gone lets one through.
_COSTS = np.array([0.0, 0.1, UNKNOWN_COST, 1.0, 1.0, 1.5])
_WALL_THICKNESS = 0.12  # metres into a drawn wall at which its real face may lie
_FEWEST_DEPTHS = 10


class BeamFit(NamedTuple):
    """What a map says of some beams. The shares are 0 where there are none."""

    costs: Array
    """(n,) from 0 for a beam that ends at a wall, over 0.5 in unknown space, to 1 and more."""
    explained: float
    """The share that end at a wall, or where free space ends."""
    short: float
    """The share that end in free space."""
    through: float
    """The share that pass through a wall."""
    depth: float
    """Mean metres that they reach past the edge of free space; NaN if too few tell."""

    @property
    def conflict(self) -> float:
        """The share that speak against the pose."""
        return self.short + self.through

    @property
    def refutes(self) -> bool:
        """Whether people and moved furniture are too weak an excuse."""
        if self.through > 0.3 and self.explained < 0.5:
            return True
        return self.conflict > max(0.3, 2 * self.explained)


@kernel
def judge_beams(
    cells: Array, distances: Array, resolution: float, pose: Pose, sensor: Array, cloud: Array
) -> tuple[Array, float, float, float, float]:
    """The fields of a `BeamFit`, for a cloud at `pose` in the grid's own frame.

    `distances` (rows, columns, 2) are centimetres to the nearest occupied cell, and to the
    nearest edge of free space.
    """
    c, s = math.cos(pose[2]), math.sin(pose[2])
    x = (pose[0] + c * sensor[0] - s * sensor[1]) / resolution
    y = (pose[1] + s * sensor[0] + c * sensor[1]) / resolution
    costs, counts = np.empty(len(cloud)), np.zeros(len(_COSTS))
    depth_sum, depths = 0.0, 0
    for i in range(len(cloud)):
        dx, dy = cloud[i, 0] - sensor[0], cloud[i, 1] - sensor[1]
        length = max(math.sqrt(dx * dx + dy * dy), 1e-6)
        facing = abs(dx * cloud[i, 2] + dy * cloud[i, 3]) / length
        dx, dy = (c * dx - s * dy) / length, (s * dx + c * dy) / length
        tolerance = 0.05 + 0.75 * resolution + 0.005 * length
        # A small error in the pose takes a grazing beam a long way along a wall.
        depth_allowed = (tolerance + _WALL_THICKNESS) / (max(facing, 0.1) if facing else 0.5)
        to_edge, to_wall = _cast(cells, x, y, dx, dy, (length + 2 * tolerance) / resolution)
        past_edge, past_wall = length - to_edge * resolution, length - to_wall * resolution
        column = math.floor(x + dx * length / resolution)
        row = math.floor(y + dy * length / resolution)
        inside = 0 <= row < cells.shape[0] and 0 <= column < cells.shape[1]
        at_wall = inside and distances[row, column, 0] < 100 * tolerance
        if past_wall > depth_allowed:
            verdict = _BEHIND_WALL if at_wall else _THROUGH
        elif at_wall:
            verdict = _AT_WALL
        elif inside and distances[row, column, 1] < 100 * tolerance:
            verdict = _AT_EDGE if past_edge < depth_allowed else _IN_UNKNOWN
        else:
            verdict = _SHORT if inside and cells[row, column] == FREE else _IN_UNKNOWN
        costs[i] = _COSTS[verdict]
        counts[verdict] += 1 / len(cloud)
        if facing > 0.7 and abs(past_edge) < 1.5 * tolerance:
            depth_sum, depths = depth_sum + facing * past_edge, depths + 1
    return (
        costs,
        counts[_AT_WALL] + counts[_AT_EDGE],
        counts[_SHORT],
        counts[_BEHIND_WALL] + counts[_THROUGH],
        depth_sum / depths if depths >= _FEWEST_DEPTHS else math.nan,
    )


@kernel
def _cast(
    cells: Array, x: float, y: float, dx: float, dy: float, reach: float
) -> tuple[float, float]:
    """How far a beam gets before it leaves free space, and before a wall. Lengths are in cells."""
    column, row = math.floor(x), math.floor(y)
    per_column, per_row = 1 / max(abs(dx), 1e-9), 1 / max(abs(dy), 1e-9)
    next_column, next_row = (
        abs(column + (dx > 0) - x) * per_column,
        abs(row + (dy > 0) - y) * per_row,
    )
    to_edge = math.inf
    while min(next_column, next_row) < reach:
        distance = min(next_column, next_row)
        if next_column < next_row:
            column, next_column = column + (1 if dx > 0 else -1), next_column + per_column
        else:
            row, next_row = row + (1 if dy > 0 else -1), next_row + per_row
        inside = 0 <= row < cells.shape[0] and 0 <= column < cells.shape[1]
        if not inside or cells[row, column] != FREE:
            to_edge = min(to_edge, distance)
            # What stands this close to the sensor is a speck in the map, or the robot itself.
            if inside and cells[row, column] == OCCUPIED and distance > 2.0:
                return to_edge, distance
    return to_edge, math.inf

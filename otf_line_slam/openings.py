"""Where along each line there is wall, by the beams that end on it and those that pass through.

Observations only ever lengthen a line. This takes back what they overshot, and opens a doorway
that a line has come to span. Evidence is an int8 for each cell along a line.
"""

import math

import numpy as np

from otf_line_slam.sectors import RANGE, SENSOR_X, SENSOR_Y, X, Y
from sweep_core.arrays import Array, Pose, kernel

CELL, CELLS = 0.1, 1024
"""Metres, and the count: a line is taken to be solid beyond 51 m from its pose."""

_SURE = 6  # evidence saturates here, so that a door may open later
_THICKNESS = 0.05  # metres from a line within which a beam ends on it, besides noise
_DEPTH = 0.15  # metres behind it beyond which a beam went through
_GRAZING = 0.25  # the sine of the flattest beam whose crossing can be placed
_NARROWEST = 3  # open cells that make a doorway


@kernel
def weigh(
    evidence: Array, extent: Array, line: Pose, vehicle: Pose, beams: Array, noise: float
) -> None:
    """Count a sector's beams, in the frame of `vehicle`, for and against one line."""
    c, s = math.cos(line[2] - vehicle[2]), math.sin(line[2] - vehicle[2])
    dx, dy = vehicle[0] - line[0], vehicle[1] - line[1]
    depth = math.cos(line[2]) * dx + math.sin(line[2]) * dy
    place = math.cos(line[2]) * dy - math.sin(line[2]) * dx
    votes = np.zeros(CELLS, np.int8)
    for i in range(len(beams) if depth < 0 else 0):
        x, y, from_x, from_y = beams[i, X], beams[i, Y], beams[i, SENSOR_X], beams[i, SENSOR_Y]
        end_depth, end_place = depth + c * x + s * y, place + c * y - s * x
        start_depth, start_place = depth + c * from_x + s * from_y, place + c * from_y - s * from_x
        rise, run = end_depth - start_depth, end_place - start_place
        if abs(end_depth) < _THICKNESS + 2 * noise and beams[i, RANGE] > 0:
            if extent[0] - CELL < end_place < extent[1] + CELL:
                votes[_cell(end_place)] = 2
        elif start_depth < 0 and end_depth > _DEPTH + 3 * noise and rise > _GRAZING * abs(run):
            crossing = start_place - start_depth * run / rise
            if extent[0] < crossing < extent[1] and not votes[_cell(crossing)]:
                votes[_cell(crossing)] = -1
    for cell in range(max(_cell(extent[0]) - 1, 1), min(_cell(extent[1]) + 2, CELLS - 1)):
        evidence[cell] = min(max(evidence[cell] + votes[cell], -_SURE), _SURE)


@kernel
def _cell(place: float) -> int:
    return min(max(math.floor(place / CELL) + CELLS // 2, 0), CELLS - 1)


@kernel
def solid_parts(evidence: Array, extent: Array) -> Array:
    """The stretches (k, 2) of `extent` that are wall. Cells that no beam has met count as wall."""
    first, last = _cell(extent[0]), _cell(extent[1])
    parts, count = np.empty((last - first + 2, 2)), 0
    start, end, open_cells = extent[0], -math.inf, 0
    for cell in range(first, last + 1):
        edge = (cell - CELLS // 2) * CELL
        if evidence[cell] < 0:
            open_cells += 1
        elif evidence[cell] > 0 or cell in (0, CELLS - 1):
            if open_cells >= _NARROWEST and end > start:
                parts[count, 0], parts[count, 1] = start, end
                count, end = count + 1, -math.inf
            if open_cells and end < start:
                start = edge
            end, open_cells = edge + CELL, 0
    end = min(end, extent[1]) if open_cells else extent[1]
    parts[count, 0], parts[count, 1] = start, end
    return parts[: count + (end > start)]


def combine(kept: Array, lost: Array, shift: float) -> None:
    """Fill the blanks of one line's evidence from a line whose pose lies `shift` along it."""
    cells = np.flatnonzero(lost)
    moved = np.clip(cells + round(shift / CELL), 0, CELLS - 1)
    kept[moved] = np.where(kept[moved], kept[moved], lost[cells])

"""The figures of merit of Antunes et al., for a run in the simulated square corridor."""

from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array
from sweep_core.geometry import between, transform_points
from sweep_core.lines import across, fit_line
from sweep_core.maps import Segment
from sweep_slam import Result
from sweep_slam.simulation.scenarios.corridor import SIDE, WIDTH
from sweep_slam.simulation.simulation import EPOCH, Simulation

_SHORTEST_WALL = 1.2  # metres; the back of a doorway is shorter
_CLOSED = (0.1, np.radians(2.0))
_REVISITED = (3.5, WIDTH / 2)  # a place that is passed on setting out and again after the lap


class CorridorScores(NamedTuple):
    """Errors in metres."""

    closed: bool
    """Whether `gap` is under 0.1 m, with the heading within 2°."""
    gap: float
    """Of the pose after the lap, seen from the first pass of the same place."""
    side: float
    """Mean over the four sides, from corner to corner. NaN if a wall is missing."""
    width: float
    """Mean over the four sides, at their middles."""


def corridor_scores(result: Result, simulation: Simulation) -> CorridorScores:
    """Score a run of one of the `corridor` scenarios."""
    truth = simulation.drive.at(result.stamps - EPOCH)
    distances, half = np.hypot(*(truth[:, :2] - _REVISITED).T), len(truth) // 2
    out, back = distances[:half].argmin(), half + distances[half:].argmin()
    error = between(between(truth[out], truth[back]), between(*result.poses[[out, back]]))
    gap = float(np.hypot(*error[:2]))
    closed = bool(gap < _CLOSED[0] and abs(error[2]) < _CLOSED[1])
    return CorridorScores(closed, gap, *_shape_errors(result.map.segments or [], truth[0]))


def _shape_errors(segments: list[Segment], start: Array) -> tuple[float, float]:
    walls = _eight_walls(segments, start)
    if len(walls) < 8:
        return np.nan, np.nan
    corners = [_crossing(walls[side, True], walls[(side + 1) % 4, True]) for side in range(4)]
    sides = [np.hypot(*(corners[side] - corners[side - 1])) for side in range(4)]
    middles = [(corners[side] + corners[side - 1]) / 2 for side in range(4)]
    widths = [abs(across(walls[side, False], *middles[side])) for side in range(4)]
    return float(np.abs(np.array(sides) - SIDE).mean()), float(
        np.abs(np.array(widths) - WIDTH).mean()
    )


def _eight_walls(segments: list[Segment], start: Array) -> dict[tuple[int, bool], Array]:
    """A line through all segments of each wall, by its side and whether it is the outer one."""
    points: dict[tuple[int, bool], list[Array]] = {}
    for segment in segments:
        a, b = transform_points(start, np.array([segment.start, segment.end])) - SIDE / 2
        if (length := np.hypot(*(b - a))) >= _SHORTEST_WALL:
            side = round(np.angle((a + b) @ [1, 1j]) / (np.pi / 2)) % 4
            heading = np.angle((b - a) @ [1, 1j] / 1j ** (side + 1))
            if abs(np.cos(heading)) > 0.9:
                samples = np.linspace(a, b, round(10 * length))
                points.setdefault((side, bool(np.cos(heading) > 0)), []).append(samples)
    stacked = {wall: np.vstack(samples) for wall, samples in points.items()}
    return {wall: fit_line(p, np.ones(len(p)))[0] for wall, p in stacked.items()}


def _crossing(a: Array, b: Array) -> Array:
    normals = [[np.cos(line[1]), np.sin(line[1])] for line in (a, b)]
    return np.linalg.solve(normals, [a[0], b[0]])

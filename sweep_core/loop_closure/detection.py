"""Searches old parts of the map for the present place, within the graph's own uncertainty."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.covariance import invert_symmetric, position_deviations
from sweep_core.geometry import between, compose, inverse, transform_points
from sweep_core.loop_closure.keyframes import NEIGHBOURS, Keyframes
from sweep_core.loop_closure.pose_graph import Constraint
from sweep_core.mapping.occupancy import CountingGrid, cropped, extent_of
from sweep_core.maps import FREE, OCCUPIED, Raster
from sweep_core.registration.correlative import FULL_SCORE, CorrelativeSearch, Window
from sweep_core.registration.point_map import PointMap

_CELL = 0.15
_BESIDE_WALL, _ON_UNKNOWN = 170, 60  # unknown space neither bears out a pose nor refutes it
_MOST_QUERY_POINTS, _SIGHT = 250, 15.0
_SHORTEST_QUERY, _LONGEST_QUERY = 5, 24  # keyframes
_MOST_REFERENCE_KEYFRAMES = 250
_SIGMAS = 3.5
_LIKELY, _GATE = 5.0, 12.0  # squared Mahalanobis distance
_WIDEST_REACH = 40.0
_NEARBY = 1.5  # metres between two paths at which they still see the same place
_LEAST_SCORE, _GOOD_SCORE = 0.48, 0.65
# Points that may lie in free space for each at a wall: in a good fit, in one with little
# overlap, and in one that is unlikely by the graph.
_FLAWS_IF_GOOD, _FLAWS_IF_PARTIAL, _FLAWS_IF_UNLIKELY = 0.2, 0.08, 0.04
# A fit is ambiguous if another, this far or this much turned from it, scores within the margin.
_PEAKS_APART, _PEAK_MARGIN = (0.7, 0.12), 0.06
_LEAST_COVARIANCE = np.diag([0.15, 0.15, 0.02]) ** 2
_QUERY_DEFORMATION = np.diag([0.05, 0.05, 0.01]) ** 2


def within_reach(poses: Array, covariances: Array, pose: Pose) -> Array:
    """(n,) whether a robot thought to be at `pose` may in truth be beside each of `poses`."""
    dx, dy = (poses[:, :2] - pose[:2]).T
    deviation = (_NEARBY / 2) ** 2
    xx, xy, yy = (
        covariances[:, 0, 0] + deviation,
        covariances[:, 0, 1],
        covariances[:, 1, 1] + deviation,
    )
    squared = (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / (xx * yy - xy * xy)
    return (squared < _SIGMAS**2) & (np.hypot(dx, dy) < _WIDEST_REACH)


def window_round(covariances: Array) -> tuple[float, float]:
    """The metres and radians to search either way, for the worst of `covariances` (n, 3, 3)."""
    reach = min(_SIGMAS * position_deviations(covariances).max() + 0.6, _WIDEST_REACH)
    return reach, _SIGMAS * math.sqrt(covariances[:, 2, 2].max()) + 0.04


def detect_loop(keyframes: Keyframes, candidates: Array, covariances: Array) -> Constraint | None:
    """Constrain the newest keyframe to one of `candidates`, if just one place there fits it.

    `covariances` are the newest keyframe's, seen from each node.
    """
    graph = keyframes.graph
    newest = len(graph) - 1
    pose = graph.poses[newest]
    reach, turn = window_round(covariances[candidates])
    # The wider the window, the more it takes to tell one place in it from another.
    length = min(_SHORTEST_QUERY + int(reach), _LONGEST_QUERY)
    oldest = max(newest - length, keyframes.unbroken_from, int(candidates.max()) + 1)
    points = _query(keyframes, np.arange(oldest, newest + 1))
    grid = _reference(keyframes, candidates, oldest, reach)
    search = CorrelativeSearch(grid, _ON_UNKNOWN, np.hypot(*points.T).max(initial=0.0) + _CELL)
    peaks = search.peaks(points, Window(pose, reach + _PEAKS_APART[0], turn), 2, _PEAKS_APART, 0.85)
    if not peaks or (best := peaks[0]).score < _LEAST_SCORE:
        return None
    if len(peaks) > 1 and peaks[1].score > best.score - _PEAK_MARGIN:
        return None
    scores = grid.values_at(transform_points(best.pose, points), _ON_UNKNOWN)
    at_walls, in_free = np.mean(scores >= _BESIDE_WALL), np.mean(scores == 0)
    if in_free > at_walls * (_FLAWS_IF_GOOD if best.score > _GOOD_SCORE else _FLAWS_IF_PARTIAL):
        return None
    distances = np.hypot(*(graph.poses[candidates, :2] - best.pose[:2]).T)
    old = int(candidates[distances.argmin()])
    measured = keyframes.constraint(old, newest, best.pose, oldest)
    if measured is None and math.cos(best.pose[2] - graph.poses[old, 2]) < 0:
        measured = _constrain_whole_query(keyframes, old, oldest, best.pose)
    if measured is None:
        return None
    found = compose(graph.poses[old], measured[0].step)
    shift = np.r_[found[:2] - pose[:2], between(pose, found)[2]]
    gate = _GATE if in_free < _FLAWS_IF_UNLIKELY * at_walls else _LIKELY
    return (
        measured[0]
        if shift @ np.linalg.solve(covariances[old] + _LEAST_COVARIANCE, shift) < gate
        else None
    )


def _constrain_whole_query(
    keyframes: Keyframes, old: int, oldest: int, start: Pose
) -> tuple[Constraint, float] | None:
    """A laser that looks ahead, and comes back the other way, shares little with any one view."""
    poses, newest, surfaces = keyframes.graph.poses, len(keyframes.graph) - 1, PointMap()
    for node in range(oldest, newest + 1):
        cloud = keyframes.clouds[node]
        near = cloud[(np.hypot(cloud[:, 0], cloud[:, 1]) < _SIGHT / 2) & cloud[:, 2:].any(axis=1)]
        surfaces.add(near, between(poses[newest], poses[node]))
    cloud = surfaces.points.copy()
    if (
        measured := keyframes.constraint(old, newest, start, oldest, cloud, _LONGEST_QUERY)
    ) is None:
        return None
    covariance = invert_symmetric(measured[0].information) + _QUERY_DEFORMATION
    return measured[0]._replace(information=invert_symmetric(covariance)), measured[1]


def _query(keyframes: Keyframes, nodes: Array) -> Array:
    """The walls that `nodes` saw, evenly thinned, in the frame of the last."""
    grid = _drawn(keyframes, nodes)
    walls = grid.centres(grid.cells == OCCUPIED)
    chosen = np.linspace(0, len(walls) - 1, min(len(walls), _MOST_QUERY_POINTS)).astype(int)
    return transform_points(inverse(keyframes.graph.poses[nodes[-1]]), walls[chosen])


def _reference(keyframes: Keyframes, candidates: Array, before: int, reach: float) -> Raster:
    """What a point earns on each cell of the map round `candidates`."""
    graph = keyframes.graph
    around = np.unique(candidates[:, None] + np.arange(-3 * NEIGHBOURS, 3 * NEIGHBOURS + 1))
    nodes = np.unique(graph.hosts[around[(around >= 0) & (around < before)]])
    away = np.hypot(*(graph.poses[nodes, :2] - graph.poses[-1, :2]).T)
    nodes = nodes[away < reach * math.sqrt(2) + _SIGHT]
    grid = _drawn(keyframes, nodes[:: len(nodes) // _MOST_REFERENCE_KEYFRAMES + 1])
    return Raster(_scores(grid.cells), grid.resolution, grid.origin)


@kernel
def _scores(cells: Array) -> Array:
    """`cells` have a rim that is unknown."""
    scores = np.full(cells.shape, _ON_UNKNOWN, dtype=np.uint8)
    for row in range(1, cells.shape[0] - 1):
        for column in range(1, cells.shape[1] - 1):
            if cells[row, column] == FREE and scores[row, column] == _ON_UNKNOWN:
                scores[row, column] = 0
            elif cells[row, column] == OCCUPIED:
                for r in range(row - 1, row + 2):
                    for c in range(column - 1, column + 2):
                        scores[r, c] = max(scores[r, c], _BESIDE_WALL)
                scores[row, column] = FULL_SCORE
    return scores


def _drawn(keyframes: Keyframes, nodes: Array) -> Raster:
    graph = keyframes.graph
    grid = CountingGrid(_CELL)
    scans = []
    for node in nodes.tolist():
        points = _in_sight(keyframes.sensor, keyframes.clouds[node])
        scans.append(transform_points(graph.poses[node], points))
    grid.cover(*extent_of(np.concatenate(scans)))
    for scan in scans:
        grid.count(scan[0], scan[1:])
    return cropped(grid.cells())


@kernel
def _in_sight(sensor: Array, cloud: Array) -> Array:
    """(1 + m, 2) the sensor, and the nearer points."""
    points, count = np.empty((1 + len(cloud), 2)), 1
    points[0, 0], points[0, 1] = sensor[0], sensor[1]
    for i in range(len(cloud)):
        if cloud[i, 0] ** 2 + cloud[i, 1] ** 2 < _SIGHT**2:
            points[count, 0], points[count, 1], count = cloud[i, 0], cloud[i, 1], count + 1
    return points[:count]

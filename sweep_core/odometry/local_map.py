"""The map that scan odometry matches against: points for ICP, and grids that know free space."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.covariance import invert_symmetric, rotate_covariance
from sweep_core.geometry import between, compose, wrap_angle
from sweep_core.mapping.log_odds import GridPyramid, evidence
from sweep_core.measurements import Scan
from sweep_core.odometry.motion_model import Guess
from sweep_core.registration.correlative import FULL_SCORE, CorrelativeSearch, Window
from sweep_core.registration.degeneracy import constrains_turn, degenerate_direction
from sweep_core.registration.icp import POINT_VARIANCE, WIDE_SCALE, point_to_line_icp
from sweep_core.registration.normals import estimate_normals
from sweep_core.registration.point_map import PointMap

_SPACING = 0.8  # cells; nearer points of a scan are averaged
# The information with which a guess is kept along a degenerate direction: if a sensor measured
# it, and if it only continues the last motion.
_HOLD, _LIGHT_HOLD = 1e5, 800.0

_SEARCH_WINDOW = (1.0, 1.2, 0.027)  # metres, radians, and score for each metre
_SEARCH_POINTS, _SEARCH_SIGHT, _SEARCH_RESULTS = 60, 20.0, 5
_ON_UNKNOWN = 2 * FULL_SCORE // 3


class Fit(NamedTuple):
    """Where a scan lies on the map, from one start."""

    pose: Pose
    covariance: Array
    degenerate: float
    """The heading in the map along which the scan constrains nothing; NaN if there is none."""
    log_odds: Array
    """(n,) of the map at each point."""
    at_wall: float
    in_free: float
    """The shares of points at a wall, and in space known to be free."""

    @property
    def score(self) -> float:
        """From -1 to 1."""
        return self.at_wall - self.in_free


class LocalMap:
    """Holds the scans that are added to it, at fixed poses. A subclass may match its own way."""

    def __init__(self, grids: GridPyramid | None = None) -> None:
        self.grids = grids or GridPyramid(0.05, 3, 0.4, 0.9)
        self.points = PointMap()

    def cloud_of(self, points: Array, hit: Array, sensor: Array) -> Array:
        """A scan's de-skewed `points` (n, 2), as they are matched."""
        return estimate_normals(points, hit, sensor, _SPACING * self.grids.resolution)

    def cloud_of_scan(self, scan: Scan, points: Array) -> tuple[Array, Array | None]:
        """As `cloud_of`; and, for several lasers, where each point (m, 3) was seen from."""
        if not scan.lasers:
            return self.cloud_of(points, scan.hit, scan.origin), None
        clouds = [self.cloud_of(points[beams], scan.hit[beams], at) for beams, at in scan.lasers]
        origins = np.repeat([at for _, at in scan.lasers], list(map(len, clouds)), axis=0)
        return np.vstack(clouds), origins

    def add(self, pose: Pose, sensor: Array, cloud: Array, static: Array) -> None:
        """Add a scan's cloud, of which `static` is the part not seen to have moved."""
        self.grids.add(pose, sensor, cloud)
        self.points.add(static, pose)

    def fit(self, cloud: Array, last_pose: Pose, guess: Guess) -> Fit:
        """Match a scan, starting from a guess at the step from `last_pose`."""
        grids = self.grids
        return Fit(
            *_fit(
                grids.cells, grids.corner, grids.resolution, *self.points.index, cloud, last_pose,
                guess.step, (guess.shift_deviation, guess.turn_deviation, guess.measured),
            )
        )  # fmt: skip

    def search(self, cloud: Array, last_pose: Pose, guess: Guess) -> Iterator[Guess]:
        """The few most promising steps in a wide window round a guess, by the coarsest grid."""
        window = Window(compose(last_pose, guess.step), *_SEARCH_WINDOW)
        points = cloud[:: max(len(cloud) // _SEARCH_POINTS, 1), :2]
        grid = self.grids.coarsest_round(window.centre, _SEARCH_SIGHT + window.reach)
        # Overlap alone must not win, so free space costs twice what a wall earns.
        scores = np.array((0, _ON_UNKNOWN, FULL_SCORE), np.uint8)[np.sign(grid.cells) + 1]
        search = CorrelativeSearch(replace(grid, cells=scores), _ON_UNKNOWN, _SEARCH_SIGHT)
        apart = (1.5 * grid.resolution, 0.1)
        for peak in search.peaks(points, window, _SEARCH_RESULTS, apart, 0.7):
            step = between(last_pose, peak.pose)
            yield guess._replace(step=step, shift_deviation=0.2, turn_deviation=0.2)


@kernel
def prior_of(guess: tuple[float, float, bool], cloud: Array, degenerate: float) -> Array:
    """The information (3, 3), in the scan's frame, of a guess's deviations and `measured`.

    Noisy normals would drag the pose along a `degenerate` bearing, so the guess is held there.
    """
    shift_deviation, turn_deviation, measured = guess
    prior = np.zeros((3, 3))
    prior[0, 0] = prior[1, 1] = shift_deviation**-2
    prior[2, 2] = turn_deviation**-2
    if math.isnan(degenerate):
        return prior
    prior[0, 0] += _HOLD if measured else _LIGHT_HOLD
    if measured and not constrains_turn(cloud, degenerate):
        prior[2, 2] += _HOLD
    return rotate_covariance(degenerate, prior)


@kernel
def refine(
    points: Array, heads: Array, links: Array, cloud: Array, rough: Pose, start: Pose,
    guess: tuple[float, float, bool], degenerate: float, scale: float,
) -> tuple[Pose, Array, float]:  # fmt: skip
    """The pose by ICP from `rough`, its information in the map's axes, and `degenerate` anew."""
    for _ in range(2):
        prior = prior_of(guess, cloud, degenerate)
        pose, hessian, _, _, unmatched = point_to_line_icp(
            points, heads, links, cloud, rough, start, POINT_VARIANCE * prior, scale
        )
        if math.isnan(unmatched) or not math.isnan(degenerate):
            break
        degenerate = unmatched  # what faces that way is new, or has moved
        if not guess[2]:  # only a measured guess is better than that match
            break
    return pose, rotate_covariance(pose[2], hessian / POINT_VARIANCE + prior), degenerate


@kernel
def _fit(
    pyramid: Array, corner: Array, resolution: float, points: Array, heads: Array, links: Array,
    cloud: Array, last_pose: Pose, step: Pose, guess: tuple[float, float, bool],
) -> tuple[Pose, Array, float, Array, float, float]:  # fmt: skip
    start, degenerate = compose(last_pose, step), degenerate_direction(cloud)
    pose, information, degenerate = refine(
        points, heads, links, cloud, start, start, guess, degenerate, WIDE_SCALE
    )
    pose[2] = wrap_angle(pose[2])
    log_odds, at_wall, in_free = evidence(pyramid, corner, resolution, cloud, pose)
    return pose, invert_symmetric(information), degenerate + pose[2], log_odds, at_wall, in_free

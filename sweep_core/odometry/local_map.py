"""The map that scan odometry matches against: points for ICP, and grids that know free space."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose, kernel
from sweep_core.covariance import invert_symmetric, rotate_covariance
from sweep_core.geometry import between, compose, wrap_angle
from sweep_core.mapping.log_odds import GridPyramid, coarse_scores, evidence
from sweep_core.odometry.motion_model import Guess
from sweep_core.registration.degeneracy import degenerate_direction
from sweep_core.registration.icp import POINT_VARIANCE, WIDE_SCALE, point_to_line_icp
from sweep_core.registration.normals import estimate_normals, transform_cloud
from sweep_core.registration.point_map import PointMap

_SPACING = 0.8  # cells; nearer points of a scan are averaged
# The information with which a guess is kept along a degenerate direction: if a sensor measured
# it, and if it only continues the last motion.
_HOLD, _LIGHT_HOLD = 1e5, 800.0

_SEARCH_TURNS, _SEARCH_REACH = np.linspace(-1.2, 1.2, 35), 1.0  # radians, metres
_MOST_SEARCH_CELLS, _SEARCH_RESULTS = 8, 5
_DISTANCE_COST = 0.08  # score for each metre, so that the nearest of equal fits comes first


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
        self.points = PointMap(np.empty((0, 4)))

    def cloud_of(self, points: Array, hit: Array, sensor: Array) -> Array:
        """A scan's de-skewed `points` (n, 2), as they are matched."""
        return estimate_normals(points, hit, sensor, _SPACING * self.grids.resolution)

    def add(self, pose: Pose, sensor: Array, cloud: Array, static: Array) -> None:
        """Add a scan's cloud, of which `static` is the part not seen to have moved."""
        self.grids.add(pose, sensor, cloud)
        self.points.add(transform_cloud(pose, static))

    def fit(self, cloud: Array, last_pose: Pose, guess: Guess) -> Fit:
        """Match a scan, starting from a guess at the step from `last_pose`."""
        grids = self.grids
        return Fit(
            *_fit(
                grids.cells, grids.corner, grids.resolution, *self.points.index, cloud, last_pose,
                guess.step, guess.shift_deviation, guess.turn_deviation, guess.measured,
            )
        )  # fmt: skip

    def search(self, cloud: Array, last_pose: Pose, guess: Guess) -> Iterator[Guess]:
        """The few most promising steps in a wide window round a guess, by the coarsest grid."""
        grids, centre = self.grids, compose(last_pose, guess.step)
        size = grids.resolution * 2 ** (len(grids.cells) - 1)
        reach = min(math.ceil(_SEARCH_REACH / size), _MOST_SEARCH_CELLS)
        scores = coarse_scores(
            grids.cells[-1], grids.corner, size, cloud, centre, _SEARCH_TURNS, reach
        )
        shifts = size * np.arange(-reach, reach + 1)
        scores -= _DISTANCE_COST * np.hypot(shifts, shifts[:, None])
        for _ in range(_SEARCH_RESULTS):
            peak = np.unravel_index(scores.argmax(), scores.shape)
            scores[tuple(slice(max(index - 1, 0), index + 2) for index in peak)] = -np.inf
            pose = centre + np.array((shifts[peak[2]], shifts[peak[1]], _SEARCH_TURNS[peak[0]]))
            yield guess._replace(
                step=between(last_pose, pose), shift_deviation=0.2, turn_deviation=0.2
            )


@kernel
def prior_of(
    cloud: Array, shift_deviation: float, turn_deviation: float, measured: bool
) -> tuple[Array, float]:
    """A guess's information (3, 3) and the scan's degenerate bearing, both in the scan's frame.

    Noisy normals would drag the pose along a degenerate direction, so the guess is held there.
    """
    prior = np.zeros((3, 3))
    prior[0, 0] = prior[1, 1] = shift_deviation**-2
    prior[2, 2] = turn_deviation**-2
    degenerate = degenerate_direction(cloud)
    if not math.isnan(degenerate):
        prior[0, 0] += _HOLD if measured else _LIGHT_HOLD
        prior = rotate_covariance(degenerate, prior)
    return prior, degenerate


@kernel
def refine(
    points: Array, heads: Array, links: Array, cloud: Array, rough: Pose, start: Pose,
    prior: Array, scale: float,
) -> tuple[Pose, Array]:  # fmt: skip
    """The pose by ICP from `rough`, held to `start`; and its information in the map's axes."""
    pose, hessian, _, _ = point_to_line_icp(
        points, heads, links, cloud, rough, start, POINT_VARIANCE * prior, scale
    )
    return pose, rotate_covariance(pose[2], hessian / POINT_VARIANCE + prior)


@kernel
def _fit(
    pyramid: Array, corner: Array, resolution: float, points: Array, heads: Array, links: Array,
    cloud: Array, last_pose: Pose, step: Pose, shift_deviation: float, turn_deviation: float,
    measured: bool,
) -> tuple[Pose, Array, float, Array, float, float]:  # fmt: skip
    start = compose(last_pose, step)
    prior, degenerate = prior_of(cloud, shift_deviation, turn_deviation, measured)
    pose, information = refine(points, heads, links, cloud, start, start, prior, WIDE_SCALE)
    pose[2] = wrap_angle(pose[2])
    log_odds, at_wall, in_free = evidence(pyramid, corner, resolution, cloud, pose)
    return pose, invert_symmetric(information), degenerate + start[2], log_odds, at_wall, in_free

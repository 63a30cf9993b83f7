"""The map that scans are matched against: the paper's grids, and averaged surfaces."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hector_mapping.grids import GridPyramid
from hector_mapping.matcher import coarse_scores, evidence, match
from hector_mapping.parameters import HectorParameters
from sweep_core.arrays import Array, Pose, kernel
from sweep_core.geometry import between, compose, wrap_angle
from sweep_core.motion import Guess
from sweep_core.surface_map import SurfaceMap, align_outline
from sweep_core.surfaces import invert_symmetric, move_outline, turn_covariance

# The σ² of equation 15 is 1 for the grids' residuals, and this for a distance from a surface.
_POINT_VARIANCE = 0.04**2
_FEWEST_FACING = 1.5  # points that must face along a direction for the scan to fix it
# The information with which a guess is kept along a direction that is not fixed: if a sensor
# measured it, and if it only continues the last motion.
_HOLD, _LIGHT_HOLD = 1e5, 800.0

_SEARCH_TURNS, _SEARCH_REACH = np.linspace(-1.2, 1.2, 35), 1.0  # radians, metres
_MOST_SEARCH_CELLS, _SEARCH_RESULTS = 8, 5
_DISTANCE_COST = 0.08  # score for each metre, so that the nearest of equal fits comes first


class Fit(NamedTuple):
    """Where a scan lies on the map, from one start."""

    pose: Pose
    covariance: Array
    log_odds: Array
    """(n,) of the map at each point."""
    at_wall: float
    in_free: float
    """The shares of points at a wall, and in space known to be free."""
    blind_heading: float
    """The direction in the map along which the scan fixes nothing; NaN if there is none."""

    @property
    def score(self) -> float:
        """From -1 to 1."""
        return self.at_wall - self.in_free


class MatchingMap:
    """Holds the scans that are added to it, at fixed poses."""

    def __init__(self, parameters: HectorParameters, resolution: float) -> None:
        self.grids = GridPyramid(
            resolution, parameters.levels, parameters.update_free, parameters.update_occupied
        )
        self._surfaces = SurfaceMap(np.empty((0, 4)))
        self._uses_surfaces = parameters.surfaces
        self._index = self._surfaces.index

    def add(self, pose: Pose, sensor: Array, outline: Array, still: Array) -> None:
        """Add a scan's outline, of which `still` is the part not seen to have moved."""
        self.grids.add(pose, sensor, outline)
        if self._uses_surfaces:
            self._surfaces.add(move_outline(pose, still))
            self._index = self._surfaces.index

    def fit(self, outline: Array, last_pose: Pose, guess: Guess) -> Fit:
        """Match a scan, starting from a guess."""
        grids, hold = self.grids, _HOLD if guess.measured else _LIGHT_HOLD
        return Fit(
            *_fit(
                grids.cells, grids.corner, grids.resolution, *self._index, self._uses_surfaces,
                outline, last_pose, guess.step, guess.shift_deviation, guess.turn_deviation, hold,
            )
        )  # fmt: skip

    def search(self, outline: Array, last_pose: Pose, guess: Guess) -> Iterator[Guess]:
        """The few most promising steps in a wide window round a guess, by the coarsest grid."""
        grids, centre = self.grids, compose(last_pose, guess.step)
        size = grids.resolution * 2 ** (len(grids.cells) - 1)
        reach = min(math.ceil(_SEARCH_REACH / size), _MOST_SEARCH_CELLS)
        scores = coarse_scores(
            grids.cells[-1], grids.corner, size, outline, centre, _SEARCH_TURNS, reach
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
def _fit(
    pyramid: Array, corner: Array, resolution: float, patches: Array, heads: Array, links: Array,
    uses_surfaces: bool, outline: Array, last_pose: Pose, step: Pose, shift_deviation: float,
    turn_deviation: float, hold: float,
) -> tuple[Pose, Array, Array, float, float, float]:  # fmt: skip
    start = compose(last_pose, step)
    prior = np.zeros((3, 3))
    prior[0, 0] = prior[1, 1] = shift_deviation**-2
    prior[2, 2] = turn_deviation**-2
    blind = _blind_direction(outline)
    if not math.isnan(blind):
        prior[0, 0] += hold
        prior = turn_covariance(blind, prior)

    finest = 1 if uses_surfaces and len(pyramid) > 1 else 0
    in_map = turn_covariance(start[2], prior)
    pose, information = match(pyramid, corner, resolution, finest, outline, start, in_map)
    if uses_surfaces:
        held = _POINT_VARIANCE * prior
        pose, hessian, _, _ = align_outline(
            patches, heads, links, outline, pose, start, held, resolution
        )
        information = turn_covariance(pose[2], hessian / _POINT_VARIANCE + prior)
    pose[2] = wrap_angle(pose[2])
    log_odds, at_wall, in_free = evidence(pyramid, corner, resolution, outline, pose)
    return pose, invert_symmetric(information), log_odds, at_wall, in_free, blind + start[2]


@kernel
def _blind_direction(outline: Array) -> float:
    """The bearing along which next to no surface faces, as in a bare corridor; else NaN."""
    xx = xy = yy = 0.0
    for i in range(len(outline)):
        nx, ny = outline[i, 2], outline[i, 3]
        xx, xy, yy = xx + nx * nx, xy + nx * ny, yy + ny * ny
    bearing = 0.5 * (math.atan2(2 * xy, xx - yy) + math.pi)
    c, s = math.cos(bearing), math.sin(bearing)
    facing = 0.0
    for i in range(len(outline)):
        nx, ny = outline[i, 2], outline[i, 3]
        if nx != 0.0 or ny != 0.0:
            facing += abs(nx * c + ny * s) > 0.5
        else:  # a lone point counts a little, unless it is a wall seen end-on
            x, y = outline[i, 0], outline[i, 1]
            facing += 0.25 * (abs(x * s - y * c) > 0.2 * abs(x * c + y * s))
    return bearing if facing < _FEWEST_FACING else math.nan

"""Scan odometry's local map, matched as the paper does: on its grids, from coarse to fine."""

from hector_mapping.matcher import match
from hector_mapping.parameters import HectorParameters
from sweep_core.arrays import Array, Pose, kernel
from sweep_core.covariance import invert_symmetric, rotate_covariance
from sweep_core.geometry import compose, wrap_angle
from sweep_core.mapping.log_odds import GridPyramid, evidence
from sweep_core.odometry.local_map import Fit, LocalMap, prior_of, refine
from sweep_core.odometry.motion_model import Guess
from sweep_core.registration.degeneracy import degenerate_direction


class GridMap(LocalMap):
    """With `hector.surfaces`, ICP takes the place of the finest grid."""

    def __init__(self, parameters: HectorParameters, resolution: float) -> None:
        free, occupied = parameters.update_free, parameters.update_occupied
        super().__init__(GridPyramid(resolution, parameters.levels, free, occupied))
        self._uses_normals = parameters.surfaces

    def cloud_of(self, points: Array, hit: Array, sensor: Array) -> Array:
        cloud = super().cloud_of(points, hit, sensor)
        if not self._uses_normals:
            cloud[:, 2:] = 0.0
        return cloud

    def fit(self, cloud: Array, last_pose: Pose, guess: Guess) -> Fit:
        grids = self.grids
        return Fit(
            *_fit(
                grids.cells, grids.corner, grids.resolution, *self.points.index, self._uses_normals,
                cloud, last_pose, guess.step,
                (guess.shift_deviation, guess.turn_deviation, guess.measured),
            )
        )  # fmt: skip


@kernel
def _fit(
    pyramid: Array, corner: Array, resolution: float, points: Array, heads: Array, links: Array,
    uses_icp: bool, cloud: Array, last_pose: Pose, step: Pose, guess: tuple[float, float, bool],
) -> tuple[Pose, Array, float, Array, float, float]:  # fmt: skip
    """The σ² of equation 15 is 1 for the grids' residuals."""
    start, degenerate = compose(last_pose, step), degenerate_direction(cloud)
    finest = 1 if uses_icp and len(pyramid) > 1 else 0
    in_map = rotate_covariance(start[2], prior_of(guess, cloud, degenerate))
    pose, information = match(
        pyramid, corner, resolution, finest, cloud, start, in_map, not uses_icp
    )
    if uses_icp:
        pose, information, degenerate = refine(
            points, heads, links, cloud, pose, start, guess, degenerate, resolution
        )
    pose[2] = wrap_angle(pose[2])
    log_odds, at_wall, in_free = evidence(pyramid, corner, resolution, cloud, pose)
    return pose, invert_symmetric(information), degenerate + pose[2], log_odds, at_wall, in_free

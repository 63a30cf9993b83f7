"""One marker's EKF: how an observation compares with it, and how it takes the observation in."""

import math

from fastslam_lines.landmarks import Observations, Record, Rules
from fastslam_lines.residuals import Pair, decorrelated
from sweep_core.arrays import Array, Pose, kernel

_WILD = 60.0  # squared Mahalanobis distance of a misread id, or of a marker that was moved


@kernel
def move_marker(marker: Record, pose: Pose) -> None:
    """Take a marker that is given in the frame of `pose` into the frame that `pose` is given in."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    x, y, xx, xy, yy = marker.x, marker.y, marker.xx, marker.xy, marker.yy
    marker.x, marker.y = pose[0] + c * x - s * y, pose[1] + s * x + c * y
    marker.xx = c * c * xx - 2.0 * c * s * xy + s * s * yy
    marker.xy = c * s * (xx - yy) + (c * c - s * s) * xy
    marker.yy = s * s * xx + 2.0 * c * s * xy + c * c * yy


@kernel
def marker_residuals(marker: Record, observed: Record, pose: Pose) -> Pair:
    """Position, for an observation that was made from `pose` and is now in the map frame."""
    return decorrelated(
        (observed.x - marker.x, 1.0, 0.0, pose[1] - observed.y, marker.xx + observed.xx),
        (observed.y - marker.y, 0.0, 1.0, observed.x - pose[0], marker.yy + observed.yy),
        marker.xy + observed.xy,
    )


@kernel
def update_markers(markers: Array, observations: Observations, pose: Pose, rules: Rules) -> None:
    """Take in the markers seen from `pose`."""
    observed = observations.markers.copy()
    for k in range(len(observed)):
        move_marker(observed[k], pose)
        column = observations.columns[k]
        if not markers[column].confirmed:
            markers[column] = observed[k]
            markers[column].confirmed = 1.0
            markers[column].born, markers[column].seen = rules.update, rules.odometer
        elif _ekf_update(markers[column], observed[k]):
            markers[column].seen = rules.odometer


@kernel
def _ekf_update(marker: Record, observed: Record) -> bool:
    xx, xy, yy = marker.xx + observed.xx, marker.xy + observed.xy, marker.yy + observed.yy
    determinant = xx * yy - xy * xy
    dx, dy = observed.x - marker.x, observed.y - marker.y
    if yy * dx * dx - 2.0 * xy * dx * dy + xx * dy * dy > _WILD * determinant:
        return False
    # The Kalman gain, by rows.
    a, b = marker.xx * yy - marker.xy * xy, marker.xy * xx - marker.xx * xy
    c, d = marker.xy * yy - marker.yy * xy, marker.yy * xx - marker.xy * xy
    marker.x += (a * dx + b * dy) / determinant
    marker.y += (c * dx + d * dy) / determinant
    marker.xx = (a * observed.xx + b * observed.xy) / determinant
    marker.xy = (a * observed.xy + b * observed.yy) / determinant
    marker.yy = (c * observed.xy + d * observed.yy) / determinant
    return True

"""One marker's EKF: how a sighting compares with it, and how it takes the sighting in."""

import math

from fastslam_lines.landmarks import Record, Rules, Sightings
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
def marker_residuals(marker: Record, sighted: Record, pose: Pose) -> Pair:
    """Position, for a sighting that was made from `pose` and is now in the map frame."""
    return decorrelated(
        (sighted.x - marker.x, 1.0, 0.0, pose[1] - sighted.y, marker.xx + sighted.xx),
        (sighted.y - marker.y, 0.0, 1.0, sighted.x - pose[0], marker.yy + sighted.yy),
        marker.xy + sighted.xy,
    )


@kernel
def update_markers(markers: Array, sightings: Sightings, pose: Pose, rules: Rules) -> None:
    """Take in the markers seen from `pose`."""
    sighted = sightings.markers.copy()
    for k in range(len(sighted)):
        move_marker(sighted[k], pose)
        column = sightings.columns[k]
        if not markers[column].confirmed:
            markers[column] = sighted[k]
            markers[column].confirmed = 1.0
            markers[column].born, markers[column].seen = rules.update, rules.odometer
        elif _absorb(markers[column], sighted[k]):
            markers[column].seen = rules.odometer


@kernel
def _absorb(marker: Record, sighted: Record) -> bool:
    xx, xy, yy = marker.xx + sighted.xx, marker.xy + sighted.xy, marker.yy + sighted.yy
    determinant = xx * yy - xy * xy
    dx, dy = sighted.x - marker.x, sighted.y - marker.y
    if yy * dx * dx - 2.0 * xy * dx * dy + xx * dy * dy > _WILD * determinant:
        return False
    # The Kalman gain, by rows.
    a, b = marker.xx * yy - marker.xy * xy, marker.xy * xx - marker.xx * xy
    c, d = marker.xy * yy - marker.yy * xy, marker.yy * xx - marker.xy * xy
    marker.x += (a * dx + b * dy) / determinant
    marker.y += (c * dx + d * dy) / determinant
    marker.xx = (a * sighted.xx + b * sighted.xy) / determinant
    marker.xy = (a * sighted.xy + b * sighted.yy) / determinant
    marker.yy = (c * sighted.xy + d * sighted.yy) / determinant
    return True

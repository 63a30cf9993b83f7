"""The paper's importance weights, equations 17 and 18, for a pose that the motion alone gave."""

import numpy as np

from fastslam_lines.landmarks import Observations
from fastslam_lines.markers import marker_residuals, move_marker
from fastslam_lines.residuals import mahalanobis
from fastslam_lines.wall_map import associate, line_gate
from fastslam_lines.walls import line_residuals, move_wall
from sweep_core.arrays import Array, Pose, kernel


@kernel
def log_weight(
    pose: Pose,
    walls: Array,
    nearby: Array,
    markers: Array,
    observations: Observations,
    segments: bool,
) -> float:
    """The sum of -½ (z - h)ᵀ Q⁻¹ (z - h), with Q = R + H Σ Hᵀ, over what one particle sees.

    The paper has no weight for a line that is new. As in Montemerlo et al., it counts as one that
    only just matches, or a particle would gain by recognizing nothing.
    """
    lines, seen, certain = observations.lines.copy(), observations.markers.copy(), np.zeros((3, 3))
    total = 0.0
    for line in lines:
        move_wall(line, pose)
        index = associate(walls, nearby, line, pose, certain, segments)[0]
        if index < 0 or not walls[index].confirmed:
            total += line_gate(segments)
        else:
            total += mahalanobis(certain, line_residuals(walls[index], line, pose))[0]
    for k in range(len(seen)):
        marker = markers[observations.columns[k]]
        if marker.confirmed:
            move_marker(seen[k], pose)
            total += mahalanobis(certain, marker_residuals(marker, seen[k], pose))[0]
    return -0.5 * total

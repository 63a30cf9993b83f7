"""Checks that the robot's motion is not published on a transform that ought to be fixed."""

import numpy as np

from sweep_slam.calibration.data import CalibrationData
from sweep_slam.calibration.diagnosis import Diagnosis

_LONGEST_ARM = 0.8  # metres that a sensor may move on its base


def check_frames(data: CalibrationData) -> Diagnosis | None:
    """If the laser leaves the base behind, the true base is below the transform that moved."""
    origins = np.array([sample.origin[:2] for sample in data.samples])
    if not len(origins) or np.ptp(origins, axis=0).max() < _LONGEST_ARM:
        return None
    frames = data.pipeline.frames
    lineage = frames.tree.lineage(frames.sensor)
    if frames.base not in lineage[1:]:
        return None
    child = max(lineage[: lineage.index(frames.base)], key=frames.tree.travel)
    if frames.tree.travel(child) < 0.5 * _LONGEST_ARM:
        return None
    parent, values = lineage[lineage.index(child) + 1], {"frames.base": child}
    if not np.isfinite(data.reference.odometry_poses).any():
        values["frames.odometry"] = parent
    cause = f"The robot's motion is in the transform from '{parent}' to '{child}', not in odometry."
    return Diagnosis("frames", cause, values)

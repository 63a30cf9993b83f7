"""Compiles the pipeline's kernels by passing a few made-up messages through it."""

from functools import cache

import numpy as np

from sweep_core.geometry import interpolate_poses, wrap_angle
from sweep_core.measurements import Odometry, Scan
from sweep_core.warm_up import warm_up_scans
from sweep_slam import message_builders, messages
from sweep_slam.messages import Message
from sweep_slam.pipeline.parameters import ScanParameters, SharedParameters
from sweep_slam.pipeline.pipeline import Pipeline
from sweep_slam.pipeline.sensors.point_clouds import Cloud, flattened


@cache
def warm_up_pipeline() -> None:
    """Do it, once in a process."""
    parameters = SharedParameters(scan=ScanParameters(timing="forward"))
    pipeline = Pipeline(parameters, (Scan, Odometry), warn=lambda text: None)
    for scan in warm_up_scans(6):
        time = 1.0 + scan.time
        jumping = message_builders.odometry(time, (100.0 * (time > 1.7), 0.0, 0.0))
        laser = message_builders.laser_scan(time, "laser", scan.ranges, -np.pi, 0.035, (0.1, 9.0))
        pipeline.push(Message("odom", messages.ODOMETRY, time, jumping))
        pipeline.push(Message("scan", messages.LASER_SCAN, time, laser))
    pipeline.flush()
    flattened(
        Cloud(None, np.ones((3, 1), np.float32), None), np.eye(4), np.zeros(3), parameters.scan
    )
    interpolate_poses(np.arange(2.0), np.zeros((2, 3)), np.zeros(1))  # for the calibration
    wrap_angle(0.0)
    wrap_angle(scan.deskewed()[:, 0].copy())  # these run only once a sweep's timing is known

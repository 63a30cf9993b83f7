"""A few exact scans of a bare room, with which kernels are compiled before real data comes."""

from collections.abc import Iterator

import numpy as np

from sweep_core.geometry import pose_after, poses_along
from sweep_core.measurements import Scan

_HALF_SIDES = np.array([3.0, 2.0])


def warm_up_scans(count: int = 30) -> Iterator[Scan]:
    """Scans along an arc: the first two thirds with odometry, the rest without."""
    twist = np.array([0.3, 0.0, 0.4])
    bearings = np.linspace(-np.pi, np.pi, 180, endpoint=False) + 1e-3
    offsets = np.linspace(-0.2, 0.0, len(bearings))
    for index in range(count):
        time = 0.2 * index
        poses = poses_along(twist, time + offsets)
        rays = np.column_stack([np.cos(bearings + poses[:, 2]), np.sin(bearings + poses[:, 2])])
        ranges = ((np.sign(rays) * _HALF_SIDES - poses[:, :2]) / rays).min(axis=1)
        has_odometry = 3 * index < 2 * count
        yield Scan(
            time=time,
            points=np.column_stack([ranges * np.cos(bearings), ranges * np.sin(bearings)]),
            hit=np.ones(len(ranges), dtype=bool),
            offsets=offsets,
            heights=np.zeros(len(ranges)),
            origin=np.zeros(3),
            angle_step=2 * np.pi / len(bearings),
            odometry=pose_after(twist, time) if has_odometry else None,
            motion=poses_along(twist, offsets) if has_odometry else None,
        )

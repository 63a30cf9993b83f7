"""A 3D lidar with rings of beams, whose clouds are laid out as Velodyne's driver does it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_core.arrays import Array
from sweep_slam import message_builders
from sweep_slam.simulation.lidar import Lidar, Sweep

_LAYOUT = np.dtype(
    [*((name, "<f4") for name in ("x", "y", "z", "intensity")), ("ring", "<u2"), ("time", "<f4")]
)
_CEILING = 2.6


@dataclass(frozen=True)
class RingLidar(Lidar):
    """Each of its `beams` is a fan of rings, between a floor and a ceiling."""

    rings: int = 16
    elevation: float = math.radians(15)
    """Of the highest ring, and of the lowest below the horizon."""

    def cloud(
        self, sweep: Sweep, to_walls: Array, height: float, epoch: float, rng: np.random.Generator
    ) -> Any:
        """The PointCloud2, organized by ring, for the level distances `to_walls`."""
        slopes = np.linspace(-self.elevation, self.elevation, self.rings)[:, None]
        headroom = np.where(slopes > 0, _CEILING - height, height)
        ranges = np.minimum(to_walls / np.cos(slopes), headroom / np.abs(np.sin(slopes)))
        ranges = np.where((ranges > self.limits[0]) & (ranges < self.limits[1]), ranges, np.nan)
        ranges += rng.normal(0, self.noise[0], ranges.shape)
        points = np.zeros(ranges.shape, _LAYOUT)
        flat = ranges * np.cos(slopes) * np.exp(1j * sweep.bearings)
        points["x"], points["y"], points["z"] = flat.real, flat.imag, ranges * np.sin(slopes)
        points["ring"], points["time"] = np.arange(self.rings)[:, None], sweep.times - sweep.stamp
        return message_builders.point_cloud(epoch + sweep.stamp, self.frame, points)


SIXTEEN_RINGS = RingLidar("lidar", 0.1, 900, math.tau, (0.4, 100.0), (0.015, 0.0), reverse=True)

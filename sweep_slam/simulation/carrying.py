"""True motion in six degrees of freedom: a drive, with the sway and bounce of being carried."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from sweep_core.arrays import Array
from sweep_core.geometry import wrap_angle
from sweep_slam.simulation.driving import STEP, Drive

_ONSET = 0.5  # seconds over which sway builds up and dies down


@dataclass(frozen=True)
class Gait:
    """Amplitudes, in radians and metres. The default is a vehicle on a flat floor."""

    height: float = 0.0
    """Of the base above the floor."""
    sway: float = 0.0
    """Of roll, and of pitch."""
    wobble: float = 0.0
    """Of yaw."""
    bounce: float = 0.0
    """Up and down with each step, and sideways with every other."""
    smoothing: float = 0.02
    """Seconds over which the drive's jerks are spread."""


class Carry:
    """A path smooth enough to be differentiated twice."""

    def __init__(self, drive: Drive, gait: Gait, rng: np.random.Generator) -> None:
        times = drive.times
        planar = np.column_stack([drive.poses[:, :2], np.unwrap(drive.poses[:, 2])])
        x, y, yaw = gaussian_filter1d(planar, gait.smoothing / STEP, axis=0, mode="nearest").T
        moving = np.abs(np.gradient(planar, axis=0)).max(axis=1) > 1e-9
        strength = gaussian_filter1d(1.0 * moving, _ONSET / STEP, mode="nearest") ** 3

        def wave(hertz: float) -> Array:
            turns = hertz * rng.uniform(0.85, 1.15) * times + rng.random()
            return strength * np.sin(math.tau * turns)

        aside = gait.bounce * wave(0.9)
        x, y = x - aside * np.sin(yaw), y + aside * np.cos(yaw)
        z, yaw = gait.height + gait.bounce * wave(1.8), yaw + gait.wobble * wave(0.7)
        roll, pitch = gait.sway * wave(0.55), gait.sway * wave(0.37)
        self._spline = CubicSpline(times, np.column_stack([x, y, z, roll, pitch, yaw]))
        self.drive = Drive(times, np.column_stack([x, y, wrap_angle(yaw)]))
        """Its projection on the floor."""

    def at(self, times: Array) -> tuple[Array, Rotation]:
        """The base's positions (n, 3) and attitudes at `times`."""
        values = self._spline(times)
        return values[:, :3], Rotation.from_euler("xyz", values[:, 3:])

    def directions(self, times: Array, vectors: Array) -> Array:
        """Vectors (n, 3) in the base's axes at `times`, in the world's."""
        angles = self._spline(times)[:, 3:].T
        turned = list(vectors.T)
        # Three turns in a plane each: several times faster than SciPy for a scan's beams.
        for (a, b), c, s in zip(((1, 2), (2, 0), (0, 1)), np.cos(angles), np.sin(angles)):
            turned[a], turned[b] = c * turned[a] - s * turned[b], s * turned[a] + c * turned[b]
        return np.column_stack(turned)

    def places(self, times: Array, point: Array) -> Array:
        """Where a point (3,) of the base frame is in the world at `times`: (n, 3)."""
        return self._spline(times)[:, :3] + self.directions(times, np.tile(point, (len(times), 1)))

"""One hypothesis of the robot's pose: carried by scan odometry, and corrected by the map."""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.covariance import position_deviations, propagate
from sweep_core.geometry import compose
from sweep_core.matching.beam_model import BeamFit
from sweep_core.matching.fixed_map import FixedMap
from sweep_core.matching.query import PlacedScan
from sweep_core.odometry.scan_odometry import FEWEST_POINTS
from sweep_core.registration.icp import POINT_VARIANCE, register_constrained

_JITTER = np.diag([0.01, 0.01, 0.005]) ** 2  # of one scan in scan odometry; it does not add up
_JUDGED_BEAMS = 100
_LEAST_EXPLAINED = 0.2  # any less may be chance, and must not move the pose
_DEPTH_GAIN = 0.2


class Belief(NamedTuple):
    """A pose in the map frame, with its covariance."""

    pose: Pose
    covariance: Array
    """(3, 3) in the frame of `pose`."""
    depth: float
    """Metres from the edge of free space to the real walls, as learnt so far.

    It is near half a cell in a map drawn from scans, and zero in a floor plan.
    """

    @property
    def deviation(self) -> float:
        """Of the position along its worst direction, in metres."""
        return float(position_deviations(self.covariance))

    def moved(self, step: Pose, process_noise: Array | float = 0.0) -> "Belief":
        """The belief after a `step` of covariance `process_noise`."""
        covariance = propagate(self.covariance, step) + process_noise
        return Belief(compose(self.pose, step), covariance, self.depth)

    def registered(self, fixed_map: FixedMap, cloud: Array) -> "Belief":
        """The belief after fitting a cloud (n, 4), in the frame of `pose`, to the map."""
        on_edges = cloud.copy()
        on_edges[:, :2] += self.depth * cloud[:, 2:]
        prior = POINT_VARIANCE * np.linalg.inv(self.covariance + _JITTER)
        found = register_constrained(fixed_map.surfaces, on_edges, self.pose, prior)
        covariance = np.linalg.solve(
            np.eye(3) + self.covariance @ found.hessian / POINT_VARIANCE, self.covariance
        )
        return Belief(found.pose, covariance, self.depth)

    def corrected(self, fixed_map: FixedMap, view: PlacedScan) -> tuple["Belief", BeamFit | None]:
        """The belief after a scan taken at `pose`; and its fit, unless it is all but empty."""
        if len(view.cloud) < FEWEST_POINTS:
            return self, None
        registered = self.registered(fixed_map, view.cloud)
        sample = view.cloud[:: 1 + len(view.cloud) // _JUDGED_BEAMS].copy()
        fit = fixed_map.judge(registered.pose, view.sensor, sample)
        if fit.refutes or fit.explained < _LEAST_EXPLAINED:
            return self, fit
        if fit.explained > 0.5 and not math.isnan(fit.depth):
            depth = self.depth + _DEPTH_GAIN * (fit.depth - self.depth)
            registered = registered._replace(
                depth=min(max(depth, 0.0), 0.05 + fixed_map.grid.resolution)
            )
        return registered, fit

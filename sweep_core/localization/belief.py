"""One hypothesis of the robot's pose: carried by the reckoning, and corrected by the map."""

import math
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import compose, inverse
from sweep_core.localization.alignment import FEWEST_POINTS, align
from sweep_core.localization.beam_model import Fit
from sweep_core.localization.fixed_map import Floor
from sweep_core.localization.reckoning import View

_JITTER = np.diag([0.01, 0.01, 0.005]) ** 2  # of one scan in the reckoning; it does not add up
_JUDGED_BEAMS = 100
_LEAST_EXPLAINED = 0.2  # any less may be chance, and must not move the pose
_DEPTH_GAIN = 0.2


class Belief(NamedTuple):
    """A pose in the map frame."""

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
        (xx, xy, _), (_, yy, _), _ = self.covariance.tolist()
        return math.sqrt(0.5 * (xx + yy) + math.hypot(0.5 * (xx - yy), xy))

    def moved(self, step: Pose, spread: Array | float = 0.0) -> "Belief":
        """After a `step` of covariance `spread`."""
        x, y, turn = inverse(step).tolist()
        c, s = math.cos(turn), math.sin(turn)
        carry = np.array(((c, -s, y), (s, c, -x), (0.0, 0.0, 1.0)))
        covariance = carry @ self.covariance @ carry.T + spread
        return Belief(compose(self.pose, step), covariance, self.depth)

    def aligned(self, floor: Floor, cloud: Array) -> "Belief":
        """With a cloud (n, 4) in the frame of `pose` fitted to the map."""
        on_edges = cloud.copy()
        on_edges[:, :2] += self.depth * cloud[:, 2:]
        found = align(floor.surfaces, on_edges, self.pose, self.covariance + _JITTER)
        covariance = np.linalg.solve(
            np.eye(3) + self.covariance @ found.information, self.covariance
        )
        return Belief(found.pose, covariance, self.depth)

    def corrected(self, floor: Floor, view: View) -> tuple["Belief", Fit | None]:
        """After a scan taken at `pose`; and its fit, unless the scan is all but empty."""
        if len(view.cloud) < FEWEST_POINTS:
            return self, None
        aligned = self.aligned(floor, view.cloud)
        sample = view.cloud[:: 1 + len(view.cloud) // _JUDGED_BEAMS].copy()
        fit = floor.judge(aligned.pose, view.sensor, sample)
        if fit.refutes or fit.explained < _LEAST_EXPLAINED:
            return self, fit
        if fit.explained > 0.5 and not math.isnan(fit.depth):
            depth = self.depth + _DEPTH_GAIN * (fit.depth - self.depth)
            aligned = aligned._replace(depth=min(max(depth, 0.0), 0.05 + floor.grid.resolution))
        return aligned, fit

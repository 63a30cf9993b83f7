"""Leaves out the returns that are too low or too high to be walls."""

import math
from dataclasses import replace

import numpy as np

from hector_mapping.inertial.parameters import InertialParameters
from sweep_core.arrays import Array, brief
from sweep_core.measurements import Scan

_LEVEL = 0.025  # radians: a beam this near the horizontal is kept, as its tilt may be error
_EXTREME_SHARE, _FEWEST_RETURNS = 0.04, 50  # of the returns, that mark how far down a scan gets
_SAME_LEVEL, _BEYOND, _CLEARANCE = 0.08, 1.25, 0.75  # shares of a plane's distance
_TILT_RATIO = 1.4  # by which the tilt must change while that distance stays
_NEAR = 3.7  # metres at which a beam tilted by 15° has risen by one


class HeightBand:
    """The fixed band of the paper, narrowed to the floor and ceiling once they are known."""

    def __init__(self, parameters: InertialParameters) -> None:
        self._parameters = parameters
        self._floor, self._ceiling = _Plane(), _Plane()

    def cut(self, scan: Scan, tilt: float) -> Scan:
        """End each beam of a levelled scan where it leaves the band, as one with no return."""
        parameters = self._parameters
        if parameters.find_floor and tilt > 2 * _LEVEL:
            heights = np.sort(scan.heights[scan.hit])
            if len(heights) >= _FEWEST_RETURNS:
                extreme = int(_EXTREME_SHARE * len(heights))
                self._floor.watch(float(scan.origin[2] - heights[extreme]), tilt)
                self._ceiling.watch(float(heights[-1 - extreme] - scan.origin[2]), tilt)
        low = max(parameters.z_min, -_CLEARANCE * self._floor.distance)
        high = min(parameters.z_max, _CLEARANCE * self._ceiling.distance)
        points, hit = _cut(scan.points, scan.heights, scan.hit, scan.origin, low, high)
        return replace(scan, points=points, hit=hit)


def near_part(scan: Scan) -> Scan:
    """The nearer returns of a scan whose tilt is not known, which it can have moved least."""
    if not scan.hit.any():
        return scan
    ranges = scan.ranges
    share = np.minimum(max(_NEAR, np.median(ranges[scan.hit])) / np.maximum(ranges, 1e-3), 1.0)
    origins = scan.origins[:, :2]
    points = origins + (scan.points - origins) * share[:, None]
    return replace(scan, points=points, hit=scan.hit & (share == 1.0))


class _Plane:
    """More tilt sends the returns from a wall farther down. Those from a floor stay level."""

    def __init__(self) -> None:
        self.distance = math.inf
        """Metres from the laser, once it has shown itself."""
        self._suspect = self._least_tilt = self._most_tilt = 0.0

    def watch(self, reach: float, tilt: float) -> None:
        """Take how far a scan with this tilt got towards the plane."""
        if reach > _BEYOND * self.distance:
            self.distance = math.inf
        if not abs(reach - self._suspect) < _SAME_LEVEL * self._suspect:
            self._suspect, self._least_tilt, self._most_tilt = reach, tilt, tilt
        self._least_tilt, self._most_tilt = min(self._least_tilt, tilt), max(self._most_tilt, tilt)
        nearer = (
            reach * _BEYOND < self.distance < math.inf
        )  # nothing stopped the beams there before
        if self._most_tilt > _TILT_RATIO ** (2 if nearer else 1) * self._least_tilt:
            self.distance = self._suspect


@brief
def _cut(
    points: Array, heights: Array, hit: Array, origin: Array, low: float, high: float
) -> tuple[Array, Array]:
    points, hit = points.copy(), hit.copy()
    for i in range(len(points)):
        x, y, z = points[i, 0] - origin[0], points[i, 1] - origin[1], heights[i] - origin[2]
        if not low <= z <= high and z * z > _LEVEL**2 * (x * x + y * y):
            share = (low if z < low else high) / z
            points[i, 0], points[i, 1] = origin[0] + share * x, origin[1] + share * y
            hit[i] = False
    return points, hit

"""What is kept of the past, so that the path can follow the map when a closed loop moves it."""

import math
from array import array
from collections.abc import Callable

import numpy as np

from otf_line_slam.extraction import SectorLines
from otf_line_slam.smoothing import fit_stops
from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, compose_each

_MOST_OPEN = 20_000  # stops that can still move; beyond it the older half is settled
_LEAST_VARIANCE = 1e-8


class StopChain:
    """A chain of stops, each with the lines seen from it. Scans ride on the stop before them."""

    def __init__(self, smooths: bool = True) -> None:
        """Unless it `smooths`, each stop stays where the filter had it."""
        self._smooths = smooths
        self._settled = np.empty((0, 3))
        self._stops = array("d", [0.0] * 9)  # as `fit_stops` takes them; first, the map's origin
        self._observations = array("d")
        self._scans = array("d")  # a stop, and the scan's pose from it
        self._newest, self._is_cut = np.zeros(3), False

    def cut(self) -> None:
        """Note that nothing is known of the motion towards the next stop."""
        self._is_cut = True

    def add_stop(self, pose: Pose, step: Pose, noise: Array, lines: Callable[[], Array]) -> None:
        """Make a stop at `pose`, a `step` of variances `noise` on. `lines` gives poses by id."""
        if len(self._stops) // 9 >= _MOST_OPEN:
            self._settle(lines())
        variances = noise + (math.inf if self._is_cut else _LEAST_VARIANCE)
        # Heading errors arise all along a step, and push its end sideways.
        variances[1] += variances[2] * (step[0] ** 2 / 12 + _LEAST_VARIANCE)
        self._stops.frombytes(pose.tobytes() + step.tobytes() + variances.tobytes())
        self._newest, self._is_cut = pose.copy(), False

    def add_observations(self, ids: Array, observations: SectorLines, chosen: Array) -> None:
        """Record that the `chosen` observations, from the newest stop, were of the lines `ids`."""
        rows = np.empty((len(ids), 7))
        rows[:, 0], rows[:, 1] = len(self._stops) // 9 - 1, ids
        rows[:, 2:5], rows[:, 5:] = observations.poses[chosen], observations.variances[chosen]
        self._observations.frombytes(rows.tobytes())

    def place(self, pose: Pose) -> tuple[float, ...]:
        """A pose of the filter's as the newest stop, and the pose from there."""
        return (len(self._settled) + len(self._stops) // 9 - 1, *between(self._newest, pose))

    def add_scan(self, place: tuple[float, ...]) -> None:
        """Record the `place` of a scan."""
        self._scans.extend(place)

    def scan_poses(self, lines: Array) -> Array:
        """The poses (n, 3) of all scans, given the poses of the `lines` by id."""
        scans = np.array(self._scans).reshape(-1, 4)
        stops = np.vstack([self._settled, self._fitted(*self._tables(), lines)])
        return compose_each(stops[scans[:, 0].astype(int)], scans[:, 1:].copy())

    def _fitted(self, stops: Array, observations: Array, lines: Array) -> Array:
        return fit_stops(stops, observations, lines) if self._smooths else stops[:, :3]

    def _tables(self) -> tuple[Array, Array]:
        return np.array(self._stops).reshape(-1, 9), np.array(self._observations).reshape(-1, 7)

    def _settle(self, lines: Array) -> None:
        stops, observations = self._tables()
        half = len(stops) // 2
        stops[:, :3] = self._fitted(stops, observations, lines)
        observations[:, 0] -= half
        self._settled = np.vstack([self._settled, stops[:half, :3]])
        self._stops = array("d", stops[half:].tobytes())
        self._observations = array("d", observations[observations[:, 0] >= 0].tobytes())

"""What is kept of the past, so that the path can follow the map when a closed loop moves it."""

import math
from array import array
from collections.abc import Callable

import numpy as np

from otf_line_slam.extraction import Sightings
from otf_line_slam.smoothing import fit_stops
from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, compose, compose_each

_MOST_OPEN = 20_000  # stops that can still move; beyond it the older half is settled
_LEAST_VARIANCE = 1e-8


class Path:
    """A chain of stops, each with the lines seen from it. Scans ride on the stop before them."""

    def __init__(self) -> None:
        self._settled = np.empty((0, 3))
        self._stops = array("d")  # rows as `fit_stops` takes them
        self._sightings = array("d")
        self._scans = array("d")  # a stop, and the scan's pose from it
        self._newest = np.zeros(3)
        self._step, self._variances = np.zeros(3), np.zeros(3)
        self._append(self._newest)  # the map's origin, which never moves

    @property
    def last_stop(self) -> int:
        """The number of the newest stop."""
        return len(self._settled) + len(self._stops) // 9 - 1

    def since_stop(self, pose: Pose) -> Pose:
        """A pose of the filter's, seen from the newest stop."""
        return between(self._newest, pose)

    def add_step(self, step: Pose, variances: Array) -> None:
        """Note motion towards the next stop."""
        self._step, self._variances = compose(self._step, step), self._variances + variances

    def cut(self) -> None:
        """Note that nothing is known of the motion towards the next stop."""
        self._variances = np.full(3, math.inf)

    def add_stop(self, pose: Pose, lines: Callable[[], Array]) -> None:
        """Make a stop where the filter has the vehicle. `lines` gives their poses by id."""
        if len(self._stops) // 9 >= _MOST_OPEN:
            self._settle(lines())
        self._append(pose)

    def add_sightings(self, ids: Array, sightings: Sightings, chosen: Array) -> None:
        """Record that the `chosen` sightings, from the newest stop, were of the lines `ids`."""
        rows = np.empty((len(ids), 7))
        rows[:, 0], rows[:, 1] = len(self._stops) // 9 - 1, ids
        rows[:, 2:5], rows[:, 5:] = sightings.poses[chosen], sightings.variances[chosen]
        self._sightings.frombytes(rows.tobytes())

    def add_scan(self, pose: Pose) -> None:
        """Record where the filter has a scan."""
        self._scans.extend((self.last_stop, *self.since_stop(pose).tolist()))

    def fitted(self, lines: Array) -> Array:
        """The poses (n, 3) of all stops, given the poses of the `lines` by id."""
        return np.vstack([self._settled, fit_stops(*self._tables(), lines)])

    def scan_poses(self, lines: Array) -> Array:
        """The poses (n, 3) of all scans, given the poses of the `lines` by id."""
        scans = np.array(self._scans).reshape(-1, 4)
        return compose_each(self.fitted(lines)[scans[:, 0].astype(int)], scans[:, 1:].copy())

    def _append(self, pose: Pose) -> None:
        variances = self._variances + _LEAST_VARIANCE
        # Heading errors arise all along a step, and push its end sideways.
        variances[1] += variances[2] * (self._step[0] ** 2 / 12 + _LEAST_VARIANCE)
        self._stops.frombytes(pose.tobytes() + self._step.tobytes() + variances.tobytes())
        self._newest, self._step, self._variances = pose.copy(), np.zeros(3), np.zeros(3)

    def _tables(self) -> tuple[Array, Array]:
        return np.array(self._stops).reshape(-1, 9), np.array(self._sightings).reshape(-1, 7)

    def _settle(self, lines: Array) -> None:
        stops, sightings = self._tables()
        half = len(stops) // 2
        stops[:, :3] = fit_stops(stops, sightings, lines)
        sightings[:, 0] -= half
        self._settled = np.vstack([self._settled, stops[:half, :3]])
        self._stops = array("d", stops[half:].tobytes())
        self._sightings = array("d", sightings[sightings[:, 0] >= 0].tobytes())

"""A row for each sweep of a run. A sweep's row number is its one index, everywhere."""

from array import array
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Status

_STATUSES = tuple(Status)
_NO_ODOMETRY = [np.nan] * 3
_WIDTH = 9  # time, trajectory, status, pose and odometry


class SweepTable(NamedTuple):
    """Columns of the log, each with a row for each of some sweeps."""

    times: Array
    """On the steady clock."""
    trajectories: Array
    """The number of the trajectory that it belongs to."""
    is_lost: Array
    is_weak: Array
    """Its status in that trajectory, whether or not the place of that was known."""
    poses: Array
    """(n, 3) as it was estimated at the time, in that trajectory's frame."""
    odometry: Array
    """(n, 3) with its corrections; NaN where there is none."""


class SweepLog:
    """The stamp, status and local pose of each sweep, for the calibration and the verdict."""

    def __init__(self) -> None:
        self.stamps = array("d")
        """Each sweep's own, as its message bore it."""
        self._rows = array("d")

    def __len__(self) -> int:
        return len(self.stamps)

    def add(
        self,
        stamp: float,
        time: float,
        trajectory: int,
        status: Status,
        pose: Pose,
        odometry: Pose | None,
    ) -> None:
        """Take the next sweep."""
        self.stamps.append(stamp)
        by_wheels = _NO_ODOMETRY if odometry is None else odometry.tolist()
        self._rows.fromlist([time, trajectory, _STATUSES.index(status), *pose.tolist(), *by_wheels])

    def take_back(self, count: int) -> list[float]:
        """Remove the newest rows, and give their stamps."""
        stamps = self.stamps[len(self) - count :].tolist()
        del self._rows[_WIDTH * (len(self) - count) :], self.stamps[len(self) - count :]
        return stamps

    def begin_with(self, other: "SweepLog", count: int) -> None:
        """Take the first rows of another log."""
        self.stamps, self._rows = other.stamps[:count], other._rows[: _WIDTH * count]

    def table(self, first: int = 0) -> SweepTable:
        """A copy of the rows from `first` on."""
        rows = np.frombuffer(self._rows[_WIDTH * first :]).reshape(-1, _WIDTH)
        is_lost, is_weak = (rows[:, 2] == _STATUSES.index(s) for s in (Status.LOST, Status.WEAK))
        poses, odometry = rows[:, 3:6].copy(), rows[:, 6:].copy()
        return SweepTable(rows[:, 0].copy(), rows[:, 1], is_lost, is_weak, poses, odometry)

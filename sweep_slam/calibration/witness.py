"""The motion that the sweeps have shown, beside which every other sensor's claim is laid.

It is the back end's own path, so it costs no matching. Places and shifts are complex: x + iy.
"""

from functools import cached_property

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Status
from sweep_core.geometry import interpolate_poses

_MOST_SWEEPS = 6000
_HALF_WINDOW = 0.5  # seconds
_NO_POSE = np.full(3, np.nan)


class Motion:
    """One sensor's account of a path, as running sums that can be read between any two times."""

    def __init__(self, times: Array, poses: Array, valid: Array) -> None:
        """`poses` (n, 3) count only where they are `valid` (n,)."""
        self.times = times
        sound = valid[1:] & valid[:-1]
        places, yaws = (
            np.where(valid, column, 0) for column in (poses[:, :2] @ (1, 1j), poses[:, 2])
        )
        turns = sound * ((np.diff(yaws) + np.pi) % (2 * np.pi) - np.pi)
        steps = sound * np.diff(places) * np.exp(-1j * (yaws[:-1] + 0.5 * turns))
        self.places = places
        self.headings = np.r_[0.0, turns.cumsum()]
        """(n,) radians turned since the first pose."""
        self._travel = np.r_[0.0, steps.cumsum()]
        self._breaks = np.r_[0, (~sound).cumsum()]

    def turns(self, starts: Array, ends: Array) -> Array:
        """Radians between each pair of times; NaN where it has no account of them."""
        return self._between(self.headings, starts, ends)

    def shifts(self, starts: Array, ends: Array) -> Array:
        """Metres forward and to the left, summed in the base's own axes; or NaN."""
        return self._between(self._travel, starts, ends)

    def _between(self, sums: Array, starts: Array, ends: Array) -> Array:
        def change(values: Array) -> Array:
            before, after = (
                np.interp(at, self.times, values, np.nan, np.nan) for at in (starts, ends)
            )
            return after - before

        return np.where(change(self._breaks) == 0, change(sums), np.nan)


class Witness:
    """The newest few thousand sweeps, compared over windows of a second that overlap by half."""

    def __init__(self, table: Array) -> None:
        """`table` is that of a `PathLog`."""
        self.times, self.poses, self.odometry_poses = table[:, 0], table[:, 3:6], table[:, 6:]
        self._is_placed, self._is_tracking = table[:, 1] > 0, table[:, 2] > 0
        self.period = float(np.median(np.diff(self.times))) if len(table) > 1 else 1.0
        edges = self.times[:: max(round(_HALF_WINDOW / max(self.period, 0.005)), 1)]
        self.starts, self.ends = edges[:-2], edges[2:]
        """(m,) of the windows."""

    @cached_property
    def placed(self) -> Motion:
        """By the sweeps that were not lost. Its turns can be relied on."""
        return Motion(self.times, self.poses, self._is_placed)

    @cached_property
    def tracked(self) -> Motion:
        """By the sweeps that fixed the whole pose. So can its shifts."""
        return Motion(self.times, self.poses, self._is_tracking)

    @cached_property
    def odometry(self) -> Motion:
        """By odometry, with the corrections that are in use."""
        return Motion(self.times, self.odometry_poses, np.isfinite(self.odometry_poses[:, 0]))

    @cached_property
    def turns(self) -> Array:
        """(m,) in each window, or NaN."""
        return self.placed.turns(self.starts, self.ends)

    @cached_property
    def shifts(self) -> Array:
        """(m,) in each window, or NaN."""
        return self.tracked.shifts(self.starts, self.ends)


class PathLog:
    """Collects a row for each sweep: time, two flags for its status, pose and odometry."""

    def __init__(self) -> None:
        self._table = np.empty((0, 10))
        self._fresh: list[tuple[float, Status, Array, Array, float]] = []

    def add(
        self, time: float, status: Status, pose: Pose, odometry: Pose | None, middle: float
    ) -> None:
        """Take the next sweep, whose `middle` was taken to be so many seconds after its time."""
        self._fresh.append((time, status, pose, _NO_POSE if odometry is None else odometry, middle))

    def witness(self) -> Witness:
        """Of the sweeps so far."""
        if self._fresh:
            times, statuses, poses, odometry, middles = zip(*self._fresh)
            placed = [status is not Status.LOST for status in statuses]
            tracking = [status is Status.TRACKING for status in statuses]
            rows = np.column_stack(
                [times, placed, tracking, np.array(poses), np.array(odometry), middles]
            )
            self._table, self._fresh = np.vstack([self._table[-_MOST_SWEEPS:], rows]), []
        table, lateness = self._table[:, :9].copy(), self._table[-1, 9] - self._table[:, 9]
        if np.ptp(lateness) > 0.01:  # the earlier poses were for other times than was thought
            labels, ticks = table[:, 0].copy(), 1e-6 * np.arange(len(table))
            true_times = np.maximum.accumulate(labels + lateness - ticks)
            true_times += ticks
            table[:, 3:6] = interpolate_poses(true_times, table[:, 3:6].copy(), labels)
        return Witness(table)

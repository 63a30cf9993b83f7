"""The motion that the sweeps have shown, beside which every other sensor's claim is laid.

It is read from the sweep log, so it costs no matching. Places and shifts are complex: x + iy.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sweep_core.arrays import Array
from sweep_core.geometry import interpolate_poses
from sweep_core.sweep_log import SweepLog

_MOST_SWEEPS = 6000
_HALF_WINDOW = 0.5  # seconds


class Motion:
    """A path as one sensor measured it, as running sums that can be read between any two times."""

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
        """Radians between each pair of times; NaN where it has not measured them."""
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


class ReferenceMotion:
    """The newest few thousand sweeps, compared over windows of a second that overlap by half."""

    def __init__(
        self, times: Array, is_placed: Array, is_tracking: Array, poses: Array, odometry: Array
    ) -> None:
        """A row for each sweep. One that `is_placed` follows from the last, and was not lost."""
        self.times, self.poses, self.odometry_poses = times, poses, odometry
        self._is_placed, self._is_tracking = is_placed, is_tracking
        self.period = float(np.median(np.diff(self.times))) if len(times) > 1 else 1.0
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


def reference_motion(log: SweepLog, count: int, middles: Sequence[float] = ()) -> ReferenceMotion:
    """Of the newest `count` sweeps, or the newest few thousand of them.

    `middles` are the seconds after its time at which each was taken to be half done.
    """
    table = log.table(len(log) - min(count, _MOST_SWEEPS))
    times, poses = table.times, table.poses
    lateness = np.array(middles[-1:] or [0.0]) - np.array(middles[-len(times) :] or [0.0])
    if np.ptp(lateness) > 0.01:  # the earlier poses were for other times than was thought
        ticks = 1e-6 * np.arange(len(times))
        true_times = np.maximum.accumulate(times + lateness - ticks) + ticks
        poses = interpolate_poses(true_times, poses, times)
    is_placed = ~table.is_lost & (np.diff(table.trajectories, prepend=table.trajectories[:1]) == 0)
    return ReferenceMotion(times, is_placed, is_placed & ~table.is_weak, poses, table.odometry)

"""The last few seconds of IMU samples, to be read at any time.

A table of samples is (n, 7): time, angular velocity and specific force, in the base's axes.
The force is NaN where the sensor gave none.
"""

import math

import numpy as np

from sweep_core.arrays import Array, brief
from sweep_core.measurements import Imu

MEMORY = 8.0
"""Seconds for which samples are kept, at least."""

_FIRST_CAPACITY = 1024


class Samples:
    """Samples in time order."""

    def __init__(self) -> None:
        self.end = -math.inf
        """The time of the newest."""
        self.origin = np.zeros(3)
        """Where the sensor sits in the base frame."""
        self._rows = np.empty((_FIRST_CAPACITY, 7))
        self._count = 0

    @property
    def table(self) -> Array:
        """A view of the samples, valid until the next is added."""
        return self._rows[: self._count]

    def add(self, sample: Imu) -> None:
        """Take a sample. One that is no later than the last is ignored."""
        if not sample.time > self.end:
            return
        if self._count == len(self._rows):
            recent = self.between(self.end - MEMORY, self.end)
            self._rows = np.vstack([recent, np.empty((len(recent) + _FIRST_CAPACITY, 7))])
            self._count = len(recent)
        row = self._rows[self._count]
        row[0], row[1:4] = sample.time, sample.angular_velocity
        row[4:] = math.nan if sample.acceleration is None else sample.acceleration
        self._count += 1
        self.end, self.origin = sample.time, sample.origin

    def between(self, start: float, end: float) -> Array:
        """The samples from `start` to `end`."""
        times = self.table[:, 0]
        return self.table[np.searchsorted(times, start) : np.searchsorted(times, end, "right")]


@brief
def first_after(table: Array, time: float) -> int:
    """The index of the first sample later than `time`; the table's length if there is none."""
    low, high = 0, len(table)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if table[middle, 0] > time else (middle + 1, high)
    return low


@brief
def read(table: Array, time: float, reading: Array) -> float:
    """Fill `reading` (6,) with rate and force at `time`, and return the gap that it lies in.

    Beyond either end the nearest sample is held, in a gap of twice the distance to it.
    """
    index = first_after(table, time)
    before, after = max(index - 1, 0), min(index, len(table) - 1)
    gap = table[after, 0] - table[before, 0]
    share = (time - table[before, 0]) / gap if gap else 0.0
    for i in range(6):
        reading[i] = table[before, i + 1] + share * (table[after, i + 1] - table[before, i + 1])
    return gap if gap else 2 * abs(time - table[before, 0])


@brief
def widest_gap(table: Array, start: float, end: float) -> float:
    """The longest gap, as `read` measures them, from `start` to `end`."""
    widest = 2 * max(table[0, 0] - start, end - table[-1, 0], 0.0)
    for i in range(max(first_after(table, start), 1), min(first_after(table, end) + 1, len(table))):
        widest = max(widest, table[i, 0] - table[i - 1, 0])
    return widest


@brief
def scatter(table: Array, time: float, column: int) -> float:
    """The variance of one sample near `time`, for the three axes from `column` on.

    Drivers rarely declare their noise, and none knows how the vehicle shakes. Second
    differences show both, and hardly any smooth motion.
    """
    if len(table) < 3:
        return 0.0
    i = min(max(first_after(table, time), 2), len(table) - 1)
    total = 0.0
    for axis in range(column, column + 3):
        total += (table[i, axis] - 2 * table[i - 1, axis] + table[i - 2, axis]) ** 2
    return total / 18 if total > 0 else 0.0

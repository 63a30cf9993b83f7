"""What odometry and a gyroscope say of the last few seconds."""

from collections import deque

import numpy as np

from radar_fmt_slam.path import segment_twists
from sweep_core.arrays import Array
from sweep_core.measurements import Aid, Imu, Odometry

_MEMORY = 10.0  # seconds
_LONGEST_GAP = 0.3  # from the nearest sample, within which a track is believed
_LEAST_SPAN = 1e-3


class AidTracks:
    """Two tracks of time, x, y and yaw. The gyroscope's turns on the spot."""

    def __init__(self) -> None:
        self._wheels: deque[tuple[float, ...]] = deque()
        self._gyroscope: deque[tuple[float, ...]] = deque()
        self._rate = 0.0

    def add(self, sample: Aid) -> None:
        """Take the next sample of either."""
        if isinstance(sample, Odometry):
            _append(self._wheels, (sample.time, *sample.pose.tolist()))
        elif isinstance(sample, Imu):
            before, self._rate = self._rate, float(sample.angular_velocity[2])
            time, _, _, yaw = self._gyroscope[-1] if self._gyroscope else (sample.time, 0, 0, 0)
            turned = 0.5 * (before + self._rate) * min(sample.time - time, _LONGEST_GAP)
            _append(self._gyroscope, (sample.time, 0.0, 0.0, yaw + turned))

    def twists(self, times: Array) -> Array:
        """The mean twist (n - 1, 3) between each two of `times`; NaN where it is not known."""
        twists, rates = _twists(self._wheels, times), _twists(self._gyroscope, times)[:, 2]
        twists[:, 2] = np.where(np.isnan(rates), twists[:, 2], rates)
        return twists


def _append(track: deque[tuple[float, ...]], sample: tuple[float, ...]) -> None:
    track.append(sample)
    while track[0][0] < sample[0] - _MEMORY:
        track.popleft()


def _twists(track: deque[tuple[float, ...]], times: Array) -> Array:
    twists = np.full((len(times) - 1, 3), np.nan)
    if len(track) < 2:
        return twists
    stamps, x, y, yaw = np.array(track).T
    # A live track may end a little early. A span is then taken over the part that it covers.
    within = times.clip(stamps[0], stamps[-1])
    poses = np.column_stack([np.interp(within, stamps, row) for row in (x, y, np.unwrap(yaw))])
    near = np.abs(times[:, None] - stamps).min(axis=1) < _LONGEST_GAP
    known = near[:-1] & near[1:] & (np.diff(within) > _LEAST_SPAN)
    twists[known] = segment_twists(within, poses)[known]
    return twists

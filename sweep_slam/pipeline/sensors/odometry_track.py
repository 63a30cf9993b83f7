"""The recent odometry, with its jumps taken out, to be read at any time."""

import math

import numpy as np

from sweep_core.arrays import Array, Pose, brief
from sweep_core.geometry import (
    between,
    between_each,
    compose,
    interpolate_poses,
    inverse,
    pose_after,
    twist_of,
)

_CAPACITY = 16_384  # the older half is dropped when it fills
_MAX_GAP = 1.0  # seconds between samples across which a pose is still believed
_MAX_OVERHANG = 0.3  # seconds beyond either end
_TWIST_SPAN = 0.04  # velocity is taken over at least this long, as stamps jitter

# No vehicle makes a step this much longer than its last ones, or turns this fast.
_JUMP_FLOOR, _JUMP_FACTOR, _TOP_SPEED, _USUAL_SPEED = 1.5, 5.0, 50.0, 10.0
_JUMP_TURN, _TOP_TURN_RATE = 1.6, 12.0


class OdometryTrack:
    """Poses of the base by one source of odometry."""

    def __init__(self) -> None:
        self.end = -math.inf
        """The time of the newest sample."""
        self.jumps = 0
        self.correction: Pose | None = None
        """The source's own frame in the frame of these poses, once a jump has parted them."""
        self._times = np.empty(_CAPACITY)
        self._poses = np.empty((_CAPACITY, 3))
        self._count = 0
        self._last = (0.0, 0.0, 0.0)
        self._steps = (math.nan, math.nan)

    def add(self, time: float, x: float, y: float, yaw: float, restarted: bool = False) -> bool:
        """Take a later sample, unrelated to the last if `restarted`. False if it is not a pose."""
        if not abs(x) + abs(y) + abs(yaw) < 1e12:
            return False
        count = self._count
        if count and (self._is_jump(time - self.end, x, y, yaw) or restarted):
            self.jumps += not restarted
            coasted = pose_after(
                self.twist(), 0.0 if restarted else min(time - self.end, _MAX_OVERHANG)
            )
            origin = inverse(np.array((x, y, yaw)))
            self.correction = compose(compose(self._poses[count - 1], coasted), origin)
        if count == _CAPACITY:
            count //= 2
            self._times[:count], self._poses[:count] = self._times[count:], self._poses[count:]
        self._last = (x, y, yaw)
        self._times[count] = self.end = time
        if self.correction is None:
            self._poses[count] = self._last
        else:
            self._poses[count] = compose(self.correction, np.array(self._last))
        self._count = count + 1
        return True

    def _is_jump(self, interval: float, x: float, y: float, yaw: float) -> bool:
        last_x, last_y, last_yaw = self._last
        step = math.hypot(x - last_x, y - last_y)
        older, old = self._steps
        self._steps = (old, step)
        turn = abs(math.remainder(yaw - last_yaw, math.tau))
        if turn > _JUMP_TURN and turn > _TOP_TURN_RATE * interval:
            return True
        if step < _JUMP_FLOOR:
            return False
        if math.isnan(older):
            return step > _TOP_SPEED * interval
        return step > max(_JUMP_FACTOR * min(older, old), _USUAL_SPEED * interval)

    def newest(self) -> Pose:
        """The last pose."""
        return self._poses[self._count - 1].copy()

    def twist(self) -> Array:
        """The velocity at the last pose."""
        return _last_twist(self._times, self._poses, self._count)

    def pose_at(self, time: float) -> Pose | None:
        """The pose at `time`, or None if the track does not cover it."""
        if time == self.end:
            return self.newest()
        if not self._count:
            return None
        poses = self.poses_at(np.array((time,)))
        return None if poses is None else poses[0]

    def poses_at(self, times: Array) -> Array | None:
        """Poses (n, 3) at `times`, or None unless the track covers them all."""
        poses = _read(self._times, self._poses, self._count, times)
        return poses if len(poses) else None

    def motion(self, pose: Pose, times: Array) -> Array | None:
        """Poses (n, 3) at `times`, seen from `pose`."""
        poses = self.poses_at(times)
        return None if poses is None else between_each(pose.reshape(1, 3), poses)


@brief
def _last_twist(times: Array, poses: Array, count: int) -> Array:
    last = count - 1
    for first in range(last - 1, -1, -1):
        if times[last] - times[first] >= _TWIST_SPAN:
            return twist_of(between(poses[first], poses[last]), times[last] - times[first])
    return np.zeros(3)


@brief
def _read(all_times: Array, all_poses: Array, count: int, at: Array) -> Array:
    times, poses, nothing = all_times[:count], all_poses[:count], np.empty((0, 3))
    if count == 0:
        return nothing
    within = np.empty(len(at))
    for i in range(len(at)):
        within[i] = min(max(at[i], times[0]), times[-1])
        after = np.searchsorted(times, within[i])
        before = max(after - 1, 0)
        nearest = min(times[after] - within[i], within[i] - times[before])
        if abs(at[i] - within[i]) > _MAX_OVERHANG or nearest > 0.5 * _MAX_GAP:
            return nothing
    result = interpolate_poses(times, poses, within)
    twist = _last_twist(times, poses, count)
    for i in range(len(at)):
        if at[i] > within[i]:
            ahead = pose_after(twist, at[i] - within[i])
            result[i, 0], result[i, 1], result[i, 2] = compose(poses[-1], ahead)
    return result

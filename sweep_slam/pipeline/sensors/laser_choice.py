"""Tells a robot's own lasers from copies of their topics, and from other robots' lasers."""

import math
from itertools import product

import numpy as np

from sweep_core.arrays import Array
from sweep_slam.messages import stamp_of
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.pipeline.sensors.beams import read_ranges
from sweep_slam.pipeline.sensors.laser import Laser
from sweep_slam.pipeline.sensors.point_clouds import Cloud, is_planar

_SAME_RANGE = 2e-4  # metres; two real lasers differ by their noise
_COPIED, _PARTLY_COPIED = 0.7, 0.25  # shares of a scan's returns
_SECTORS = 72
# A cloud has hundreds of points at each bearing, so only float32's rounding is allowed for.
_SAME_RANGE_IN_CLOUD, _OTHER_RANGE = 1e-5, 1e-3  # metres
_SAME_ORIGIN = 0.08  # metres; a lidar's driver may put its cloud at the foot of the housing
_RICHER, _COVERED = 3, 0.8  # times the points of a cloud's scans; share of a scan's sectors
_SAMPLED = 3000  # points of a cloud
_BIN_SPAN = 1e4  # metres, beyond any range


def field_with_returns(laser: Laser) -> float:
    """Radians. It is the measure of the best laser."""
    return max(len(_returns(laser, message)) * _step(laser, message) for message in laser.recent)


def find_sources(lasers: list[Laser], frames: Frames) -> dict[Laser, Laser]:
    """Each of `lasers` that is a poorer form of a 3D cloud among them, with that cloud."""
    scans = [laser for laser in lasers if not laser.is_cloud]
    clouds = [laser for laser in lasers if laser.is_cloud and not frames.is_fixed(laser.frame)]
    sources: dict[Laser, Laser] = {}
    for cloud in sorted(clouds, key=_size, reverse=True) if scans else ():
        derived = [scan for scan in scans if _is_derived(scan, cloud, frames)]
        # A cloud that was put together from scans has no more points than they have.
        sizes = [_size(scan) for scan in derived]
        if not derived or _size(cloud) < max(_RICHER * max(sizes), 1.5 * sum(sizes)):
            continue
        if richer := next((sources[scan] for scan in derived if scan in sources), None):
            sources[cloud] = richer
            continue
        copies = [s for s in scans if any(repeats(s, d, frames, _PARTLY_COPIED) for d in derived)]
        sources |= dict.fromkeys(derived + copies, cloud)
    return sources


def without_copies(lasers: list[Laser], frames: Frames) -> tuple[list[Laser], list[Laser]]:
    """The originals and the copies, of `lasers` in order of preference."""
    kept = list(lasers)
    for laser in lasers:  # a merged topic first, or its sources would seem to be copies of it
        sources = [_copied(laser, other, frames) for other in kept if other is not laser]
        if len(sources) > 1 and len(sources[0]):
            joint, greatest = np.any(sources, axis=0).mean(), np.mean(sources, axis=1).max()
            if joint > max(_COPIED, greatest + 0.5 * _PARTLY_COPIED):
                kept.remove(laser)
    for laser in reversed(kept.copy()):
        if any(repeats(laser, other, frames, _COPIED) for other in kept if other is not laser):
            kept.remove(laser)
    return kept, [laser for laser in lasers if laser not in kept]


def overlaps(newcomer: Laser, used: list[Laser], frames: Frames) -> bool:
    """Whether a laser that comes late is a copy of those in use, or is already part of them."""
    pairs = [pair for other in used for pair in ((newcomer, other), (other, newcomer))]
    return any(repeats(*pair, frames, _PARTLY_COPIED) for pair in pairs)


def repeats(laser: Laser, other: Laser, frames: Frames, share: float) -> bool:
    """Whether that `share` of a laser's returns are the other's, or both are one sensor."""
    if laser.frame == other.frame:
        own, others = (_sectors(_bearings(one)) for one in (laser, other))
        return bool((own & others).sum() >= 0.5 * min(own.sum(), others.sum()))
    copied = _copied(laser, other, frames)
    return bool(copied.size and copied.mean() > share)


def _is_derived(scan: Laser, cloud: Laser, frames: Frames) -> bool:
    """Whether a scan is a ring of a 3D cloud, or was flattened from it."""
    relative = frames.tree.lookup(scan.frame, cloud.frame)
    pairs = product(reversed(scan.recent), reversed(cloud.recent))
    ranges, points = min(pairs, key=lambda pair: abs(stamp_of(pair[0]) - stamp_of(pair[1])))
    if relative is None or is_planar(points):
        return False
    returns = _returns(scan, ranges)
    own = _sectors(np.angle(returns))
    covered = own & _sectors(np.angle(_returns(cloud, points, relative)))
    if covered.sum() < _COVERED * own.sum():
        return False
    if np.linalg.norm(relative[:3, 3]) < _SAME_ORIGIN:
        return True
    table = _RangeTable(_returns(cloud, points, relative, sampled=False), _step(scan, ranges))
    # The same test of ranges that are a little off tells how many would match by chance.
    found, by_chance = (
        table.holds(returns * (1 + shift / np.abs(returns)), _SAME_RANGE_IN_CLOUD).sum()
        for shift in (0.0, _OTHER_RANGE)
    )
    return bool(found - by_chance > _COPIED * (len(returns) - by_chance))


def _copied(laser: Laser, source: Laser, frames: Frames) -> Array:
    """Which of a laser's newest returns are, but for rounded bearings, recent ones of `source`."""
    message = laser.recent[-1]
    own, relative = _returns(laser, message), frames.tree.lookup(laser.frame, source.frame)
    if relative is None:
        return np.zeros(len(own), dtype=bool)
    step = _step(laser, message)
    tables = (_RangeTable(_returns(source, other, relative), step) for other in source.recent)
    return max((table.holds(own, _SAME_RANGE) for table in tables), key=np.count_nonzero)


class _RangeTable:
    """Complex points, sorted by their bin of bearing and then by range."""

    def __init__(self, points: Array, step: float) -> None:
        self._bins = max(round(math.tau / max(step, 1e-4)), 1)
        self._keys = np.r_[np.sort(self._keys_of(points, 0)), np.inf]

    def holds(self, points: Array, tolerance: float) -> Array:
        """For each of `points`, whether one in or beside its bin is at its range."""
        keys = self._keys_of(points, np.arange(-1, 2)[:, None])
        above = self._keys[np.searchsorted(self._keys[:-1], keys - tolerance)]
        return np.any(above < keys + tolerance, axis=0)

    def _keys_of(self, points: Array, turn: Array | int) -> Array:
        bins = np.rint(np.angle(points) * (self._bins / math.tau)) + turn
        return bins % self._bins * _BIN_SPAN + np.abs(points)


def _returns(
    laser: Laser, message: object, relative: Array | None = None, sampled: bool = True
) -> Array:
    """Complex, in the laser's own frame or in one in which that is at `relative` (4, 4)."""
    if isinstance(message, Cloud):
        # An odd stride, or a cloud that is stored by columns could give a single ring.
        stride = message.points.shape[1] // _SAMPLED | 1 if sampled else 1
        points = message.points[:, ::stride].astype(float)
        points = points[:, np.isfinite(points).all(axis=0) & points.any(axis=0)]
    else:
        scan = read_ranges(message, laser.parameters)
        valid = (scan.ranges > max(scan.least, 0.0)) & (scan.ranges < scan.most)
        flat = scan.ranges[valid] * np.exp(1j * scan.bearings[valid])
        points = np.array([flat.real, flat.imag, np.zeros(len(flat))])
    if relative is not None:
        points = relative[:2, :3] @ points + relative[:2, 3:]
    return points[0] + 1j * points[1]


def _size(laser: Laser) -> int:
    """The beams or points in its newest message."""
    message = laser.recent[-1]
    return message.points.shape[1] if laser.is_cloud else len(message.ranges)


def _step(laser: Laser, message: object) -> float:
    return 0.002 if isinstance(message, Cloud) else abs(read_ranges(message, laser.parameters).step)


def _bearings(laser: Laser) -> Array:
    """Those at which it looked, in its newest message."""
    message = laser.recent[-1]
    if laser.is_cloud:
        return np.angle(_returns(laser, message))
    return read_ranges(message, laser.parameters).bearings


def _sectors(bearings: Array) -> Array:
    """A flag for every five degrees."""
    return np.isin(np.arange(_SECTORS), (bearings % math.tau * (_SECTORS / math.tau)).astype(int))

"""Tells a robot's own lasers from copies of their topics, and from other robots' lasers."""

import math

import numpy as np

from sweep_core.arrays import Array
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.pipeline.sensors.beams import read_ranges
from sweep_slam.pipeline.sensors.laser import Laser
from sweep_slam.pipeline.sensors.point_clouds import Cloud

_SAME_RANGE = 2e-4  # metres; two real lasers differ by their noise
_COPIED, _PARTLY_COPIED = 0.7, 0.25  # shares of a scan's returns
_SECTORS = 72


def field_with_returns(laser: Laser) -> float:
    """Radians. It is the measure of the best laser."""
    return max(len(_returns(laser, message)) * _step(laser, message) for message in laser.recent)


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
        own, others = (_looked_at(one) for one in (laser, other))
        return bool((own & others).sum() >= 0.5 * min(own.sum(), others.sum()))
    copied = _copied(laser, other, frames)
    return bool(copied.size and copied.mean() > share)


def _copied(laser: Laser, source: Laser, frames: Frames) -> Array:
    """Which of a laser's newest returns are, but for rounded bearings, recent ones of `source`."""
    message = laser.recent[-1]
    own, relative = _returns(laser, message), frames.tree.lookup(laser.frame, source.frame)
    if relative is None or not len(own):
        return np.zeros(len(own), dtype=bool)
    best = np.zeros(len(own), dtype=bool)
    for other in source.recent:
        points = _returns(source, other)
        points = (
            np.column_stack([points.real, points.imag]) @ relative[:2, :2].T + relative[:2, 3]
        ) @ (1, 1j)
        points = points[np.argsort(np.angle(points))]
        if len(points):
            around = np.searchsorted(np.angle(points), np.angle(own))[:, None] + np.arange(-3, 3)
            near = points[around % len(points)]
            in_bin = np.abs(np.angle(near * own[:, None].conj())) < 1.01 * _step(laser, message)
            same = in_bin & (np.abs(np.abs(near) - np.abs(own)[:, None]) < _SAME_RANGE)
            best = max(best, same.any(axis=1), key=np.count_nonzero)
    return best


def _returns(laser: Laser, message: object) -> Array:
    """Complex, in the laser's own frame."""
    if isinstance(message, Cloud):
        points = message.points[:, :: message.points.shape[1] // 3000 + 1]
        points = points[0].astype(float) + 1j * points[1]
        return points[np.isfinite(points) & (points != 0)]
    scan = read_ranges(message, laser.parameters)
    valid = (scan.ranges > scan.least) & (scan.ranges < scan.most) & np.isfinite(scan.bearings)
    return scan.ranges[valid] * np.exp(1j * scan.bearings[valid])


def _step(laser: Laser, message: object) -> float:
    return 0.002 if isinstance(message, Cloud) else abs(read_ranges(message, laser.parameters).step)


def _looked_at(laser: Laser) -> Array:
    """A flag for every five degrees of bearing."""
    message = laser.recent[-1]
    if isinstance(message, Cloud):
        bearings = np.angle(_returns(laser, message))
    else:
        bearings = np.nan_to_num(
            read_ranges(message, laser.parameters).bearings, posinf=0, neginf=0
        )
    return np.isin(np.arange(_SECTORS), (bearings % math.tau * (_SECTORS / math.tau)).astype(int))

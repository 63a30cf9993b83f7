"""Makes a `Scan` of one laser's sweep, or of several."""

import numpy as np

from sweep_core.arrays import Array
from sweep_core.measurements import Scan
from sweep_slam.pipeline.sensors.laser import View
from sweep_slam.pipeline.sensors.odometry_track import OdometryTrack

_PIECE, _FEWEST_PIECES = 0.1, 15  # metres; so many squares of that side can fix a pose
_AMPLE_RETURNS = 100


def scan_of(views: list[View], time: float, track: OdometryTrack | None) -> Scan:
    """At `time` on the steady clock, with what odometry's `track` says of it."""
    first, lasers = views[0], _lasers(views)
    if lasers:
        points, hit, heights, _ = map(np.concatenate, zip(*(view.beams for view in views)))
        offsets = np.concatenate([_offsets(view) + view.delay for view in views])
        origin = np.mean([origin for _, origin in lasers], axis=0)
        step = max(abs(view.ranges.step) for view in views)
    else:
        (points, hit, heights, _), offsets = first.beams, _offsets(first)
        origin, step = first.laser.mount[:3, 3].copy(), abs(first.ranges.step)
    pose, motion = track.pose_at(time) if track else None, None
    if track and pose is not None and (lasers or first.offsets is not None):
        motion = track.motion(pose, time + offsets)
    return Scan(time, points, hit, offsets, heights, origin, step, pose, motion, lasers)


def is_sparse(scan: Scan) -> bool:
    """Whether its returns are too few, or too close together, to fix a pose."""
    if np.count_nonzero(scan.hit) >= _AMPLE_RETURNS:
        return False
    return len(set((scan.points[scan.hit] // _PIECE @ (1, 1j)).tolist())) < _FEWEST_PIECES


def _lasers(views: list[View]) -> tuple[tuple[slice, Array], ...]:
    if len(views) == 1:
        return ()
    ends = np.cumsum([0, *(len(view.beams.hit) for view in views)]).tolist()
    origins = (view.laser.mount[:3, 3].copy() for view in views)
    return tuple(zip(map(slice, ends, ends[1:]), origins))


def _offsets(view: View) -> Array:
    return np.zeros(len(view.beams.hit)) if view.offsets is None else view.offsets

"""Gives the filter each sector of a slow sweep as soon as it is complete."""

import math

import numpy as np

from otf_line_slam.clock import Clock
from otf_line_slam.ekf import POSE, STAMPED, TWIST
from otf_line_slam.line_slam import Association, LineSlam
from otf_line_slam.sectors import NO_BEAMS, RANGE, SENSOR_X, SENSOR_Y, Leg, joined
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Status
from sweep_core.geometry import between, compose, pose_after, transform_points
from sweep_core.laser_front_end import Beams, Sector
from sweep_core.measurements import Scan
from sweep_core.odometry.scan_odometry import Match
from sweep_core.registration.degeneracy import degenerate_direction


class OnTheFly:
    """The filter must have a `path`. Each pose that it gives gets its place on that."""

    def __init__(self, slam: LineSlam) -> None:
        self._slam = slam
        self._sectors: list[Sector] = []
        self._clock, self._leftover, self._status = Clock(), NO_BEAMS, Status.TRACKING

    def track(self, scan: Scan, legs: list[Leg], mapping: bool) -> tuple[Match, list[Sector]]:
        """Take the `legs` that a scan completes. Gives the scan's pose, and the sectors to draw."""
        self._sectors = []
        ekf, path = self._slam.ekf, self._slam.path
        assert path is not None
        if not legs and (not len(scan.hit) or math.isnan(self._clock.time)):
            legs = [Leg(scan.time, scan.odometry, NO_BEAMS)]
        # The scan's own pose is copied into the state once the filter has come that far, so that
        # the sectors that follow still correct it.
        due = min(sum(leg.time < scan.time for leg in legs) + 1, len(legs))
        taken = [self._take(leg, mapping) for leg in legs[:due]]
        place = path.place(self._stamp(scan))
        taken += [self._take(leg, mapping) for leg in legs[due:]]
        path.add_scan(place)
        if legs:
            self._status = _status([best for best in taken if best])
        pose, nothing = ekf.mean[STAMPED].copy(), np.empty((0, 4))
        covariance = ekf.covariance_at(STAMPED, pose)
        return Match(pose, covariance, None, self._status, nothing, nothing), self._sectors

    def _take(self, leg: Leg, mapping: bool) -> Association | None:
        move = self._clock.advance(leg)
        if not len(leg.beams):
            self._slam.coast(move)
            return None
        leg, waited = joined(self._leftover, leg)
        best, beams = self._slam.step(leg, move, mapping, waited)
        self._leftover = leg.beams[max(best.used, waited) :]
        if mapping:
            self._draw_sector(leg.time, beams)
        return best

    def _draw_sector(self, time: float, beams: Array) -> None:
        """The archive keeps a few scans of each heading, so a sector faces the way it looked."""
        middle = beams[len(beams) // 2]
        sensor = middle[SENSOR_X : SENSOR_Y + 1]
        turn = np.array((0.0, 0.0, math.atan2(middle[1] - sensor[1], middle[0] - sensor[0])))
        pose = compose(self._slam.ekf.mean[POSE], turn)
        ends = transform_points(-turn, np.vstack([sensor, beams[:, :2]]))
        self._sectors.append(Sector(time, pose, Beams(ends[0], ends[1:], beams[:, RANGE] > 0)))
        assert self._slam.path is not None
        self._slam.path.add_scan(self._slam.path.place(pose))

    def _stamp(self, scan: Scan) -> Pose:
        """Put the pose at the scan's time into the state. The filter stays put."""
        ekf, clock = self._slam.ekf, self._clock
        here, saved = ekf.mean[POSE].copy(), None
        if scan.time > clock.time:
            saved = ekf.save_vehicle()
            self._slam.predict(clock.until(scan.time, scan.odometry))
            here = ekf.mean[POSE].copy()
        elif scan.time < clock.time and scan.odometry is not None and clock.odometry is not None:
            here = compose(here, between(clock.odometry, scan.odometry))
        elif scan.time < clock.time:
            here = compose(here, pose_after(ekf.mean[TWIST], scan.time - clock.time))
        ekf.copy_pose(here)
        if saved is not None:
            ekf.load_vehicle(saved)
        return here


def _status(taken: list[Association]) -> Status:
    """Weak if the matched lines leave a degenerate direction. Each counts as its two ends."""
    facing = np.concatenate([[], *(h.observations.poses[h.matches.segments, 2] for h in taken)])
    cloud = np.column_stack([np.zeros((len(facing), 2)), np.cos(facing), np.sin(facing)])
    degenerate = degenerate_direction(cloud.repeat(2, axis=0))
    return Status.TRACKING if math.isnan(degenerate) else Status.WEAK

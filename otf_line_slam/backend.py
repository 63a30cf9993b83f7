"""On-the-fly line EKF-SLAM: each sector of a sweep updates the filter as soon as it is seen."""

import math
from typing import Any

import numpy as np

from otf_line_slam.clock import Clock
from otf_line_slam.ekf import CALIBRATION, POSE, STAMPED, TWIST, Ekf, span
from otf_line_slam.extraction import Sightings
from otf_line_slam.line_map import LineMap
from otf_line_slam.parameters import OtfLineParameters
from otf_line_slam.path import Path
from otf_line_slam.sector_archive import SectorArchive
from otf_line_slam.sectors import NO_BEAMS, Leg, SectorCutter, joined
from otf_line_slam.storage import line_state, restore_lines, segments
from otf_line_slam.tracker import Attempt, Tracker
from otf_line_slam.vehicle import Move, forget_motion
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Backend, Estimate, Setup, State, Status, Trajectory
from sweep_core.geometry import between, between_each, compose, pose_after
from sweep_core.maps import Map
from sweep_core.measurements import Scan

# A fast scanner corrects the map after this much motion or time, or when it sees much that is
# new. Its scans in between repeat the same errors, and correct the vehicle alone.
_MAP_STEP, _MAP_TURN, _MAP_PAUSE, _NEW_VIEW = 0.2, 0.15, 2.0, 0.5
_LOST_FIT, _LOST_LINES = 0.1, 3  # a scan is lost if it has so many lines, and so little matches
_LOST_PATIENCE = 1.0  # seconds after which a lost scan is taken to show a new place
_CROSSING = 0.05  # the least spread of matched normals that fixes a position
_RELOCATION = np.array([0.25, 0.25, 0.1]) ** 2


class OtfLineSlam(Backend[OtfLineParameters, Scan]):
    """Maps straight walls from a scanner that may be slow against the vehicle's motion."""

    def __init__(self, parameters: OtfLineParameters, setup: Setup) -> None:
        super().__init__(parameters, setup)
        self._ekf = Ekf()
        self._lines = LineMap(self._ekf, parameters)
        self._path = Path()
        self._archive = SectorArchive(setup.resolution)
        self._start_afresh()

    def _start_afresh(self) -> None:
        forget_motion(self._ekf)
        self._tracker = Tracker(self._ekf, self._lines, self.parameters)
        self._cutter, self._clock = SectorCutter(self.parameters), Clock()
        self._leftover = NO_BEAMS
        self._stop_time = self._fit_time = -math.inf
        self._status = Status.TRACKING

    def track(self, sweep: Scan) -> Estimate:
        self._tracker.extractor.angle_step = sweep.angle_step
        legs = self._cutter.legs(sweep)
        if not legs and (not len(sweep.hit) or math.isnan(self._clock.time)):
            legs = [Leg(sweep.time, sweep.odometry, NO_BEAMS)]
        # The scan's own pose is copied into the state once the filter has come that far, so that
        # the sectors that follow still correct it.
        due = min(sum(leg.time < sweep.time for leg in legs) + 1, len(legs))
        attempts = [self._take(leg) for leg in legs[:due]]
        self._stamp(sweep)
        attempts += [self._take(leg) for leg in legs[due:]]
        if legs and self._status is not Status.LOST:
            self._status = _grip([attempt for attempt in attempts if attempt], self._lines.updates)
        ekf, pose = self._ekf, self._ekf.mean[STAMPED].copy()
        twist, spread = ekf.mean[TWIST].copy(), ekf.covariance[span(TWIST), span(TWIST)].copy()
        return Estimate(pose, ekf.covariance_at(STAMPED, pose), self._status, twist, spread)

    def _take(self, leg: Leg) -> Attempt | None:
        """Predict, extract, associate and update."""
        move = self._tracker.believed(self._clock.advance(leg))
        if not len(leg.beams):
            self._record_step(move, self._tracker.coast(move))
            if self._has_moved():
                self._stop()
            return None
        self._tracker.extractor.listen(leg.beams)
        leg, waited = joined(self._leftover, leg)
        attempt = self._tracker.explain(leg, move)
        self._leftover = NO_BEAMS if leg.whole else leg.beams[max(attempt.used, waited) :]
        lost = self._is_lost(leg, attempt)
        stops = not leg.whole or self._has_moved() or (attempt.fit < _NEW_VIEW and not lost)
        maps = stops and self.mapping and not lost

        twist = self._ekf.mean[TWIST].copy()
        self._ekf.update(attempt.matches.constraints, with_map=maps)
        self._record_step(move, attempt.noise)
        if stops:
            sightings = attempt.sightings.corrected(self._ekf.mean[TWIST] - twist)
            if maps:
                self._extend_map(leg, self._tracker.carried(leg, move)[waited:], sightings, attempt)
            else:
                self._stop()
                ids = self._lines.ids[attempt.matches.lines]
                self._path.add_sightings(ids, sightings, attempt.matches.segments)
        self._tracker.cautious &= self.mapping
        return attempt

    def _extend_map(self, leg: Leg, beams: Array, sightings: Sightings, attempt: Attempt) -> None:
        ids = self._lines.absorb(self._tracker.placed(sightings), attempt.matches)
        self._lines.tidy(beams, self._tracker.extractor.noise)
        self._tracker.cautious = self.parameters.merge
        self._stop()
        self._path.add_sightings(ids, sightings, np.arange(len(ids)))
        self._archive.add(self._path.last_stop, leg.time, self._ekf.mean[POSE], beams, leg.whole)

    def _is_lost(self, leg: Leg, attempt: Attempt) -> bool:
        """Whether to leave the map alone. One sector is too little to tell."""
        misfit = attempt.fit < _LOST_FIT and len(attempt.sightings.poses) >= _LOST_LINES
        lost = leg.whole and misfit and self._lines.updates > 0
        if self.mapping and leg.time - self._fit_time > _LOST_PATIENCE:
            lost = False
        if not lost:
            self._fit_time = leg.time
        self._status = Status.LOST if lost else Status.TRACKING
        return lost

    def _has_moved(self) -> bool:
        """Whether the vehicle is far enough from its last stop to make another."""
        x, y, turn = self._path.since_stop(self._ekf.mean[POSE]).tolist()
        return (
            math.hypot(x, y) > _MAP_STEP
            or abs(turn) > _MAP_TURN
            or self._clock.time - self._stop_time > _MAP_PAUSE
            or (self.mapping and self._lines.updates < self.parameters.confirmations)
        )

    def _record_step(self, move: Move, noise: Array) -> None:
        self._path.add_step(pose_after(self._ekf.mean[TWIST], move.duration), noise)

    def _stop(self) -> None:
        self._stop_time = self._clock.time
        self._path.add_stop(self._ekf.mean[POSE], self._lines.poses_by_id)

    def _stamp(self, scan: Scan) -> None:
        """Put the pose at the scan's time into the state and the path. The filter stays put."""
        ekf, clock = self._ekf, self._clock
        here, saved = ekf.mean[POSE].copy(), None
        if scan.time > clock.time:
            saved = ekf.save_vehicle()
            self._tracker.coast(clock.until(scan.time, scan.odometry))
            here = ekf.mean[POSE].copy()
        elif scan.time < clock.time and scan.odometry is not None and clock.odometry is not None:
            here = compose(here, between(clock.odometry, scan.odometry))
        elif scan.time < clock.time:
            here = compose(here, pose_after(ekf.mean[TWIST], scan.time - clock.time))
        ekf.copy_pose(here)
        self._path.add_scan(here)
        if saved is not None:
            ekf.load_vehicle(saved)

    def trajectory(self) -> Trajectory:
        return Trajectory(self._path.scan_poses(self._lines.poses_by_id()))

    def map(self) -> Map:
        drawing = self._archive.drawing(self._path.fitted(self._lines.poses_by_id()))
        return Map(drawing, segments(self._lines, self.parameters.min_length))

    def state(self) -> State:
        stops = self._path.fitted(self._lines.poses_by_id())
        return {**line_state(self._lines), **self._archive.state(stops)}

    def restore(self, state: State) -> None:
        restore_lines(self._lines, state)
        self._archive.restore(state)
        self._path.cut()
        self._start_afresh()

    def relocate(self, pose: Pose) -> None:
        # The pose is known against the walls round it, however unsure those are of the origin.
        ekf, blocks = self._ekf, self._lines.blocks
        if len(blocks):
            nearest = blocks[np.hypot(*(ekf.mean[blocks, :2] - pose[:2]).T).argmin()]
            ekf.attach(POSE, pose, nearest, _RELOCATION)
        ekf.mean[POSE] = pose
        self._path.cut()
        self._start_afresh()

    def warm_up(self) -> None:
        super().warm_up()
        between_each(np.zeros((1, 3)), np.zeros((1, 3)))  # no line retires in a small room

    def metrics(self) -> dict[str, Any]:
        scale, turn_scale, drift = self._ekf.mean[CALIBRATION].tolist()
        return {
            "lines_in_filter": len(self._lines.blocks),
            "lines_retired": len(self._lines.retired.hosts),
            "range_noise": self._tracker.extractor.noise,
            "odometry_correction": {"scale": scale, "turn_scale": turn_scale, "drift": drift},
        }


def _grip(attempts: list[Attempt], updates: int) -> Status:
    """Tracking if the matched lines face in enough directions to fix the position."""
    facing = [
        alpha for a in attempts for alpha in a.sightings.poses[a.matches.segments, 2].tolist()
    ]
    if updates == 1:  # the first view is the map
        facing = [alpha for a in attempts for alpha in a.sightings.poses[:, 2].tolist()]
    aligned = math.hypot(sum(math.cos(2 * a) for a in facing), sum(math.sin(2 * a) for a in facing))
    return Status.TRACKING if 0.5 * (len(facing) - aligned) > _CROSSING else Status.WEAK

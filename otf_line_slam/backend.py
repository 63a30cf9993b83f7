"""On-the-fly line EKF-SLAM: each sector of a sweep updates the filter as soon as it is seen."""

import math
from array import array
from bisect import bisect
from typing import Any

import numpy as np

from otf_line_slam.clock import Clock
from otf_line_slam.ekf import CALIBRATION, POSE, STAMPED, TWIST, span
from otf_line_slam.line_slam import Hypothesis, LineSlam
from otf_line_slam.parameters import OtfLineParameters
from otf_line_slam.path import Path
from otf_line_slam.sectors import NO_BEAMS, RANGE, SENSOR_X, SENSOR_Y, Leg, SectorCutter, joined
from otf_line_slam.storage import (
    as_segments,
    line_state,
    restore_lines,
    walls_of,
    walls_of_format_1,
)
from otf_line_slam.vehicle import Move, forget_motion
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Estimate, Setup, State, Status
from sweep_core.geometry import between, compose, pose_after, transform_points, twist_of
from sweep_core.graph_backend import GraphBackend
from sweep_core.loop_closure.anchors import Viewpoints
from sweep_core.mapping.walls import LANDMARK_HORIZON, AnchoredWalls, merged
from sweep_core.maps import Map
from sweep_core.measurements import Scan
from sweep_core.odometry.measured_step import MeasuredStep
from sweep_core.odometry.scan_odometry import Match
from sweep_core.odometry.wheel_calibration import WheelCalibration
from sweep_core.registration.degeneracy import degenerate_direction
from sweep_core.rows import Rows
from sweep_core.warm_up import warm_up_scans

# A fast scanner updates the filter after this much motion or time: its scans in between repeat
# the same errors.
_UPDATE_STEP, _UPDATE_TURN, _UPDATE_PAUSE = 0.2, 0.15, 2.0
_MARGINALIZE_EVERY = 15  # updates
_RELOCATION = np.array([0.25, 0.25, 0.1]) ** 2


class OtfLineSlam(GraphBackend[OtfLineParameters]):
    """Maps straight walls from a scanner that may be slow against the vehicle's motion.

    A slow sweep has no shape until the filter has de-skewed it, so the filter alone tracks and
    closes loops, as in the paper. A fast one is predicted by scan odometry, the filter holds the
    lines of the last few metres, and the pose graph closes loops.
    """

    def __init__(self, parameters: OtfLineParameters, setup: Setup) -> None:
        super().__init__(parameters, setup)
        self._slam, self._anchored = LineSlam(parameters), AnchoredWalls()
        self._wheels, self._was_whole = WheelCalibration(), False
        # For each update of the map: its pose, that pose's number, and the metres travelled.
        self._viewpoints, self._numbers, self._travel = Rows(3), Rows(dtype=np.int64), array("d")
        self._start_afresh()

    def _start_afresh(self) -> None:
        forget_motion(self._slam.ekf)
        self._cutter, self._clock, self._leftover = SectorCutter(self.parameters), Clock(), NO_BEAMS
        self._step, self._updated = MeasuredStep(self.odometry.pose), -math.inf
        self._young_updates, self._status = 0, Status.TRACKING

    def track(self, sweep: Scan) -> Estimate:
        self._slam.extractor.angle_step = sweep.angle_step
        if (whole := self._cutter.is_whole(sweep)) != self._was_whole:
            self._change_scanner(whole)
        estimate = self._track_whole(sweep) if whole else self._track_sectors(sweep)
        if len(excess := self._slam.lines.excess()):
            self._marginalize(excess)
        return estimate

    def _track_sectors(self, scan: Scan) -> Estimate:
        legs, ekf = self._cutter.legs(scan), self._slam.ekf
        if not legs and (not len(scan.hit) or math.isnan(self._clock.time)):
            legs = [Leg(scan.time, scan.odometry, NO_BEAMS)]
        # The scan's own pose is copied into the state once the filter has come that far, so that
        # the sectors that follow still correct it.
        due = min(sum(leg.time < scan.time for leg in legs) + 1, len(legs))
        taken = [self._take(leg) for leg in legs[:due]]
        self._stamp(scan)
        taken += [self._take(leg) for leg in legs[due:]]
        if legs:
            self._status = _status([best for best in taken if best])
        self.odometry.motion.likeliest(scan.time, scan.odometry)  # ready for a whole scan
        pose, nothing = ekf.mean[STAMPED].copy(), np.empty((0, 4))
        match = Match(pose, ekf.covariance_at(STAMPED, pose), None, self._status, nothing, nothing)
        return self._record(scan, match, ekf.mean[TWIST].copy())

    def _take(self, leg: Leg) -> Hypothesis | None:
        move = self._clock.advance(leg)
        if not len(leg.beams):
            self._slam.coast(move)
            return None
        leg, waited = joined(self._leftover, leg)
        best, beams = self._slam.step(leg, move, self.mapping, waited)
        self._leftover = leg.beams[max(best.used, waited) :]
        if self.mapping:
            self._note_update(0.0)
            self._draw_sector(leg.time, beams)
        return best

    def _track_whole(self, scan: Scan) -> Estimate:
        match, step = self.odometry.track(self._wheels.applied(scan), self.mapping), self._step
        step.add(match)
        if match.status is not Status.TRACKING:
            self._wheels.interrupt()
        if (
            step.length > _UPDATE_STEP
            or step.turn > _UPDATE_TURN
            or scan.time - self._updated > _UPDATE_PAUSE
            or self._young_updates < self.parameters.confirmations
        ):
            self._update_by_whole(scan, match)
        match = match.moved_to(compose(self._slam.ekf.mean[POSE], self._step.pose))
        estimate = self._record(scan, match, np.array(self.odometry.motion.twist))
        lines = self._slam.lines
        if step is not self._step and self._is_local and lines.updates % _MARGINALIZE_EVERY == 1:
            horizon = bisect(self._travel, self._travel[-1] - LANDMARK_HORIZON)
            self._marginalize(lines.blocks[lines.last_seen[lines.blocks] <= horizon])
        return estimate

    def _update_by_whole(self, scan: Scan, match: Match) -> None:
        step, leg = self._step, self._cutter.whole_leg(scan, match.points)
        duration = min(max(scan.time - self._updated, 0.01), _UPDATE_PAUSE)
        move = Move(duration, twist_of(step.pose, 1.0), step.covariance.diagonal().copy())
        if match.status is Status.LOST or not len(leg.beams):
            self._slam.coast(move)
        else:
            self._slam.step(leg, move, self.mapping)
            self._young_updates += 1
            if self.mapping:
                self._note_update(step.length)
        if match.status is Status.TRACKING:
            self._wheels.learn(match.pose)
        self._step, self._updated = MeasuredStep(match.pose), scan.time

    def _record(self, scan: Scan, match: Match, twist: Array) -> Estimate:
        if (path := self._slam.path) is not None:
            path.add_scan(path.place(match.pose) if self._was_whole else self._stamped)
        estimate, block = self.record(scan, match), span(TWIST)
        covariance = self._slam.ekf.covariance[block, block].copy()
        return Estimate(estimate.pose, estimate.covariance, estimate.status, twist, covariance)

    def _draw_sector(self, time: float, beams: Array) -> None:
        """The archive keeps a few scans of each heading, so a sector faces the way it looked."""
        middle = beams[len(beams) // 2]
        sensor = middle[SENSOR_X : SENSOR_Y + 1]
        turn = np.array((0.0, 0.0, math.atan2(middle[1] - sensor[1], middle[0] - sensor[0])))
        pose = compose(self._slam.ekf.mean[POSE], turn)
        ends = transform_points(-turn, np.vstack([sensor, beams[:, :2]]))
        if self.record_beams(time, pose, ends[0], ends[1:], beams[:, RANGE] > 0):
            assert self._slam.path is not None
            self._slam.path.add_scan(self._slam.path.place(pose))

    def _stamp(self, scan: Scan) -> None:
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
        assert self._slam.path is not None
        self._stamped = self._slam.path.place(here)
        if saved is not None:
            ekf.load_vehicle(saved)

    @property
    def _is_local(self) -> bool:
        """Whether the filter's frame drifts, and loops are the pose graph's."""
        return self._slam.path is None

    def _change_scanner(self, whole: bool) -> None:
        """Sweeps were taken by sectors and now come whole, or the other way round."""
        slam, self._was_whole = self._slam, whole
        if whole:
            self.odometry.pose = slam.ekf.mean[POSE].copy()
            self._step = MeasuredStep(self.odometry.pose)
            if self.closes_loops:
                self._marginalize(slam.lines.blocks)
                slam.path = None
        elif self._is_local:
            self.relocate(self.pose)
            slam.path = Path()
            slam.path.cut()

    def _note_update(self, travelled: float) -> None:
        self._viewpoints.append(self._slam.ekf.mean[POSE])
        self._numbers.append(len(self.corrected))
        self._travel.append(travelled + (self._travel[-1] if self._travel else 0.0))

    def _anchor(self, blocks: Array, anchored: AnchoredWalls) -> None:
        lines = self._slam.lines
        walls, owners = walls_of(lines, blocks, self._is_local)
        if self._is_local:
            seen_from = Viewpoints(self._viewpoints.all, self._numbers.all)
            anchored.add(walls, seen_from, lines.first_seen[owners] - 1)
        else:
            anchored.add(walls, Viewpoints.of_all(self.poses()))

    def _marginalize(self, blocks: Array) -> None:
        """Take lines out of the filter. They stay in the map, and follow the path."""
        if len(blocks):
            self._anchor(blocks, self._anchored)
            self._anchored.thin(self.poses())
            for block in blocks.tolist():
                self._slam.lines.remove(block)

    def _all_walls(self) -> tuple[AnchoredWalls, Array]:
        """The anchored walls, and the blocks of the lines that are in the map frame as they are."""
        anchored, blocks = self._anchored.copy(), self._slam.lines.blocks
        if not self._is_local:
            return anchored, blocks
        self._anchor(blocks, anchored)
        return anchored, blocks[:0]

    def poses(self) -> Array:
        poses, path = super().poses(), self._slam.path
        if path is None:
            return poses
        smoothed = path.scan_poses(self._slam.lines.poses_by_id())
        return np.vstack([poses[: len(poses) - len(smoothed)], smoothed])

    def map(self) -> Map:
        (anchored, blocks), poses = self._all_walls(), self.poses()
        walls = anchored.placed(poses).joined(walls_of(self._slam.lines, blocks, False)[0])
        walls = merged(walls) if self.parameters.merge else walls
        segments = as_segments(walls.chosen(walls.lengths >= self.parameters.min_length))
        return Map(self.archive.drawing(poses[self.archive.keys]), segments)

    def state(self) -> State:
        state, (anchored, blocks) = super().state(), self._all_walls()
        return state | anchored.state(self.poses()) | line_state(self._slam.lines, blocks)

    def restore(self, state: State) -> None:
        restore_lines(self._slam.lines, state)
        super().restore({"pose": state["mean"][POSE], **state})
        self._anchored.restore(state, self.poses())
        if "retired_pieces" in state:
            walls = walls_of_format_1(self._slam.ekf, state)
            self._anchored.add(walls, Viewpoints.of_all(self.poses()))

    def relocate(self, pose: Pose) -> None:
        ekf, lines = self._slam.ekf, self._slam.lines
        if self._slam.path is None:
            self._marginalize(lines.blocks)
        else:
            self._slam.path.cut()
        super().relocate(pose)
        # The pose is known against the walls round it, however unsure those are of the origin.
        if len(blocks := lines.blocks):
            nearest = blocks[np.hypot(*(ekf.mean[blocks, :2] - pose[:2]).T).argmin()]
            ekf.attach(POSE, self.pose, nearest, _RELOCATION)
        ekf.mean[POSE] = pose
        self._start_afresh()

    def warm_up(self) -> None:
        super().warm_up()
        for parameters in (self.parameters, self.parameters.model_copy(update={"fast_turn": 0.0})):
            twin = OtfLineSlam(parameters, self.setup)
            for scan in warm_up_scans(6):
                twin.track(scan)
            twin._marginalize(twin._slam.lines.blocks)
            twin.map()

    def metrics(self) -> dict[str, Any]:
        errors = (
            self._wheels.bias - (1, 1, 0) if self._was_whole else self._slam.ekf.mean[CALIBRATION]
        )
        return super().metrics() | {
            "lines_in_filter": len(self._slam.lines.blocks),
            "lines_retired": len(self._anchored),
            "range_noise": self._slam.extractor.noise,
            "odometry_correction": dict(zip(("scale", "turn_scale", "drift"), errors.tolist())),
        }


def _status(taken: list[Hypothesis]) -> Status:
    """Weak if the matched lines leave a degenerate direction. Each counts as its two ends."""
    facing = np.concatenate([[], *(h.sightings.poses[h.matches.segments, 2] for h in taken)])
    cloud = np.column_stack([np.zeros((len(facing), 2)), np.cos(facing), np.sin(facing)])
    degenerate = degenerate_direction(cloud.repeat(2, axis=0))
    return Status.TRACKING if math.isnan(degenerate) else Status.WEAK

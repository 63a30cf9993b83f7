"""On-the-fly line EKF-SLAM: each sector of a sweep updates the filter as soon as it is seen."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from otf_line_slam.ekf import CALIBRATION, POSE, TWIST, span
from otf_line_slam.line_slam import LineSlam
from otf_line_slam.marginalized import MarginalizedLines
from otf_line_slam.on_the_fly import OnTheFly
from otf_line_slam.parameters import OtfLineParameters
from otf_line_slam.path import Path
from otf_line_slam.sectors import SectorCutter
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
from sweep_core.geometry import compose, twist_of
from sweep_core.graph_backend import GraphBackend
from sweep_core.loop_closure.anchors import Viewpoints
from sweep_core.mapping.walls import Walls, merged
from sweep_core.maps import Map
from sweep_core.measurements import Scan
from sweep_core.odometry.measured_step import MeasuredStep
from sweep_core.odometry.scan_odometry import Match
from sweep_core.odometry.wheel_calibration import WheelCalibration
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
        self._slam, self._wheels, self._was_whole = LineSlam(parameters), WheelCalibration(), False
        self._marginalized = MarginalizedLines(self._slam, self.poses)
        self._marginalized_at = 0
        self._start_afresh()

    def _start_afresh(self) -> None:
        forget_motion(self._slam.ekf)
        self._cutter = SectorCutter(self.parameters)
        self._on_the_fly = OnTheFly(self._slam, self.record_beams)
        self._step, self._updated = MeasuredStep(self.odometry.pose), -math.inf
        self._young_updates = 0

    def track(self, sweep: Scan) -> Estimate:
        slam = self._slam
        slam.extractor.angle_step = sweep.angle_step
        if (whole := self._cutter.is_whole(sweep)) != self._was_whole:
            self._change_scanner(whole)
        if whole:
            match, twist = self._track_whole(sweep), np.array(self.odometry.motion.twist)
        else:
            match = self._on_the_fly.track(sweep, self._cutter.legs(sweep), self.mapping)
            twist = slam.ekf.mean[TWIST].copy()
            self.odometry.motion.likeliest(sweep.time, sweep.odometry)  # ready for a whole scan
        estimate = self.record(sweep, match)
        if self._marginalized_at != slam.lines.updates:
            self._marginalize()
        covariance = slam.ekf.covariance[span(TWIST), span(TWIST)].copy()
        return replace(estimate, twist=twist, twist_covariance=covariance)

    def _track_whole(self, scan: Scan) -> Match:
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
        if (path := self._slam.path) is not None:
            path.add_scan(path.place(match.pose))
        return match

    def _update_by_whole(self, scan: Scan, match: Match) -> None:
        step, leg = self._step, self._cutter.whole_leg(scan, match.points)
        duration = min(max(scan.time - self._updated, 0.01), _UPDATE_PAUSE)
        move = Move(duration, twist_of(step.pose, 1.0), step.covariance.diagonal().copy())
        if match.status is Status.LOST or not len(leg.beams):
            self._slam.coast(move)
        else:
            self._slam.step(leg, move, self.mapping)
            self._young_updates += 1
            if self.mapping and self._slam.drifts:
                self._marginalized.note_update(len(self.corrected), step.length)
        if match.status is Status.TRACKING:
            self._wheels.learn(match.pose)
        self._step, self._updated = MeasuredStep(match.pose), scan.time

    def _marginalize(self) -> None:
        lines, marginalized = self._slam.lines, self._marginalized
        self._marginalized_at = lines.updates
        if self._slam.drifts and lines.updates % _MARGINALIZE_EVERY == 0:
            marginalized.take(marginalized.long_unseen())
        marginalized.take(lines.excess())

    def _change_scanner(self, whole: bool) -> None:
        """Sweeps were taken by sectors and now come whole, or the other way round."""
        slam, self._was_whole = self._slam, whole
        if whole:
            self.odometry.pose = slam.ekf.mean[POSE].copy()
            self._step = MeasuredStep(self.odometry.pose)
            if self.closes_loops:
                self._marginalized.take(slam.lines.blocks)
                slam.path, self._marginalized_at = None, slam.lines.updates
        elif slam.drifts:
            self.relocate(self.pose)
            slam.path = Path(self.parameters.smooth)
            slam.path.cut()

    def poses(self) -> Array:
        poses, path = super().poses(), self._slam.path
        if path is None:
            return poses
        smoothed = path.scan_poses(self._slam.lines.poses_by_id())
        return np.vstack([poses[: len(poses) - len(smoothed)], smoothed])

    def walls(self) -> Walls:
        anchored, blocks = self._marginalized.whole_map()
        return anchored.placed(self.poses()).joined(walls_of(self._slam.lines, blocks, False)[0])

    def take_landmarks(self, submap: GraphBackend[Any], seen_from: Viewpoints) -> None:
        self._marginalized.walls.add(submap.walls(), seen_from)

    def map(self) -> Map:
        walls = merged(self.walls()) if self.parameters.merge else self.walls()
        segments = as_segments(walls.chosen(walls.lengths >= self.parameters.min_length))
        return Map(self.archive.drawing(self.poses()[self.archive.keys]), segments)

    def state(self) -> State:
        state, (anchored, blocks) = super().state(), self._marginalized.whole_map()
        return state | anchored.state(self.poses()) | line_state(self._slam.lines, blocks)

    def restore(self, state: State) -> None:
        restore_lines(self._slam.lines, state)
        super().restore({"pose": state["mean"][POSE], **state})
        self._marginalized.walls.restore(state, self.poses())
        if "retired_pieces" in state:
            walls = walls_of_format_1(self._slam.ekf, state)
            self._marginalized.walls.add(walls, Viewpoints.of_all(self.poses()))

    def relocate(self, pose: Pose) -> None:
        ekf, lines = self._slam.ekf, self._slam.lines
        if self._slam.path is None:
            self._marginalized.take(lines.blocks)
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
            twin._marginalized.take(twin._slam.lines.blocks)
            twin.map()

    def metrics(self) -> dict[str, Any]:
        errors = (
            self._wheels.bias - (1, 1, 0) if self._was_whole else self._slam.ekf.mean[CALIBRATION]
        )
        return super().metrics() | {
            "lines_in_filter": len(self._slam.lines.blocks),
            "lines_retired": len(self._marginalized.walls),
            "range_noise": self._slam.extractor.noise,
            "odometry_correction": dict(zip(("scale", "turn_scale", "drift"), errors.tolist())),
        }

"""On-the-fly line EKF-SLAM: each sector of a sweep updates the filter as soon as it is seen."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from otf_line_slam.ekf import CALIBRATION, POSE, TWIST, span
from otf_line_slam.line_slam import LineSlam
from otf_line_slam.marginalized import MarginalizedLines
from otf_line_slam.on_the_fly import OnTheFly
from otf_line_slam.parameters import OtfLineParameters
from otf_line_slam.path import StopChain
from otf_line_slam.sectors import SectorCutter
from otf_line_slam.storage import (
    as_segments,
    line_state,
    restore_lines,
    walls_of,
    walls_of_format_1,
)
from otf_line_slam.vehicle import Move, forget_motion
from sweep_core.anchors import Viewpoints
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Setup, State, Status
from sweep_core.front_end import FrontEnd
from sweep_core.geometry import compose, compose_each, twist_of
from sweep_core.laser_front_end import LaserFrontEnd, ScanEstimate, Sector
from sweep_core.loop_closure.anchored_trajectory import AnchoredTrajectory
from sweep_core.mapping.walls import Walls, merged
from sweep_core.maps import Map
from sweep_core.measurements import Scan
from sweep_core.odometry.measured_step import MeasuredStep
from sweep_core.odometry.scan_odometry import Match
from sweep_core.odometry.wheel_errors import WheelErrors
from sweep_core.scan_archive import ArchivedScan

# A fast scanner updates the filter after this much motion or time: its scans in between repeat
# the same errors.
_UPDATE_STEP, _UPDATE_TURN, _UPDATE_PAUSE = 0.2, 0.15, 2.0
_MARGINALIZE_EVERY = 15  # updates
_RELOCATION = np.array([0.25, 0.25, 0.1]) ** 2


class OtfLineFrontEnd(LaserFrontEnd[OtfLineParameters]):
    """Maps straight walls from a scanner that may be slow against the vehicle's motion.

    A slow sweep has no shape until the filter has de-skewed it, so the filter alone tracks and
    closes loops, as in the paper. A fast one is predicted by scan odometry, the filter holds the
    lines of the last few metres, and the pose graph closes loops.
    """

    def __init__(
        self, parameters: OtfLineParameters, setup: Setup, path: AnchoredTrajectory
    ) -> None:
        super().__init__(parameters, setup, path)
        self._slam, self._was_whole = LineSlam(parameters), False
        self._marginalized = MarginalizedLines(self._slam, self.poses)
        self._marginalized_at = 0
        self._smoothed = array("q")  # the numbers of the poses that the filter's own path has
        self._start_afresh()

    def _start_afresh(self) -> None:
        forget_motion(self._slam.ekf)
        self._cutter = SectorCutter(self.parameters)
        self._on_the_fly = OnTheFly(self._slam)
        self._step, self._updated = MeasuredStep(self.odometry.pose), -math.inf
        self._young_updates = 0

    def track(self, sweep: Scan) -> ScanEstimate:
        slam = self._slam
        sectors: list[Sector] = []
        slam.extractor.angle_step = sweep.angle_step
        if (whole := self._cutter.is_whole(sweep)) != self._was_whole:
            self._change_scanner(whole)
        if whole:
            match, twist = self._track_whole(sweep), np.array(self.odometry.motion.twist)
        else:
            match, sectors = self._on_the_fly.track(sweep, self._cutter.legs(sweep), self.mapping)
            twist = slam.ekf.mean[TWIST].copy()
            self.odometry.motion.likeliest(sweep.time, sweep.odometry)  # ready for a whole scan
        if slam.path is not None:
            self._smoothed.extend(range(len(self.path), len(self.path) + len(sectors) + 1))
        covariance = slam.ekf.covariance[span(TWIST), span(TWIST)].copy()
        return ScanEstimate(sweep, match, None, sectors, twist, covariance)

    def update_landmarks(self, pose: Pose, is_drawn: bool) -> None:
        if self._marginalized_at != self._slam.lines.updates:
            self._marginalize()

    def _track_whole(self, scan: Scan) -> Match:
        match, step = self.odometry.track(scan, self.mapping), self._step
        step.add(match)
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
                self._marginalized.note_update(len(self.path), step.length)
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
                self.marginalize_all()
                slam.path, self._marginalized_at = None, slam.lines.updates
        elif slam.drifts:
            self.marginalize_all()
            self._start_afresh()
            slam.path, self._smoothed = StopChain(self.parameters.smooth), array("q")
            slam.path.cut()

    def poses(self) -> Array:
        poses, path = super().poses(), self._slam.path
        if path is None or not self._smoothed:
            return poses
        smoothed, numbers = (
            path.scan_poses(self._slam.lines.poses_by_id()),
            np.array(self._smoothed),
        )
        poses = poses.copy()
        poses[numbers] = compose_each(self.path.correction[None], smoothed)
        return poses

    def walls(self) -> Walls:
        anchored, blocks = self._marginalized.whole_map()
        return anchored.placed(self.poses()).joined(walls_of(self._slam.lines, blocks, False)[0])

    def take_landmarks(self, other: FrontEnd[Any, Any], seen_from: Viewpoints) -> None:
        if isinstance(other, LaserFrontEnd):
            self._marginalized.walls.add(other.walls(), seen_from)

    def with_landmarks(self, mapped: Map) -> Map:
        walls = merged(self.walls()) if self.parameters.merge else self.walls()
        long = walls.chosen(walls.lengths >= self.parameters.min_length)
        return replace(mapped, segments=as_segments(long))

    def state(self) -> State:
        anchored, blocks = self._marginalized.whole_map()
        return anchored.state(self.poses()) | line_state(self._slam.lines, blocks)

    def restore(self, state: State) -> None:
        restore_lines(self._slam.lines, state)
        self._marginalized.walls.restore(state, self.poses())
        if "retired_pieces" in state:
            walls = walls_of_format_1(self._slam.ekf, state)
            self._marginalized.walls.add(walls, Viewpoints.of_all(self.poses()))

    def restart(self, pose: Pose, scans: Sequence[ArchivedScan]) -> None:
        ekf, lines = self._slam.ekf, self._slam.lines
        if self._slam.path is None:
            self.marginalize_all()
        else:
            self._slam.path.cut()
        super().restart(pose, scans)
        # The pose is known against the walls round it, however unsure those are of the origin.
        if len(blocks := lines.blocks):
            nearest = blocks[np.hypot(*(ekf.mean[blocks, :2] - pose[:2]).T).argmin()]
            ekf.attach(POSE, pose, nearest, _RELOCATION)
        ekf.mean[POSE] = pose
        self._start_afresh()

    def marginalize_all(self) -> None:
        """Leave every line to loop closure."""
        self._marginalized.take(self._slam.lines.blocks)

    def metrics(self) -> dict[str, Any]:
        ekf, wheels = self._slam.ekf, self.odometry.motion.wheels
        if not self._was_whole:  # the filter measures them, as scan odometry cannot
            wheels = WheelErrors()
            wheels.bias = tuple((ekf.mean[CALIBRATION] + wheels.bias).tolist())
            wheels.covariance = ekf.covariance[span(CALIBRATION), span(CALIBRATION)]
        errors = np.subtract(wheels.bias, (1, 1, 0))
        return super().metrics() | {
            "wheel_errors": wheels.metrics(),
            "lines_in_filter": len(self._slam.lines.blocks),
            "lines_retired": len(self._marginalized.walls),
            "range_noise": self._slam.extractor.noise,
            "odometry_correction": dict(zip(("scale", "turn_scale", "drift"), errors.tolist())),
        }

"""FastSLAM with RANSAC lines and ArUco markers, as a front end."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fastslam_lines.landmark_map import (
    AnchoredLandmarks,
    as_markers,
    as_segments,
    as_walls,
    records_state,
    restore_records,
)
from fastslam_lines.landmarks import MARKER, WALL, Observations, Rules
from fastslam_lines.marker_buffer import MarkerBuffer
from fastslam_lines.motion import OdometryIncrement
from fastslam_lines.parameters import FastSlamParameters
from fastslam_lines.particles import Particles
from fastslam_lines.ransac import extract_lines
from fastslam_lines.wall_map import clearance_round
from sweep_core.anchors import Viewpoints, anchor
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Setup, State, Status
from sweep_core.covariance import rotate_covariance
from sweep_core.front_end import FrontEnd
from sweep_core.geometry import (
    between,
    between_each,
    compose,
    compose_each,
    pose_after,
    transform_each,
)
from sweep_core.laser_front_end import LaserFrontEnd, ScanEstimate
from sweep_core.loop_closure.anchored_trajectory import AnchoredTrajectory
from sweep_core.mapping.walls import LANDMARK_HORIZON, Walls, merged
from sweep_core.maps import Map, Marker, Segment
from sweep_core.measurements import Aid, Odometry, Picture, Scan
from sweep_core.odometry.measured_step import MeasuredStep
from sweep_core.odometry.scan_odometry import Match
from sweep_core.rows import Rows
from sweep_core.scan_archive import ArchivedScan

if TYPE_CHECKING:
    from fastslam_lines.aruco import Detection

_LONGEST_PAUSE = 1.0  # seconds between updates while the robot stands
_SECTORS = 120
# As shares of the turn from scan to scan. Beams have no times until a first turn has shown them.
_SKEW_IF_TIMED, _SKEW_IF_UNTIMED = 0.05, 0.5
_MARGINALIZE_EVERY = 3.0  # metres
_RELOCATION = np.diag([0.15, 0.15, 0.08]) ** 2  # how far off a given pose may be
_LEAST_COVARIANCE = np.diag([0.01, 0.01, 0.003]) ** 2


class FastSlamFrontEnd(LaserFrontEnd[FastSlamParameters]):
    """A particle filter over paths, in which each particle has one EKF for each landmark.

    With loop closure the filter holds the landmarks of the last few metres, and its mean step goes
    to the pose graph. Without, it holds them all, and the path is the best particle's own.
    """

    inputs = (Scan, Odometry, Picture)

    def __init__(
        self, parameters: FastSlamParameters, setup: Setup, path: AnchoredTrajectory
    ) -> None:
        super().__init__(parameters, setup, path)
        self._rng = np.random.default_rng(setup.seed)
        self._motion = OdometryIncrement(parameters.motion)
        self._share_bias()
        self.particles = Particles(parameters.particles, self._motion.bias, self._rng)
        self._markers_seen = MarkerBuffer()
        self._anchored = AnchoredLandmarks()
        self._updates = Rows(dtype=np.int64)  # the number of each one's pose
        self._odometer = self._marginalized_at = 0.0
        self._numbers = array("q")  # of its own poses, where no loops are closed
        self._stand_at(np.zeros(3), is_in_a_map=False)

    def _stand_at(self, pose: Pose, is_in_a_map: bool) -> None:
        self._motion.restart()
        if is_in_a_map:
            self._motion.covariance += _RELOCATION
        self._markers_seen.forget()
        self.particles.poses[:] = self._mean = self._pose = pose
        self._step, self._pose_covariance = MeasuredStep(pose), _LEAST_COVARIANCE
        self._last: Scan | None = None
        self._matching, self._turned = False, 0.0
        self._updated, self._young_updates = -math.inf, 0

    def observe(self, measurement: Aid) -> None:
        if isinstance(measurement, Odometry):
            self._motion.readings.append(measurement)
        elif isinstance(measurement, Picture) and self.parameters.landmarks != "lines":
            self._markers_seen.look_at(measurement, self.parameters.markers)

    def markers_in(self, picture: Picture) -> "list[Detection]":
        """What was found in the picture last observed, if it was looked at."""
        time, found = self._markers_seen.newest
        return found if time == picture.time else []

    def track(self, sweep: Scan) -> ScanEstimate:
        match, noise = self._follow(sweep), None
        if self._is_due(sweep):
            noise = rotate_covariance(self._pose[2], self._update(sweep, match))
        match = match.moved_to(compose(self._pose, self._step.pose))
        if not self._matching:
            match = match._replace(process_noise=noise)
        if not self.closes_loops:
            self._numbers.append(len(self.path))
            match = match._replace(covariance=self._pose_covariance, process_noise=None)
        return ScanEstimate(sweep, match)

    def update_landmarks(self, pose: Pose, is_drawn: bool) -> None:
        if self.closes_loops and self._odometer > self._marginalized_at + _MARGINALIZE_EVERY:
            self.marginalize(self._odometer - LANDMARK_HORIZON)

    def _update(self, scan: Scan, match: Match) -> Array:
        """One step of the filter, in the paper's order. Gives the covariance of the motion."""
        particles, motion, lines = self.particles, self._motion, self.parameters.lines
        self._odometer += self._step.length
        rules = Rules(
            len(self._updates),
            self._odometer,
            lines.segments,
            lines.confirmations,
            self.parameters.proposal == "measurement",
            self.mapping and match.status is not Status.LOST,
        )
        observations = self._observations(scan, match.points)

        particles.resample(self.parameters.resample_below)
        measured = self._step if self._matching else None
        steps, covariance, likelihoods = motion.propose(particles.biases, measured)
        particles.weigh(likelihoods)
        drawn = particles.advance(steps, covariance, observations, rules)
        if self._matching and self.parameters.motion.estimate_bias:
            wheels = self.odometry.motion.wheels
            motion.adopt(particles.biases, np.array(wheels.bias), wheels.covariance)
        else:
            motion.learn(particles.biases, drawn, particles.weights)
        if not self._matching:
            self._share_bias()

        # The mean leaps when a lineage that has drifted apart dies out. A frame must not.
        mean, is_local = particles.mean(), self._matching and self.closes_loops
        step = particles.weights @ drawn if is_local else between(self._mean, mean)
        self._pose, self._mean = compose(self._pose, step), mean
        self._step = MeasuredStep(match.pose)
        if not self.closes_loops:
            self._pose_covariance = particles.covariance(self._mean) + _LEAST_COVARIANCE
        self._updates.append(len(self.path))
        self._updated, self._young_updates = scan.time, self._young_updates + bool(scan.hit.any())
        return covariance

    def _follow(self, scan: Scan) -> Match:
        """Go on to a scan by the wheels, and by scan odometry if that is in use."""
        odometry, last, parameters = self.odometry, self._last, self.parameters
        wanted = parameters.scan_matching and parameters.landmarks != "markers"
        self._matching = wanted or scan.odometry is None
        match = odometry.match(scan) if self._matching else odometry.follow(scan)
        seen = between(odometry.pose, match.pose)
        odometry.accept(match, scan.origin, self.mapping)
        self._step.add(match)
        if last is not None:
            self._motion.advance(last, scan, seen)
        self._last, self._turned = scan, abs(seen[2])
        return match

    def _share_bias(self) -> None:
        """Where no scans are matched, the particles' estimate of the wheels' errors is the one."""
        wheels = self.odometry.motion.wheels
        wheels.bias = tuple(self._motion.bias.tolist())
        if self.parameters.motion.estimate_bias:
            wheels.covariance = self._motion.bias_covariance.copy()

    def _is_due(self, scan: Scan) -> bool:
        return (
            max(self._step.length, self._step.turn) >= self.parameters.update_distance
            or scan.time - self._updated >= _LONGEST_PAUSE
            or self._young_updates < self.parameters.lines.confirmations
        )

    def _observations(self, scan: Scan, points: Array) -> Observations:
        def base_at(time: float, odometry: Pose | None) -> Pose:
            if odometry is not None and scan.odometry is not None:
                return between(scan.odometry, odometry)
            return pose_after(np.array(self.odometry.motion.twist), time - scan.time)

        lines, hits = np.empty(0, WALL), points.compress(scan.hit, axis=0)
        if self.parameters.landmarks != "markers":
            skew = self._turned * (_SKEW_IF_TIMED if scan.offsets.any() else _SKEW_IF_UNTIMED)
            lasers = [(points[beams][scan.hit[beams]], origin) for beams, origin in scan.lasers]
            found = [
                extract_lines(own, origin, skew, self.parameters.lines, self._rng)
                for own, origin in lasers or [(hits, scan.origin)]
            ]
            lines = np.concatenate(found) if lasers else found[0]
        here = compose(self.path.correction, compose(self._pose, self._step.pose))
        markers, columns = self._markers_seen.take(scan.time, base_at, here, self._odometer)
        return Observations(lines, markers, columns, clearance_round(hits, _SECTORS))

    def _best_path(self) -> Viewpoints:
        return Viewpoints(self.particles.ancestry.path(self.particles.best), self._updates.all)

    def marginalize(self, before: float) -> None:
        """Leave to loop closure the landmarks last seen `before` that reading of the odometer."""
        self._anchored.add(*self.particles.best_landmarks(), self._best_path(), before)
        self._anchored.walls.thin(self.poses())
        self.particles.marginalize(before)
        self._marginalized_at = self._odometer

    def _landmarks(self, poses: Array) -> tuple[AnchoredLandmarks, Array, Array]:
        """The whole map: what is anchored, the other walls, and all markers, in the map frame."""
        anchored, (walls, markers) = self._anchored, self.particles.best_landmarks()
        if self.closes_loops:
            anchored = anchored.copy()
            anchored.add(walls, markers, self._best_path(), math.inf)
            walls, markers = walls[:0], np.zeros(len(markers), MARKER)
        return anchored, walls, anchored.markers(poses, markers)[: len(self._markers_seen.ids)]

    def poses(self) -> Array:
        poses = super().poses()
        if self.closes_loops or not len(self._updates):
            return poses
        path, numbers = self._best_path()
        own, poses = np.array(self._numbers), poses.copy()
        updates = np.searchsorted(numbers, own, side="right") - 1
        poses[own] = compose_each(path[updates], between_each(poses[numbers[updates]], poses[own]))
        return poses

    def walls(self) -> Walls:
        anchored, records, _ = self._landmarks(poses := self.poses())
        return anchored.walls.placed(poses).joined(as_walls(records))

    def take_landmarks(self, other: FrontEnd[Any, Any], seen_from: Viewpoints) -> None:
        if self.closes_loops:
            self.marginalize(math.inf)
        if isinstance(other, LaserFrontEnd):
            self._anchored.walls.add(other.walls(), seen_from)
        if not isinstance(other, FastSlamFrontEnd):
            return
        markers = other._landmarks(seen_from.poses)[2]
        ids, markers = (
            np.compress(markers["confirmed"], other._markers_seen.ids),
            markers[markers["confirmed"] > 0],
        )
        numbers, local = anchor(np.column_stack([markers["x"], markers["y"]]), seen_from)
        places = transform_each(self.poses()[numbers], local).tolist()
        columns = [
            self._markers_seen.column(i, x, y, self._odometer)
            for i, (x, y) in zip(ids.tolist(), places)
        ]
        by_column = np.zeros(len(self._markers_seen.ids), MARKER)
        self.particles.make_room_for_markers(len(by_column))
        by_column[columns], by_column["born"] = markers, 0
        self._anchored.add(np.zeros(0, WALL), by_column, seen_from, math.inf)

    def with_landmarks(self, mapped: Map) -> Map:
        segments, markers = self._shown()
        particles = compose_each(self.particles.poses, self._step.pose[None])
        placed = compose(self.path.correction, self._pose)
        particles = compose_each(placed[None], between_each(self._mean[None], particles))
        return replace(mapped, segments=segments, markers=markers, particles=particles)

    def _shown(self) -> tuple[list[Segment], list[Marker]]:
        anchored, records, markers = self._landmarks(poses := self.poses())
        walls = anchored.walls.placed(poses).joined(as_walls(records))
        walls = merged(walls) if len(anchored.walls) else walls
        return as_segments(walls), as_markers(markers, self._markers_seen.ids)

    def state(self) -> State:
        """The best particle alone: a resumed run draws a new set about it."""
        poses = self.poses()
        anchored, walls, markers = self._landmarks(poses)
        return {
            **anchored.walls.state(poses),
            **records_state(walls, markers),
            "marker_ids": np.array(self._markers_seen.ids, dtype=np.int64),
            "odometry_bias": self._motion.bias.copy(),
            "odometry_bias_covariance": self._motion.bias_covariance.copy(),
        }

    def restore(self, state: State) -> None:
        self._anchored.walls.restore(state, self.poses())
        walls, markers = restore_records(state)
        self._markers_seen.adopt(state["marker_ids"].tolist(), markers)
        self.particles.adopt(walls, markers)
        if self.closes_loops:
            self._anchored.add(walls, markers, Viewpoints.of_all(self.poses()), math.inf)
            self.particles.marginalize(math.inf)
        if self.parameters.motion.estimate_bias and "odometry_bias" in state:  # not in format 1
            bias, covariance = state["odometry_bias"], state["odometry_bias_covariance"]
            self._motion.adopt(self.particles.biases, bias, covariance)
            self._share_bias()

    def restart(self, pose: Pose, scans: Sequence[ArchivedScan]) -> None:
        if self.closes_loops:
            self.marginalize(math.inf)
        super().restart(pose, scans)
        self._stand_at(pose, is_in_a_map=bool(scans))

    def metrics(self) -> dict[str, Any]:
        distance, turn, drift = self._motion.bias.tolist()
        segments, markers = self._shown()
        return super().metrics() | {
            "updates": len(self._updates),
            "resamplings": self.particles.resamplings,
            "segments": len(segments),
            "markers": len(markers),
            "odometry_scale": 1 / distance,
            "odometry_turn_scale": 1 / turn,
            "odometry_drift_rad_per_m": -drift / distance,
        }

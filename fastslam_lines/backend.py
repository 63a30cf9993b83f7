"""FastSLAM with RANSAC lines and ArUco markers, as a back end."""

import math
from array import array
from typing import Any

import numpy as np

from fastslam_lines.export import as_columns, as_markers, as_segments, from_columns
from fastslam_lines.landmarks import MARKER, WALL, Rules, Sightings
from fastslam_lines.marker_watch import MarkerWatch
from fastslam_lines.motion import Motion
from fastslam_lines.parameters import FastSlamParameters
from fastslam_lines.particles import Particles
from fastslam_lines.ransac import extract_lines
from fastslam_lines.reckoning import Reckoning
from fastslam_lines.revisit import LONGEST_BEND
from fastslam_lines.wall_map import clearance_round
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Backend, Estimate, Setup, State, Status, Trajectory
from sweep_core.geometry import compose, compose_each
from sweep_core.lines import fit_line
from sweep_core.maps import Map
from sweep_core.measurements import Aid, Odometry, Picture, Scan
from sweep_core.scan_archive import ScanArchive

_LONGEST_PAUSE = 1.0  # seconds between updates while the robot stands
_SECTORS = 120
_ODDS_OF_A_FIT, _MISFITS_WHEN_LOST = 1.5, 5  # log odds for each line; updates in a row below that
_RELOCATION = np.diag([0.15, 0.15, 0.08]) ** 2  # how far off a given pose may be
_LEAST_COVARIANCE = np.diag([0.01, 0.01, 0.003]) ** 2


class FastSlam(Backend[FastSlamParameters, Scan]):
    """A particle filter over paths, in which each particle has one EKF for each landmark."""

    inputs = (Scan, Odometry, Picture)

    def __init__(self, parameters: FastSlamParameters, setup: Setup) -> None:
        super().__init__(parameters, setup)
        self._rng = np.random.default_rng(setup.seed)
        self._motion = Motion(parameters.motion)
        self._particles = Particles(parameters.particles, self._motion.bias, self._rng)
        self._watch = MarkerWatch(parameters.markers)
        self._archive = ScanArchive(setup.resolution)
        self._odometer = 0.0
        # For each scan: the update that it follows, and its pose seen from that update's.
        self._updates, self._steps = array("q"), array("d")
        self._stand_at(np.zeros(3))

    def observe(self, measurement: Aid) -> None:
        if isinstance(measurement, Odometry):
            self._reckoning.add_reading(measurement)
        elif isinstance(measurement, Picture) and self.parameters.landmarks != "lines":
            self._watch.look_at(measurement)

    def track(self, sweep: Scan) -> Estimate:
        points = self._reckoning.follow(sweep)
        if self._is_due(sweep):
            self._update(sweep, points[sweep.hit])
        step = self._reckoning.step
        pose = compose(self._anchor, step)
        if self._may_map and len(points) and self._archive.wants(sweep.time, pose):
            self._archive.add(len(self._updates), sweep.time, pose, sweep.origin, points, sweep.hit)
        self._updates.append(len(self._particles.ancestry) - 1)
        self._steps.extend(step.tolist())
        status = Status.LOST if self._misfits >= _MISFITS_WHEN_LOST else self._reckoning.status
        return Estimate(pose, self._covariance, status)

    @property
    def _may_map(self) -> bool:
        return self.mapping and self._reckoning.status is not Status.LOST

    def _is_due(self, scan: Scan) -> bool:
        x, y, yaw = self._reckoning.step.tolist()
        return (
            max(math.hypot(x, y), abs(yaw)) >= self.parameters.update_distance
            or scan.time - self._updated >= _LONGEST_PAUSE
            or self._young_updates < self.parameters.lines.confirmations
        )

    def _update(self, scan: Scan, points: Array) -> None:
        """One step of the filter: resample, move, weigh, map, and learn the odometry's bias."""
        particles, motion = self._particles, self._motion
        self._odometer += math.hypot(*self._reckoning.step[:2])
        sightings = self._sightings(scan, points)

        particles.resample(self.parameters.resample_below)
        steps, covariance, likelihoods = motion.propose(
            particles.biases, self._reckoning.measured()
        )
        particles.weigh(likelihoods)
        revisit = self.setup.loop_closure or not self.mapping
        drawn = particles.advance(steps, covariance, sightings, self._rules(), revisit)
        motion.learn(particles.biases, drawn, particles.weights)

        self._reckoning.anchor(self._odometer)
        self._anchor = particles.means[particles.best].copy()
        self._covariance = particles.spread() + _LEAST_COVARIANCE
        self._updated = scan.time
        self._young_updates += len(points) > 0
        self._count_misfits(len(sightings.lines))

    def _count_misfits(self, lines: int) -> None:
        """In a map that may not grow, lines that match nothing mean that the pose is wrong."""
        if self.mapping or self._particles.likelihoods.max() > _ODDS_OF_A_FIT * lines:
            self._misfits = 0
        elif lines > 1:
            self._misfits += 1

    def _sightings(self, scan: Scan, points: Array) -> Sightings:
        lines = np.empty(0, WALL)
        if self.parameters.landmarks != "markers":
            lines = extract_lines(
                points, scan.origin, self._reckoning.skew, self.parameters.lines, self._rng
            )
        markers, columns = self._watch.take(scan.time, self._reckoning.seen_from_last_scan)
        return Sightings(lines, markers, columns, clearance_round(points, _SECTORS))

    def _rules(self) -> Rules:
        lines, measured = self.parameters.lines, self.parameters.proposal == "measurement"
        return Rules(self._odometer, lines.segments, lines.confirmations, measured, self._may_map)

    def trajectory(self) -> Trajectory:
        return Trajectory(self._poses_of(np.arange(len(self._updates))))

    def _poses_of(self, scans: Array) -> Array:
        """The poses (n, 3) of the numbered scans, on the best particle's own path."""
        if not len(scans):
            return np.empty((0, 3))
        path = self._particles.ancestry.path(self._particles.best)
        updates = np.frombuffer(self._updates, dtype=np.int64)[scans]
        return compose_each(path[updates], np.frombuffer(self._steps).reshape(-1, 3)[scans])

    def _archived_poses(self) -> Array:
        """Scans of an earlier run have negative keys, and stay where they are."""
        keys, poses = self._archive.keys, self._archive.poses
        poses[keys >= 0] = self._poses_of(keys[keys >= 0])
        return poses

    def _best_landmarks(self) -> tuple[Array, Array]:
        particles, best = self._particles, self._particles.best
        walls = particles.walls[best, : particles.wall_counts[best]]
        return walls[walls["confirmed"] > 0], particles.markers[best, : len(self._watch.ids)]

    def map(self) -> Map:
        walls, markers = self._best_landmarks()
        return Map(
            self._archive.drawing(self._archived_poses()),
            segments=as_segments(walls),
            markers=as_markers(markers, self._watch.ids),
            particles=compose_each(self._particles.poses, self._reckoning.step[None]),
        )

    def state(self) -> State:
        """The best particle alone: a resumed run draws a new set about it."""
        walls, markers = self._best_landmarks()
        return {
            **as_columns(walls, "wall_"),
            **as_columns(markers, "marker_"),
            "marker_ids": np.array(self._watch.ids, dtype=np.int64),
            "pose": compose(self._anchor, self._reckoning.step),
            "odometer": np.array([self._odometer]),
            "odometry_bias": self._motion.bias.copy(),
            "odometry_bias_covariance": self._motion.bias_covariance.copy(),
            **self._archive.state(),
            "archive_poses": self._archived_poses(),
        }

    def restore(self, state: State) -> None:
        walls, markers = from_columns(state, "wall_", WALL), from_columns(state, "marker_", MARKER)
        self._particles.adopt(walls, markers)
        self._watch.ids = state["marker_ids"].tolist()
        keys = state["archive_keys"]
        self._archive.restore({**state, "archive_keys": keys - keys.max(initial=0) - 1})
        self._odometer = float(state["odometer"][0])
        if self.parameters.motion.estimate_bias and "odometry_bias" in state:  # not in format 1
            self._particles.biases[:] = self._motion.bias[:] = state["odometry_bias"]
            self._motion.bias_covariance[:] = state["odometry_bias_covariance"]
        self.relocate(state["pose"])

    def relocate(self, pose: Pose) -> None:
        self._odometer += LONGEST_BEND  # no loop may bend the path from before the leap
        self._stand_at(np.array(pose, dtype=float))
        if self._particles.wall_counts.any() or self._watch.ids:
            self._motion.covariance += _RELOCATION

    def _stand_at(self, pose: Pose) -> None:
        matching = self.parameters.scan_matching and self.parameters.landmarks != "markers"
        self._reckoning = Reckoning(self._motion, matching)
        self._motion.restart()
        self._watch.forget()
        self._particles.poses[:] = self._anchor = pose
        self._covariance = _LEAST_COVARIANCE
        self._updated, self._young_updates, self._misfits = -math.inf, 0, 0

    def warm_up(self) -> None:
        super().warm_up()
        fit_line(np.eye(2), np.ones(2))  # marker detection calls it from Python

    def metrics(self) -> dict[str, Any]:
        distance, turn, drift = self._motion.bias.tolist()
        walls, markers = self._best_landmarks()
        return {
            "updates": len(self._particles.ancestry),
            "resamplings": self._particles.resamplings,
            "segments": len(walls),
            "markers": int(markers["confirmed"].sum()),
            "odometry_scale": 1 / distance,
            "odometry_turn_scale": 1 / turn,
            "odometry_drift_rad_per_m": -drift / distance,
        }

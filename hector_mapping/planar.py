"""Hector in the plane: guess the motion, match the scan, update the maps."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hector_mapping.parameters import HectorParameters
from hector_mapping.tracker import Match, Tracker
from sweep_core.arrays import Array, Pose
from sweep_core.backend import Backend, Estimate, Setup, State, Status, Trajectory
from sweep_core.geometry import between, compose, pose_after
from sweep_core.loops.path import CorrectedPath
from sweep_core.loops.rehearsal import warm_up_loop_closure
from sweep_core.maps import Map
from sweep_core.measurements import Scan
from sweep_core.motion import Guess, MotionModel
from sweep_core.rehearsal import rehearsal_scans
from sweep_core.scan_archive import ScanArchive
from sweep_core.surfaces import outline_of, turn_covariance

_SPACING = 0.8  # cells; nearer points of a scan are averaged
_SEED_SCANS = 60  # of the nearest, from which a local map is made when relocating


class PlanarSlam(Backend[HectorParameters, Scan]):
    """The 2D half of the paper, with loop closure on top."""

    def __init__(self, parameters: HectorParameters, setup: Setup) -> None:
        super().__init__(parameters, setup)
        self._closes_loops = setup.loop_closure and not parameters.known_poses
        self.tracker = Tracker(parameters, setup.resolution, local=self._closes_loops)
        self.path = CorrectedPath(setup.live)
        self._motion = MotionModel()
        self._archive = ScanArchive(setup.resolution)
        self._spacing = _SPACING * setup.resolution
        self._restored = 0  # poses at the head of the path that belong to an earlier run
        self._archive_moved_at = 0
        self._slip: Array | None = None

    def track(self, scan: Scan) -> Estimate:
        found, points, outline = self.locate(scan)
        return self.record(scan, found, points, outline)

    def locate(self, scan: Scan, guess: Guess | None = None) -> tuple[Match, Array, Array]:
        """Match a scan, trying `guess` first if there is one.

        Gives the match, and the scan's points and outline in the base frame at its time.
        """
        motion, tracker = self._motion, self.tracker
        skewed = len(scan.offsets) and scan.offsets[0] != scan.offsets[-1]
        if skewed and guess is None and (scan.motion is None or not motion.trusts_odometry):
            return self._locate_by_own_velocity(scan)
        likeliest = motion.likeliest(scan.time, scan.odometry)
        points = scan.deskewed()
        outline = self._outline(points, scan.hit, scan.origin)
        if guess is None:
            found = tracker.track(outline, likeliest, motion.others())
        else:
            found = tracker.track(outline, guess, [likeliest, *motion.others()])
        self._learn(between(tracker.pose, found.pose), found)
        return found, points, outline

    def _locate_by_own_velocity(self, scan: Scan) -> tuple[Match, Array, Array]:
        """A wrong velocity hardly moves the pose at mid-sweep, so it is measured between those."""
        motion, tracker = self._motion, self.tracker
        middle = 0.5 * float(scan.offsets.min() + scan.offsets.max())
        last_middle = compose(tracker.pose, pose_after(np.array(motion.twist), middle))
        guess, *others = motion.guesses(scan.time, scan.odometry)
        twist = np.array(motion.twist)
        rough = tracker.track(
            self._outline(scan.deskewed(twist), scan.hit, scan.origin), guess, others
        )
        at_middle = compose(rough.pose, pose_after(twist, middle))
        self._learn(between(last_middle, at_middle), rough)

        twist = np.array(motion.twist)
        points = scan.deskewed(twist)
        outline = self._outline(points, scan.hit, scan.origin)
        step = between(tracker.pose, compose(at_middle, pose_after(twist, -middle)))
        return tracker.track(outline, guess._replace(step=step)), points, outline

    def _learn(self, step: Pose, found: Match) -> None:
        deviation = math.sqrt(found.covariance.item(0) + found.covariance.item(4))
        self._motion.learn(step, found.status is Status.TRACKING, deviation)

    def _outline(self, points: Array, hit: Array, sensor: Array) -> Array:
        outline = outline_of(points, hit, sensor, self._spacing)
        if not self.parameters.surfaces:
            outline[:, 2:] = 0.0
        return outline

    def record(self, scan: Scan, found: Match, points: Array, outline: Array) -> Estimate:
        """Take what `locate` gave into the maps and the path."""
        usable = self.mapping and found.status is not Status.LOST
        self.tracker.accept(found, outline, scan.origin, self.mapping)
        is_keyframe = usable and self._closes_loops and self.path.wants_keyframe(found.pose)
        keyframe = found.still_part(outline) if is_keyframe else None
        self.path.add(found.pose, found.covariance, found.slip, keyframe, scan.origin)
        pose = (
            compose(self.path.correction, found.pose) if self._closes_loops else found.pose.copy()
        )
        if usable and len(points) and self._archive.wants(scan.time, pose):
            if self._archive_moved_at < self.path.revisions:
                self._archive_moved_at = self.path.revisions
                self._archive.move(self._archive_poses())
            self._archive.add(len(self.path) - 1, scan.time, pose, scan.origin, points, scan.hit)
        return Estimate(pose, self._covariance(found), found.status)

    def _covariance(self, found: Match) -> Array:
        """In the map's axes, with all the slip since a scan last fixed the whole pose."""
        if found.slip is None:
            self._slip, covariance = None, found.covariance
        else:
            self._slip = found.slip if self._slip is None else self._slip + found.slip
            covariance = found.covariance + self._slip
        turn = self.path.correction[2]
        return turn_covariance(turn, covariance) if turn else covariance

    def finish(self) -> None:
        self.path.finish()

    def trajectory(self) -> Trajectory:
        return Trajectory(self.path.poses()[self._restored :].copy())

    def map(self) -> Map:
        return Map(self._archive.drawing(self._archive_poses()))

    def _archive_poses(self) -> Array:
        return self.path.poses()[self._archive.keys]

    def state(self) -> State:
        keys = self._archive.keys
        graph = self.path.state(keys)
        return {
            **self._archive.state(),
            **graph,
            "archive_poses": self._archive_poses(),
            "pose": compose(self.path.correction, self.tracker.pose),
        }

    def restore(self, state: State) -> None:
        self._restored = len(state["archive_keys"])
        self._archive.restore({**state, "archive_keys": np.arange(self._restored)})
        self.path.restore(state, self._archive.poses)
        self.relocate(state["pose"])

    def relocate(self, pose: Pose) -> None:
        self.path.relocate()
        self._archive.move(self._archive_poses())
        self._motion = MotionModel()
        self.tracker.restart(np.array(pose, dtype=float))
        scans = list(self._archive.scans())
        if self._closes_loops:
            scans = sorted(scans, key=lambda scan: math.dist(scan[0][:2], pose[:2]))[:_SEED_SCANS]
        for placed, sensor, points, hit in scans:
            sensor = np.r_[sensor, 0.0]
            outline = self._outline(points, hit, sensor)
            self.tracker.add(placed, sensor, outline, outline)

    def warm_up(self) -> None:
        super().warm_up()
        twin = PlanarSlam(self.parameters, self.setup)
        first, *_, last = rehearsal_scans(12)
        for scan in (first, replace(last, odometry=first.odometry)):  # a poor fit starts a search
            twin.track(scan)
        if self._closes_loops:
            warm_up_loop_closure()

    def metrics(self) -> dict[str, Any]:
        return self.path.metrics()
